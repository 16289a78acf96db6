"""A sweep from its start to its end, however that comes."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from omegaconf import DictConfig, read_write

from pipeline import terminal
from pipeline.config.options import Origin
from pipeline.config.overrides import count_jobs
from pipeline.process import importing
from pipeline.runs.folder import Done, read_jobs
from pipeline.runs.owning import check_sweep_folder
from pipeline.runs.plot_worker import PlotWorker
from pipeline.runs.unfinished import Order, claimed, clear, is_claimed, is_unfinished
from pipeline.stopping import finishing
from pipeline.sweep.lease import Lease
from pipeline.sweep.watch import watched
from samplers import Refusal
from samplers.core import settings
from samplers.core.errors import shorten
from samplers.core.limits import MAX_JOBS

_RESERVED = 2**23  # bytes, which are freed for the leaderboard and MLflow if the disk has filled


@dataclass
class Sweep:
    """`is_preset` says that a config, and not the command, made it a sweep."""

    folder: Path
    origin: Origin
    jobs: int
    is_preset: bool
    is_numbered: bool  # whether each job surely has a folder of its own

    has_begun: bool = False
    running: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    @classmethod
    def of(cls, config: DictConfig, origin: Origin, overrides: list[str]) -> "Sweep":
        sweeper = config.hydra.sweeper
        swept = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        jobs = _trials(sweeper) if "n_trials" in sweeper else count_jobs([*swept, *overrides])
        folder = Path(config.hydra.sweep.dir).absolute()
        is_numbered = "${hydra.job.num}" in str(config.hydra.sweep._get_node("subdir"))
        taken = [each for each in folder.glob("*/") if each.name.isdigit() or not is_numbered]
        check_sweep_folder(folder, taken, config.hydra.output_subdir)
        return cls(folder, origin, jobs, bool(swept), is_numbered)

    @contextlib.contextmanager
    def under_way(self, words: list[str], lease: Lease) -> Iterator[None]:

        with claimed(self.folder, self.origin.is_resumed) as home, self.running:
            Order(self.origin, [w for w in words if not w.startswith("hydra.sweep.dir=")]).write(
                self.folder
            )
            self.running.enter_context(_reserving(home / "reserve"))
            self.running.enter_context(lease.granted(self.folder))
            self.running.enter_context(watched(self.folder, self.jobs))
            self.has_begun = True
            yield

    def finish(self, cause: BaseException | None, plot_worker: PlotWorker) -> Done:
        """`cause` is what cut it short. The finished jobs are ranked and logged all the same."""
        with importing():
            from pipeline.sweep.finish import present

        try:  # one job's death need not end those beside it
            while isinstance(cause, Exception) and any(map(is_claimed, self.folder.glob("*/"))):
                time.sleep(0.5)
        except KeyboardInterrupt as interrupt:
            cause = interrupt
        with finishing():
            self.running.close()
            records = read_jobs(self.folder, self.origin.uid)
            left = self.jobs - sum(record.status != "failed" for record in records)
            if isinstance(cause, Refusal) and not records:
                clear(self.folder)
                raise cause
            if isinstance(cause, Exception):
                terminal.warn(f"The sweep was cut short. {_in_words(cause)}")
            if left > 0:
                done = f"Only {self.jobs - left} of the sweep's {self.jobs} jobs finished."
                if not (cause or self.is_numbered):
                    done += " If hydra.sweep.subdir gave two jobs one folder, change that and start anew."
                terminal.warn(f"{done} {terminal.how_to_resume(self.folder)}")
            if records:
                present(records, self.folder, self.origin.directory, self.is_preset, plot_worker)
            if left <= 0 and not any(map(is_unfinished, self.folder.glob("*/"))):
                clear(self.folder)
        if isinstance(cause, KeyboardInterrupt):
            raise cause
        results = [record.result_with_draws() for record in records if record.result]
        if not (results or left or cause):
            raise Refusal(f"No job of the sweep gave a result. The first: {records[0].message}")
        return Done(results, is_sweep=True, is_whole=left <= 0 and cause is None)


def _trials(sweeper: DictConfig) -> int:
    """Of an optimizer. Its choices are seeded, so that `resume` makes the same ones."""
    if str(getattr(sweeper.direction, "name", sweeper.direction)) != "minimize":
        raise Refusal(
            "A job returns its work, and less is better. Set hydra.sweeper.direction=minimize."
        )
    if "seed" in sweeper.sampler and sweeper.sampler.seed is None:
        with read_write(sweeper):
            sweeper.sampler.seed = 0
    return settings.integer("hydra.sweeper.n_trials", sweeper.n_trials, most=MAX_JOBS)


@contextlib.contextmanager
def _reserving(path: Path) -> Iterator[None]:
    with contextlib.suppress(OSError):
        path.write_bytes(os.urandom(min(_RESERVED, shutil.disk_usage(path.parent).free // 3)))
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _in_words(cause: Exception) -> str:
    name = "" if isinstance(cause, Refusal) else f"{type(cause).__name__}: "
    return name + shorten(cause, 300)
