"""Hands the catalog to Hydra through its config store, which also travels to a launcher's workers.

Hydra's own file reader would run the defaults in silence for a file with a byte-order mark or no
package line, and would let a shipped file beat the user's.
"""

import contextlib
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigNode, ConfigStore
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.config.catalog import GROUPS, MAIN, NO_EXPERIMENT, SHIPPED, Catalog
from pipeline.config.overrides import read_option, rewrite
from pipeline.reading.yaml_file import read_yaml, read_yaml_text
from samplers import Refusal
from samplers.core.errors import nearest, shorten

BROKEN = "_broken_"  # holds the refusal of a file, which matters only to a job that chooses it
_AS_IT_IS = "_own_"  # the experiment that the main config has, if any
_SETTINGS = "_settings_"  # holds what an experiment wrote for an option, to apply to that one only


@dataclass
class _Experiment:
    node: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)
    for_hydra: list[Any] = field(default_factory=list)  # entries of `defaults` for its own groups
    has_experiment: bool = False  # whether its defaults have a place for one

    def overlay(self, other: "_Experiment") -> None:
        for group, option in other.choices.items():
            if self.choices.get(group, option) != option:
                self.node.pop(group, None)
        self.node = _merged(self.node, other.node)
        self.choices |= other.choices
        self.has_experiment |= other.has_experiment

        self.for_hydra = [
            each for each in self.for_hydra if all(each.keys() != o.keys() for o in other.for_hydra)
        ]
        self.for_hydra += other.for_hydra


class _LazyNode(ConfigNode):
    """Converted only if it is chosen. To convert them all would take a quarter of a small run."""

    def __init__(self, name: str, given: dict[str, Any], group: str, package: str) -> None:
        self.name, self.given, self.group, self.package = name, given, group, package
        self.provider = None

    @cached_property
    def node(self) -> DictConfig:  # type: ignore[override]
        try:
            return OmegaConf.create(self.given)
        except OmegaConfBaseException as error:
            self.package = "_global_"
            return OmegaConf.create(_broken(f"{self.group}/{self.name}: {error}"))


def _broken(message: str) -> dict[str, Any]:
    return {BROKEN: message.replace("${", "$ {")}


def fill_store(catalog: Catalog, main_name: str | None) -> None:
    """The user's own main config, if they name one, lies under every experiment."""
    main, for_options = read_yaml(SHIPPED / "config.yaml"), dict[str, dict[str, Any]]()
    for name, chosen in ((_AS_IT_IS, None), (NO_EXPERIMENT, NO_EXPERIMENT)):
        for_options |= _store_experiment(name, _layers(catalog, main_name, chosen), catalog)
    main["defaults"].insert(1 + len(GROUPS), {"experiment": _AS_IT_IS})
    for group in GROUPS:
        entry = {f"optional {_SETTINGS}@_global_.{group}": f"${{experiment}}/{group}/${{{group}}}"}
        main["defaults"].insert(1 + len(GROUPS), entry)
    ConfigStore.instance().store("config", main)
    for group, files in catalog.files.items():
        for name, path in files.items():
            try:
                if group == "experiment":
                    layers = _layers(catalog, main_name, name)
                    for_options |= _store_experiment(name, layers, catalog)
                else:
                    _store(f"{group}/{name}", catalog.read(group, name), group.replace("/", "."))
            except Refusal as error:
                text = str(error) if str(path) in str(error) else f"{path}: {error}"
                _store(f"{group}/{name}", _broken(text))
    _store_written(catalog, for_options)


def _store_written(catalog: Catalog, for_options: dict[str, dict[str, Any]]) -> None:
    """An option with settings has all that it has without them: its file, and what an experiment wrote."""
    for (group, name), written in catalog.written.items():
        own = {key: value for key, value in written.settings.items() if "." not in key}
        _store(f"{group}/{name}", _merged(catalog.read(group, written.option), own), group)
        for path, node in for_options.items():
            if (start := path.removesuffix(f"/{group}/{written.option}")) != path:
                _store(f"{start}/{group}/{name}", _merged(node, own))


def is_preset_sweep(catalog: Catalog, main_name: str | None, typed: list[str]) -> bool:
    """Whether a word, the experiment or the main config sets Hydra's mode to MULTIRUN."""
    given = {key.strip("+ ").lower(): value for key, _, value in (w.partition("=") for w in typed)}
    mode = given.get("hydra.mode")
    with contextlib.suppress(Refusal):  # which the job itself will give
        name = catalog.find("experiment", given["experiment"]) if "experiment" in given else None
        mode = mode or _layers(catalog, main_name, name).node.get("hydra", {}).get("mode")
    return str(mode).upper().endswith("MULTIRUN")


def _layers(catalog: Catalog, main_name: str | None, experiment: str | None) -> _Experiment:
    found, main = _Experiment(), catalog.main_file(main_name) if main_name else None
    if main:
        found.overlay(_read(catalog, read_yaml(main), [main], experiment))
    if experiment and experiment != NO_EXPERIMENT and not found.has_experiment:
        path = catalog.files["experiment"][experiment]
        found.overlay(_read(catalog, catalog.read("experiment", experiment), [path]))
    return found


def _store(path: str, node: dict[str, Any], package: str = "_global_") -> None:
    group, _, name = path.rpartition("/")
    place = ConfigStore.instance().repo
    for part in group.split("/"):
        place = place.setdefault(part, {})
    place[f"{name}.yaml"] = _LazyNode(f"{name}.yaml", node, group, package)


