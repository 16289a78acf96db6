"""Runs the command's words through Hydra, as one job or as a sweep."""

import contextlib
import copy
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pipeline.cli.hosting import as_command, own_hydra
from pipeline.cli.repeat import saved_config
from pipeline.config.catalog import GROUPS, MAIN, REPEAT, Catalog, split_folders
from pipeline.config.options import Job, Origin, resolve
from pipeline.config.overrides import as_typed, count_jobs, first_job, rewrite, split_flags
from pipeline.config.store import fill_store, is_preset_sweep
from pipeline.config.written import Written, as_words, unfolded
from pipeline.files import CONFIG
from pipeline.process import importing
from pipeline.runs.folder import Done
from pipeline.runs.owning import check_hydras_folder, check_run_folder
from pipeline.runs.plot_worker import PlotWorker
from pipeline.sweep.lease import Lease
from samplers import Refusal, Result

_SWEEPING, _SHOWING = {"-m", "--multirun"}, {"-c", "--cfg", "-i", "--info"}


class _Refused(BaseException):
    """Carries a refusal past Hydra, which would put its own words before it, or only warn of it."""


class SweepStarted(Callback):
    """Hydra makes this from the config, so it can be reached only through its class."""

    listener: ClassVar[Callable[[DictConfig], None]]

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        HydraConfig.instance().set_config(copy.deepcopy(config))  # which a folder's name may use
        folder = Path(config.hydra.run.dir)
        _past_hydra(lambda: check_run_folder(folder))
        _past_hydra(lambda: check_hydras_folder(folder, config.hydra.output_subdir))

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        HydraConfig.instance().set_config(copy.deepcopy(config))
        _past_hydra(lambda: SweepStarted.listener(config))


@dataclass
class _Task:
    """What Hydra calls for each job, here or on a launcher's worker."""

    origin: Origin
    written: dict[tuple[str, str], Written]
    lease: Lease = field(default_factory=Lease)
    plot_worker: PlotWorker = field(default_factory=PlotWorker)
    results: list[Result] = field(default_factory=list)

    def run(self, config: DictConfig) -> float | None:
        if OmegaConf.select(config, "plots", throw_on_resolution_failure=False) is not True:
            self.plot_worker.close()
        with importing():
            from pipeline.cli.alone import run_alone
            from pipeline.sweep.job import run_in_sweep

        own = HydraConfig.get()
        in_sweep = own.mode == RunMode.MULTIRUN
        chosen = {group: own.runtime.choices[group] for group in GROUPS}
        choices, written = unfolded(self.written, config, chosen)
        described = Job(
            self.origin,
            Path(own.runtime.output_dir),
            choices,
            as_words(map(as_typed, own.overrides.task), written),
            int(own.job.num) if in_sweep else None,
            next((each.role for each in written if each.role), None),
        )
        if in_sweep:
            with self.lease.held():
                return run_in_sweep(described, lambda: resolve(config), self.plot_worker)
        _past_hydra(
            lambda: self.results.append(
                run_alone(described, lambda: resolve(config), self.plot_worker)
            )
        )
        return None


def launch(given: list[str], resumed: Origin | None = None) -> Done:
    catalog, main_name, flags, overrides = read_command(given)
    folders, sweeps = tuple(catalog.folders), []
    origin = resumed or Origin(Path.cwd(), folders, uuid.uuid4().hex[:12], False, main_name)
    task = _Task(origin, catalog.written)

    def started(config: DictConfig) -> None:
        from pipeline.sweep.under_way import Sweep

        sweeps.append(sweep := Sweep.of(config, task.origin, overrides))
        stack.enter_context(sweep.under_way(given, task.lease))

    def job(config: DictConfig) -> float | None:  # Hydra wants a plain function
        return task.run(config)

    with contextlib.closing(task.plot_worker), own_hydra(), contextlib.ExitStack() as stack:
        task.plot_worker.set_up()
        fill_store(catalog, main_name)
        SweepStarted.listener = started
        try:
            with as_command([*overrides, *flags]):
                try:
                    # Every config is in the store. With no path, Hydra would take our packages for groups.
                    hydra.main("pkg://hydra.conf", MAIN, version_base="1.3")(job)()
                except _Refused as refused:
                    raise refused.args[0] from refused.args[0].__cause__
        except (Exception, KeyboardInterrupt) as cause:
            if not (sweeps and sweeps[0].has_begun):
                raise
            return sweeps[0].finish(cause, task.plot_worker)
        return sweeps[0].finish(None, task.plot_worker) if sweeps else Done(task.results)


def read_command(given: list[str]) -> tuple[Catalog, str | None, list[str], list[str]]:
    """The configs on offer, the user's main one, Hydra's flags, and the overrides as Hydra needs them."""
    folders, main_name, words = split_folders(given)
    catalog = Catalog(folders)
    if words[:1] == ["repeat"]:
        path = Path(words[1], CONFIG)
        catalog.given[path] = saved_config(path.parent)
        catalog.files["experiment"]["repeat"], catalog.folders = path, [path.parent, *folders]
        words = [REPEAT, *words[2:]]
    flags, typed = split_flags(words)
    if is_comparison := "compare" in typed:
        flags = ["-m", *(flag for flag in flags if flag not in _SWEEPING)]
        typed.remove("compare")
    is_sweep = bool(_SWEEPING & set(flags)) or is_preset_sweep(catalog, main_name, typed)
    overrides = [rewrite(word, catalog, is_sweep) for word in typed]
    if is_comparison:
        with importing():
            from pipeline.cli.compare import with_candidates

        overrides = with_candidates(catalog, main_name, overrides)
    count_jobs(overrides)
    if is_sweep and _SHOWING & {flag.partition("=")[0] for flag in flags}:
        flags, overrides = [flag for flag in flags if flag not in _SWEEPING], first_job(overrides)
    return catalog, main_name, flags, overrides


def _past_hydra(step: Callable[[], None]) -> None:
    try:
        step()
    except (Refusal, OSError) as refusal:
        raise _Refused(refusal) from refusal
