"""Runs the command's words through Hydra, as one job or as a sweep."""

import contextlib
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.catalog import GROUPS, Catalog, split_folders
from pipeline.config import Job, Origin, resolve
from pipeline.folder import CONFIG, UNFINISHED, Done
from pipeline.overrides import as_typed, count_jobs, rewrite, split_flags
from pipeline.store import fill_store
from pipeline.unfinished import Order, claimed, clear
from samplers import Refusal, Result
from samplers.basics.errors import shorten


class SweepStarted(Callback):
    """Hydra makes this from the config, so it can be reached only through its class."""

    listener: ClassVar[Callable[[DictConfig], None]]

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        SweepStarted.listener(config)


def launch(given: list[str], resumed: Origin | None = None) -> Done:
    folders, words = split_folders(given)
    catalog = Catalog(folders)
    if words[:1] == ["repeat"]:
        folders = [Path(words[1]), *folders]
        if not (folders[0] / CONFIG).is_file():
            raise Refusal(f"{folders[0]} is not a run folder: it has no {CONFIG}.")
        catalog.files["experiment"]["repeat"] = folders[0] / CONFIG
        words = ["+experiment=repeat", *words[2:]]
    flags, typed = split_flags(words)
    overrides = [rewrite(word, catalog, bool({"-m", "--multirun"} & set(flags))) for word in typed]
    count_jobs(overrides)
    fill_store(catalog)
    origin = resumed or Origin(Path.cwd(), tuple(folders), uuid.uuid4().hex[:12])
    results: list[Result] = []
    refusals: list[Refusal] = []
    sweeps: list[Any] = []

    def task(config: DictConfig) -> None:
        from pipeline import job

        own = HydraConfig.get()
        in_sweep = own.mode == RunMode.MULTIRUN
        described = Job(
            origin,
            Path(own.runtime.output_dir),
            {group: own.runtime.choices[group] for group in GROUPS},
            tuple(as_typed(word) for word in own.overrides.task),
            int(own.job.num) if in_sweep else None,
        )
        if in_sweep:
            job.run_in_sweep(described, lambda: resolve(config))
        else:
            try:
                results.append(job.run_alone(described, lambda: resolve(config)))
            except Refusal as refusal:  # Hydra would put its own words before it
                refusals.append(refusal)

    def started(config: DictConfig) -> None:
        from pipeline.sweep.watch import Watch

        swept = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
        folder, jobs = Path(config.hydra.sweep.dir).absolute(), count_jobs([*swept, *overrides])
        stack.enter_context(claimed(folder, origin.is_resumed))
        Order(origin, [word for word in given if not word.startswith("hydra.sweep.dir=")]).write(
            folder
        )
        sweeps.append(stack.enter_context(Watch(folder, origin, jobs, bool(swept))))

    SweepStarted.listener = started
    try:
        with contextlib.ExitStack() as stack, _as_hydra_app([*overrides, *flags]):
            # Every config is in the store. With no path, Hydra would take our packages for groups.
            hydra.main("pkg://hydra.conf", "config", version_base="1.3")(task)()
    except KeyboardInterrupt:
        if sweeps:
            _finish(sweeps[0], interrupted=True)
        raise
    if refusals:
        raise refusals[0]
    return _finish(sweeps[0], interrupted=False) if sweeps else Done(results)


def _finish(watch: Any, interrupted: bool) -> Done:
    from pipeline.sweep.finish import finish

    records = finish(watch, interrupted)
    if len(records) == watch.jobs and not any(watch.folder.glob(f"*/{UNFINISHED}")):
        clear(watch.folder)
    results = [record.result_with_draws() for record in records if record.result]
    crashed = any(record.status == "failed" for record in records)
    if not (results or crashed or interrupted):
        raise Refusal(f"No job of the sweep gave a result. The first: {records[0].message}")
    return Done(results, True, crashed)


@contextlib.contextmanager
def _as_hydra_app(words: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and unless told otherwise it prints an error and exits."""
    argv, variable = sys.argv, "HYDRA_FULL_ERROR"
    was_set = variable in os.environ
    sys.argv = ["pipeline", *words]
    os.environ.setdefault(variable, "1")
    # A clock may tick too slowly to tell apart runs that start together.
    OmegaConf.register_new_resolver(
        "unique", lambda: uuid.uuid4().hex[:4], use_cache=True, replace=True
    )
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise Refusal(_explained(error)) from error
    except OSError as error:
        raise Refusal(
            f"{error.filename or 'The run folder'} cannot be written: {error.strerror}. Free some "
            "space, or choose another folder with hydra.run.dir=FOLDER or hydra.sweep.dir=FOLDER."
        ) from error
    finally:
        sys.argv = argv
        if not was_set:
            del os.environ[variable]


def _explained(error: Exception) -> str:
    text = str(error).split("Config search path")[0].replace("++", "")
    if text.startswith("Ambiguous value"):
        word = text.split("'")[1]
        return (
            f"{word} lists several values. Add -m to sweep over them; write decimals with a point."
        )
    if "submitit" in text and "Could not find" in text:
        return 'The submitit launchers are an extra. Install them with: pip install ".[slurm]"'
    cause = f" {shorten(error.__cause__, 200)}" if error.__cause__ else ""
    return shorten(text, 400) + cause
