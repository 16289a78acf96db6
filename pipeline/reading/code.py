"""Loads a user's Python code, such that it can be sent to workers that do not have its file."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from samplers import Refusal
from samplers.core.errors import nearest
from samplers.model.blame import blamed_on

_OURS = ("samplers", "pipeline", "__main__")
_loaded: set[str] = set()
_displaced: dict[str, ModuleType] = {}


def load_file(label: str, path: Path) -> tuple[ModuleType, list[Path]]:
    """The module in `path`, and the files beside it that it imported."""
    name = f"model_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise Refusal(f"{label}: {path} is not a Python file.")
    with _Importing(label, [path.parent]) as importing:
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        _import_neighbors(path, None, [path.parent], set())
    return module, importing.files


def load_module(label: str, name: str, folders: list[Path]) -> tuple[ModuleType, list[Path]]:
    """A module that is installed or lies in one of `folders`, and in that case its files."""
    with _Importing(label, folders, name) as importing:
        module = importlib.import_module(name)
        if file := _users_file(name, module):
            _import_neighbors(
                file, module.__package__, [*folders, file.parents[name.count(".")]], set()
            )
    return module, importing.files


def _import_neighbors(
    path: Path, package: str | None, folders: list[Path], seen: set[Path]
) -> None:
    """Those that a function imports only when it is called, by which time its folder is off the path."""
    seen.add(path)
    for name in _imported_in(path, package):
        stems = [folder.joinpath(*name.split(".")) for folder in folders]
        for file in {f for s in stems for f in (s.with_suffix(".py"), s / "__init__.py")} - seen:
            if file.is_file():
                with contextlib.suppress(Exception):  # its branch may never run
                    _import_neighbors(
                        file, importlib.import_module(name).__package__, folders, seen
                    )


def _imported_in(path: Path, package: str | None) -> Iterator[str]:
    """The names of all that may be modules."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{each.name}" for each in node.names))


def attribute(label: str, module: ModuleType, name: str) -> Any:
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key in dir(found) if callable(getattr(found, key)) and key[0] != "_"]
            raise Refusal(f"{label}: there is nothing named {part} in it. {nearest(part, known)}")
        found = getattr(found, part)
    return found


@contextlib.contextmanager
def modules_put_back() -> Iterator[None]:
    """Once a job is over, its caller has its own copies of the modules that the job loaded afresh."""
    try:
        yield
    finally:
        sys.modules.update(_displaced)
        _loaded.difference_update(_displaced)
        _displaced.clear()


class _Importing:
    """Puts folders on the path. What is imported from them is read anew, and pickled by value."""

    def __init__(self, label: str, folders: list[Path], named: str = "") -> None:
        self.folders, self.blame = [folder.resolve() for folder in folders], blamed_on(label)
        self.named, self.files = named.partition(".")[0], list[Path]()
        self.hidden: dict[str, ModuleType] = {}

    def __enter__(self) -> "_Importing":
        # An earlier model, or a notebook, may hold an old copy or another file of the same name.
        beside = {self.named} | {path.stem for each in self.folders for path in each.glob("*")}
        for name, module in list(sys.modules.items()):
            if name in _loaded or (name.partition(".")[0] in beside and _users_file(name, module)):
                self.hidden[name] = sys.modules.pop(name)
        self.before, self.path = set(sys.modules), sys.path.copy()
        sys.path[:0] = map(str, self.folders)
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _FromSource)
        importlib.invalidate_caches()
        self.blame.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        sys.path[:] = self.path
        sys.meta_path.remove(_FromSource)
        new = sys.modules.keys() - self.before
        for name in [name for name in self.hidden if name.partition(".")[0] in new]:
            module = self.hidden.pop(name)  # with its package, which may be imported later
            if name not in _loaded:
                _displaced.setdefault(name, module)
        for name in new:
            file = _users_file(name, sys.modules[name])
            if file and any(file.is_relative_to(folder) for folder in self.folders):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                _loaded.add(name)
                self.files.append(file)
        for name, module in self.hidden.items():
            sys.modules.setdefault(name, module)
        self.blame.__exit__(*error)


class _FromSource:
    """Finds a user's module as Python would, but passes over its bytecode, whose date is too coarse."""

    class Loader(SourceFileLoader):
        def path_stats(self, path: str) -> Any:
            raise OSError

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or spec.origin is None or not _is_users(name, Path(spec.origin)):
            return None
        spec.loader = cls.Loader(name, spec.origin)
        return spec


def _users_file(name: str, module: ModuleType) -> Path | None:
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return Path(file).resolve() if file and _is_users(name, Path(file)) else None


def _is_users(name: str, file: Path) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    is_installed |= file.is_relative_to(Path(sys.base_prefix, "lib"))
    return file.suffix == ".py" and not is_installed and name.partition(".")[0] not in _OURS