def _store_experiment(
    name: str, experiment: _Experiment, catalog: Catalog
) -> dict[str, dict[str, Any]]:
    """Returns what it wrote for the options that it chose, by the paths under which that is stored."""
    node = experiment.node
    for_options = {
        f"{_SETTINGS}/{name}/{group}/{option}": node.pop(group)
        for group, option in experiment.choices.items()
        if group in node
    }
    for path, settings in for_options.items():
        _store(path, settings)
    overrides = [{f"override /{group}": option} for group, option in experiment.choices.items()]
    node["defaults"] = ["_self_", *experiment.for_hydra, *overrides]
    sweeper = node.get("hydra", {}).get("sweeper") or {}
    if params := sweeper.get("params"):
        words = [rewrite(f"{key}={value}", catalog, is_sweep=True) for key, value in params.items()]
        sweeper["params"] = dict(word.split("=", 1) for word in words)
    _store(f"experiment/{name}", node)
    return for_options


def _settings_and_defaults(given: dict[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    """A config's own settings, and its list of defaults. `group: option` counts as one of those."""
    sections = (*GROUPS, "defaults", "hydra")
    node = {_section(key, sections): value for key, value in given.items()}
    node = {key: value for key, value in node.items() if not (key in sections and value is None)}
    entries = node.pop("defaults", [])
    entries = [dict([item]) for item in entries.items()] if isinstance(entries, dict) else entries
    entries = list(entries) if isinstance(entries, list) else [entries]
    entries += [{group: node.pop(group)} for group in GROUPS if isinstance(node.get(group), str)]
    for key in node.keys() & sections:
        if not isinstance(node[key], dict):
            raise Refusal(f"{key}={shorten(node[key])} must hold settings, as in 'c: 3'.")
    return node, entries


def _read(
    catalog: Catalog, given: dict[str, Any], seen: list[Path], chosen: str | None = None
) -> _Experiment:
    """A config laid over those that it builds on, however its choices are written.

    `seen` ends with its file. The experiment `chosen` by the command takes the place of its own.
    """
    node, entries = _settings_and_defaults(given)
    base, own, is_under = _Experiment(), _Experiment(node), False
    for group in GROUPS:  # as in a config that Hydra has composed and saved
        target = node.get(group, {}).get("_target_")
        if target and (saved := catalog.option_for(group, target)):
            own.choices[group] = saved
    over, overridden = _Experiment(), dict[str, str]()

    for entry in entries:
        is_under |= entry == "_self_"
        pairs: Any = entry.items() if isinstance(entry, dict) else [(None, entry)]
        for key, option in pairs:
            group = re.sub(r"^(override|optional)?\s*/?", "", str(key).lower())
            if option == "???" and group != "experiment":  # which the command is to choose
                continue
            if group in GROUPS:
                own.choices[group], settings = read_option(group, option, catalog)
                _add_settings(node, group, settings)
            elif group.startswith("hydra/"):
                own.for_hydra.append({f"override /{group}": option})
            elif group == "experiment":
                own.has_experiment = True
                if (name := chosen or option) not in (None, "???", NO_EXPERIMENT):
                    parent = _parent(catalog, f"/experiment/{name}", seen)
                    (over if is_under else base).overlay(parent)
                    overridden |= parent.choices
            elif key is not None:
                (over if is_under else base).overlay(_other_group(catalog, str(key), group, option))
            elif option != "_self_":
                base.overlay(_parent(catalog, str(option), seen, chosen))
    if not over.choices:  # an experiment's choices win, wherever it stands
        own.choices |= overridden
    base.overlay(own)
    base.overlay(over)
    return base


def _add_settings(node: dict[str, Any], group: str, settings: dict[str, Any]) -> None:
    """Those in an option's brackets, whose keys may have dots."""
    for key, value in settings.items():
        for step in reversed(key.split(".")):
            value = {step: value}
        node[group] = _merged(node.get(group), value)


def _other_group(catalog: Catalog, key: str, group: str, option: Any) -> _Experiment:
    """A file in a folder of the user's own, such as tracking/team.yaml."""
    files = (
        folder / group / f"{option}.{end}"
        for folder in catalog.folders[::-1]
        for end in ("yaml", "yml")
    )
    if file := next(filter(Path.is_file, files), None):
        is_global = "@package _global_" in read_yaml_text(file) or group not in read_yaml(
            SHIPPED / "config.yaml"
        )
        return _Experiment(read_yaml(file) if is_global else {group: read_yaml(file)})
    if option is None or key.startswith("optional"):
        return _Experiment()
    raise Refusal(f"defaults names {key}, which is no group. {nearest(group, GROUPS)}")


def _parent(
    catalog: Catalog, name: str, seen: list[Path], chosen: str | None = None
) -> _Experiment:
    """An experiment builds on experiments, and a main config on the files beside it."""
    if "experiment/" in name or seen[-1] in catalog.files["experiment"].values():
        option = catalog.find("experiment", name.removeprefix("/").removeprefix("experiment/"))
        path, given = catalog.files["experiment"][option], catalog.read("experiment", option)
    elif (found := catalog.main_file(name.removeprefix("/"))) is None or (
        found == seen[-1] and found.stem == MAIN
    ):
        return _Experiment()  # the shipped one, which lies under all
    else:
        path, given = found, read_yaml(found)
    if path in seen:
        raise Refusal(f"defaults names {name}, which builds on this very experiment or config.")
    return _read(catalog, given, [*seen, path], chosen)


def _section(key: Any, sections: tuple[str, ...]) -> str:
    return str(key).lower() if str(key).lower() in sections else str(key)


def _merged(base: Any, over: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(over, dict)):
        return over
    return base | {key: _merged(base.get(key), value) for key, value in over.items()}
