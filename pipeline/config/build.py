"""From a config to a problem. YAML selects, and each option's `_target_` computes."""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.config.catalog import current_path
from pipeline.config.options import Origin
from pipeline.files import FIT, INPUTS, RECORD
from pipeline.reading import code
from samplers import Refusal
from samplers.core import settings
from samplers.core.errors import shorten
from samplers.distributions.base import Target
from samplers.estimands.several import Declared
from samplers.methods.base import Method
from samplers.methods.choice import Chooser, select
from samplers.methods.problem import Problem
from samplers.methods.task import Task, density_of
from samplers.tuning.auto import declare

_TO_ONE = " To give a setting to one option of a sweep, write '{}=OPTION(key=value),OTHER'."


@dataclass(frozen=True)
class InputFile:
    """A file that a setting named, with the other files that its code imported."""

    path: Path
    beside: list[Path]
    suffix: str = ""  # `:name`, for code
    root: Path | None = None  # the folder that holds its package, if it is named as a module of one


@dataclass
class Builder:
    config: dict[str, Any]
    choices: dict[str, str]
    origin: Origin
    in_sweep: bool = False
    inputs: dict[tuple[str, str], list[InputFile]] = field(default_factory=dict)
    has_code: bool = False  # whether any of the user's was loaded

    @property
    def files(self) -> set[Path]:
        """All that were read."""
        return {
            file
            for named in self.inputs.values()
            for used in named
            for file in (used.path, *used.beside)
        }

    def question(self) -> tuple[Target, Declared, Method | Chooser]:
        """All but the proposal."""
        makers = {group: self._maker(group) for group in self.choices}  # checks every key first
        method = makers["method"](**self._settings("method"))
        target = method.own_target or makers["target"](**self._settings("target"))
        return target, Declared(makers["estimand"], target, self._settings("estimand")), method

    def problem(self) -> Problem:
        (target, estimand, method), proposal = self.question(), None
        if select(method, Task(target, None, estimand.rows[0].estimand)).takes_proposal(target):
            given = self._settings("proposal")
            proposal = declare(self._maker("proposal"), density_of(target), **given)
        return Problem.pose(target, proposal, method, estimand)

    def _maker(self, group: str) -> Callable[..., Any]:
        given = settings.mapping(group, self.config.get(group))
        path = str(given.pop("_target_", ""))
        module, _, name = current_path(path).rpartition(".")
        label = f"{group}={self.choices[group]}"
        if not module:
            raise Refusal(f"{label} has no _target_. Start its file with 'defaults: [OPTION]'.")
        if module.split(".")[0] in ("samplers", "pipeline"):
            maker = code.attribute(label, importlib.import_module(module), name)
        else:
            self.has_code = True
            maker = code.attribute(
                label, code.load_module(label, module, self.origin.search_path)[0], name
            )
        known = [key for key in inspect.signature(maker).parameters if key != "target"]
        try:
            settings.mapping(group, given, known)
        except Refusal as refusal:
            raise Refusal(
                f"With {label}, {refusal}{_TO_ONE.format(group) * self.in_sweep}"
            ) from None
        return maker

    def _settings(self, group: str) -> dict[str, Any]:
        given = {key: value for key, value in self.config[group].items() if key != "_target_"}
        for key, parameter in inspect.signature(self._maker(group)).parameters.items():
            if key != "target" and parameter.default is parameter.empty and given.get(key) is None:
                raise Refusal(f"{group}={self.choices[group]} needs {group}.{key}. See --help.")
        for key in ("file", "data"):
            if given.get(key) is not None:
                given[key] = self._files(group, key, given[key])
        for key in ("function", "model"):
            if given.get(key) is not None:
                given[key], self.has_code = self._load(group, key, str(given[key])), True
        return given

    def _files(self, group: str, key: str, given: Any) -> Path | list[Path]:
        """A list, where one is given and the option takes one."""
        takes_many = "list" in str(inspect.signature(self._maker(group)).parameters[key].annotation)
        is_many = takes_many and settings.is_list(given)
        found = [
            self._find(f"{group}.{key}", str(each)) for each in (given if is_many else [given])
        ]
        self.inputs[group, key] = [InputFile(each.absolute(), []) for each in found]
        return found if is_many else found[0]

    def _load(self, group: str, key: str, text: str) -> Any:
        label = f"{group}.{key}={shorten(text)}"
        place, _, name = text.strip().rpartition(":")
        if not (place and name.replace(".", "_").isidentifier()):
            raise Refusal(f"{label} must be path/to/file.py:name or package.module:name.")
        if place.lower().endswith(".py"):
            path = self._find(f"{group}.{key}", place)
            module, files = code.load_file(label, path)
            self.inputs[group, key] = [InputFile(path.resolve(), files, f":{name}")]
        else:
            repeated = [
                each / INPUTS / group
                for each in self.origin.search_path[1:]
                if (each / RECORD).exists()
            ]
            module, files = code.load_module(label, place, [*repeated, *self.origin.search_path])
            if files and module.__file__:
                path = Path(module.__file__).resolve()
                depth = place.count(".") + (path.name == "__init__.py")
                root = path.parents[depth] if depth else None
                self.inputs[group, key] = [InputFile(path, files, f":{name}", root)]
        return code.attribute(label, module, name)

    def _find(self, setting: str, text: str) -> Path:
        """In the working directory, and then in the user's config folder."""
        given = Path(text).expanduser()
        for folder in self.origin.search_path:
            if (folder / given).is_file():
                return folder / given
            if setting == "proposal.file" and (folder / given / FIT).is_file():
                return folder / given / FIT
        places = (
            ""
            if given.is_absolute()
            else f" in {' or '.join(map(str, self.origin.search_path[:2]))}"
        )
        raise Refusal(f"{setting}={shorten(text)}: there is no such file{places}. Check the path.")
