"""Loads a user's Python code, such that it can be sent to workers that do not have its file."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from samplers import Refusal
from samplers.basics.errors import nearest
from samplers.model.blame import blamed_on

_OURS = ("samplers", "pipeline")
_loaded: set[str] = set()


def load_file(label: str, path: Path) -> tuple[ModuleType, list[Path]]:
    """The module in `path`, and the files beside it that it imported."""
    name = f"model_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise Refusal(f"{label}: {path} is not a Python file.")
    with _Importing(label, [path.parent]) as importing:
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        _import_neighbors(path, set())
    return module, importing.files


def load_module(label: str, name: str, folders: list[Path]) -> tuple[ModuleType, list[Path]]:
    """A module that is installed or lies in one of `folders`, and in that case its files."""
    with _Importing(label, folders) as importing:
        module = importlib.import_module(name)
    return module, importing.files


def _import_neighbors(path: Path, seen: set[Path]) -> None:
    """Those that a function imports only when it is called, by which time its folder is off the path."""
    seen.add(path)
    for node in ast.walk(ast.parse(path.read_bytes())):
        names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        names += (
            [node.module]
            if isinstance(node, ast.ImportFrom) and node.module and not node.level
            else []
        )
        for name in names:
            stem = path.parent.joinpath(*name.split("."))
            for file in {stem.with_suffix(".py"), stem / "__init__.py"} - seen:
                if file.is_file():
                    with contextlib.suppress(
                        Exception
                    ):  # it may be meant for a branch that never runs
                        importlib.import_module(name)
                        _import_neighbors(file, seen)


def attribute(label: str, module: ModuleType, name: str) -> Any:
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key in dir(found) if callable(getattr(found, key)) and key[0] != "_"]
            raise Refusal(f"{label}: there is nothing named {part} in it. {nearest(part, known)}")
        found = getattr(found, part)
    return found


class _Importing:
    """Puts folders on the path, and marks what is imported from them to be pickled by value."""

    def __init__(self, label: str, folders: list[Path]) -> None:
        self.folders, self.blame = [folder.resolve() for folder in folders], blamed_on(label)
        self.files: list[Path] = []
        self.earlier: dict[str, ModuleType] = {}

    def __enter__(self) -> "_Importing":
        for name in _loaded & sys.modules.keys():  # two models may each have a neighbor of one name
            self.earlier[name] = sys.modules.pop(name)
        self.before, self.path = set(sys.modules), sys.path.copy()
        sys.path[:0] = map(str, self.folders)
        importlib.invalidate_caches()
        self.blame.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        sys.path[:] = self.path
        for name in sys.modules.keys() - self.before:
            file = Path(getattr(sys.modules[name], "__file__", None) or "/").resolve()
            is_beside = any(file.is_relative_to(folder) for folder in self.folders)
            is_installed = "site-packages" in file.parts or file.is_relative_to(
                sys.base_prefix + "/lib"
            )
            if (
                is_beside
                and not is_installed
                and file.suffix == ".py"
                and name.split(".")[0] not in _OURS
            ):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                _loaded.add(name)
                self.files.append(file)
        for name, module in self.earlier.items():
            sys.modules.setdefault(name, module)
        self.blame.__exit__(*error)
