"""Hands the catalog to Hydra through its config store, which also travels to a launcher's workers.

Hydra's own file reader would run the defaults in silence for a file with a byte-order mark or no
package line, and would let a shipped file beat the user's.
"""

from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf.errors import OmegaConfBaseException

from pipeline.catalog import GROUPS, SHIPPED, Catalog
from pipeline.overrides import rewrite
from pipeline.reading.yaml_file import read_yaml
from samplers import Refusal
from samplers.basics.errors import nearest, shorten

BROKEN = "_broken_"  # holds the refusal of a file, which matters only to a job that chooses it
_NO_EXPERIMENT = "_none_"
_SETTINGS = "_settings_"  # holds what an experiment wrote for an option, to apply to that one only


@dataclass
class _Experiment:
    node: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)
    for_hydra: list[Any] = field(default_factory=list)  # entries of `defaults` for its own groups

    def overlay(self, other: "_Experiment") -> None:
        for group, option in other.choices.items():
            if self.choices.get(group, option) != option:
                self.node.pop(group, None)
        self.node = _merged(self.node, other.node)
        self.choices |= other.choices
        self.for_hydra += other.for_hydra


def fill_store(catalog: Catalog) -> None:
    for group in (*GROUPS, "experiment", _SETTINGS):
        ConfigStore.instance().repo.pop(group, None)
    main = read_yaml(SHIPPED / "config.yaml")
    _store(f"experiment/{_NO_EXPERIMENT}", {})
    main["defaults"].insert(1 + len(GROUPS), {"experiment": _NO_EXPERIMENT})
    for group in GROUPS:
        entry = {f"optional {_SETTINGS}@_global_.{group}": f"${{experiment}}/{group}/${{{group}}}"}
        main["defaults"].insert(1 + len(GROUPS), entry)
    ConfigStore.instance().store("config", main)
    for group, files in catalog.files.items():
        for name, path in files.items():
            try:
                if group == "experiment":
                    _store_experiment(name, _read(catalog, name, [name]), catalog)
                else:
                    _store(f"{group}/{name}", catalog.read(group, name), group.replace("/", "."))
            except (Refusal, OmegaConfBaseException) as error:
                text = str(error) if str(path) in str(error) else f"{path}: {error}"
                _store(f"{group}/{name}", {BROKEN: text.replace("${", "$ {")})


def _store(path: str, node: dict[str, Any], package: str = "_global_") -> None:
    group, _, name = path.rpartition("/")
    ConfigStore.instance().store(name, node, group, package)


def _store_experiment(name: str, experiment: _Experiment, catalog: Catalog) -> None:
    node = experiment.node
    for group, option in experiment.choices.items():
        if group in node:
            _store(f"{_SETTINGS}/{name}/{group}/{option}", node.pop(group))
    overrides = [{f"override /{group}": option} for group, option in experiment.choices.items()]
    node["defaults"] = ["_self_", *experiment.for_hydra, *overrides]
    sweeper = node.get("hydra", {}).get("sweeper") or {}
    if params := sweeper.get("params"):
        words = [rewrite(f"{key}={value}", catalog, is_sweep=True) for key, value in params.items()]
        sweeper["params"] = dict(word.split("=", 1) for word in words)
    _store(f"experiment/{name}", node)


def _read(catalog: Catalog, name: str, seen: list[str]) -> _Experiment:
    """An experiment laid over those that it builds on, however its choices are written."""
    sections = (*GROUPS, "defaults", "hydra")
    node = {
        _section(key, sections): value for key, value in catalog.read("experiment", name).items()
    }
    node = {key: value for key, value in node.items() if not (key in sections and value is None)}
    entries = node.pop("defaults", [])
    entries = [dict([item]) for item in entries.items()] if isinstance(entries, dict) else entries
    entries = list(entries) if isinstance(entries, list) else [entries]
    entries += [{group: node.pop(group)} for group in GROUPS if isinstance(node.get(group), str)]
    for key in node.keys() & sections:
        if not isinstance(node[key], dict):
            raise Refusal(f"{key}={shorten(node[key])} must hold settings, as in 'c: 3'.")

    base, own = _Experiment(), _Experiment(node)
    for entry in entries:
        if isinstance(entry, dict):
            for key, option in entry.items():
                group = str(key).lower().removeprefix("override").strip().lstrip("/")
                if group in GROUPS:
                    own.choices[group] = catalog.find(group, option)
                elif group.startswith("hydra/"):
                    own.for_hydra.append({f"override /{group}": option})
                else:
                    raise Refusal(
                        f"defaults names {key}, which is no group. {nearest(group, GROUPS)}"
                    )
        elif entry != "_self_":
            parent = catalog.find("experiment", str(entry).removeprefix("/experiment/"))
            if parent in seen:
                raise Refusal(f"defaults names {parent}, which builds on this very experiment.")
            base.overlay(_read(catalog, parent, [*seen, parent]))
    base.overlay(own)
    return base


def _section(key: Any, sections: tuple[str, ...]) -> str:
    return str(key).lower() if str(key).lower() in sections else str(key)


def _merged(base: Any, over: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(over, dict)):
        return over
    return base | {key: _merged(base.get(key), value) for key, value in over.items()}
