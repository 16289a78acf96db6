"""A job, and its config with every general key checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.config.catalog import GROUPS, SHIPPED
from pipeline.config.store import BROKEN
from pipeline.reading.yaml_file import read_yaml
from samplers import Refusal
from samplers.core import settings
from samplers.core.limits import MAX_DRAWS, MAX_WORKERS
from samplers.plan import Plan

_MOST_RETRIES, _YEAR = 100, 365 * 86_400
MAX_NAME = 250  # of an experiment, a run or a key, in MLflow


@dataclass(frozen=True)
class Origin:
    """Where and how the command was given."""

    directory: Path
    config_folders: tuple[Path, ...]
    uid: str
    is_resumed: bool = False
    main_name: str | None = None  # of the user's own main config

    @property
    def search_path(self) -> list[Path]:
        """Where a relative path is looked for, in order."""
        own = [self.directory / folder for folder in self.config_folders]
        return [self.directory, *own, *(folder / "experiment" for folder in own)]


@dataclass(frozen=True)
class Job:
    origin: Origin
    folder: Path
    choices: dict[str, str]
    overrides: tuple[str, ...]
    number: int | None  # in its sweep
    role: str | None = None  # in a comparison


@dataclass(frozen=True)
class Tracking:
    """Where a run goes in MLflow. None leaves it to MLflow's own variables, and then to us."""

    experiment: str | None = None
    run_name: str | None = None
    tags: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, given: dict[str, Any]) -> "Tracking | None":
        """None if it is off."""
        names = [given.get(key) for key in ("experiment", "run_name")]
        for key, name in zip(("experiment", "run_name"), names, strict=True):
            if isinstance(name, dict | list) or len(str(name)) > MAX_NAME:
                raise Refusal(f"tracking.{key} must be a name of at most {MAX_NAME} characters.")
        tags = flattened(settings.mapping("tracking.tags", given.get("tags")))
        experiment, run_name = (None if name in (None, "") else str(name) for name in names)
        found = cls(experiment, run_name, {key: str(value) for key, value in tags})
        return found if settings.flag("tracking.enabled", given["enabled"]) else None


def flattened(nested: dict[str, Any], with_null: bool = False) -> Iterator[tuple[str, Any]]:
    """Each value with its dotted key."""
    for key, value in nested.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in flattened(value, with_null))
        elif value is not None or with_null:
            yield str(key), value


@dataclass(frozen=True)
class Options:
    """The keys that do not change the result."""

    workers: int | None
    processes: bool
    dask: str | None
    save_draws: int
    plots: bool
    tracking: Tracking | None

    @classmethod
    def read(cls, config: dict[str, Any]) -> "Options":
        workers, saved = config["workers"], config["save_draws"]
        all_cores = workers is None or str(workers).lower() in ("all", "auto")
        return cls(
            None if all_cores else settings.integer("workers", workers, most=MAX_WORKERS),
            settings.flag("processes", config["processes"]),
            str(config["dask"]) if config["dask"] else None,
            MAX_DRAWS
            if str(saved).lower() == "all"
            else settings.integer("save_draws", saved, least=0, most=MAX_DRAWS),
            settings.flag("plots", config["plots"]),
            Tracking.read(config["tracking"]),
        )


def read_plan(config: dict[str, Any]) -> Plan:
    """A run of an earlier release has no `calls`, and perhaps no `budget`."""
    audit, calls = config["audit"], config.get("calls") or {}
    for_audit = audit["budget"] if settings.flag("audit.enabled", audit["enabled"]) else 0
    plan = Plan.read(
        config["n"],
        config["seed"],
        config["replicates"],
        config["rtol"],
        for_audit,
        config.get("budget"),
    )
    timeout = calls.get("timeout")
    return replace(
        plan,
        retries=settings.integer(
            "calls.retries", calls.get("retries") or 0, least=0, most=_MOST_RETRIES
        ),
        timeout=None
        if timeout is None
        else settings.number("calls.timeout", timeout, above=0, below=_YEAR),
    )


def resolve(config: DictConfig) -> dict[str, Any]:
    """The config as plain values. A group's own settings are checked when it is built."""
    try:
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise Refusal(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    if BROKEN in plain:
        raise Refusal(plain[BROKEN])
    defaults = read_yaml(SHIPPED / "config.yaml")
    del defaults["defaults"], defaults["hydra"]
    found = defaults | settings.mapping("", plain, [*defaults, *GROUPS, "experiment"])
    for key, default in defaults.items():
        if isinstance(default, dict):
            is_switch = (
                isinstance(found[key], bool) and "enabled" in default
            )  # audit=false is audit.enabled=false
            given = {"enabled": found[key]} if is_switch else found[key]
            found[key] = default | settings.mapping(key, given, default)
    return found
