"""Modules that have moved since a release. Configs and programs may still use their old paths."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "pipeline.command": "pipeline.cli.command",
    "pipeline.launch": "pipeline.cli.launch",
    "pipeline.sources": "pipeline.config.sources",
    "samplers.basics": "samplers.core",
    "samplers.basics.blocks": "samplers.core.blocks",
    "samplers.blocks": "samplers.core.blocks",
}


class _OldPaths(MetaPathFinder, Loader):
    """Imports an old path as a module that holds the public names of the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = any(other.startswith(f"{name}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=is_package) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({key: value for key, value in names.items() if key[0] != "_"})


def keep_old_paths() -> None:
    """Called once, when `samplers` is imported."""
    sys.meta_path.append(_OldPaths())
