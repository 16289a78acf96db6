"""A job within a sweep. Whatever becomes of it is left in its folder, for the sweep to read."""

import contextlib
import math
import traceback
from collections.abc import Iterable

from pipeline.config.options import Job
from pipeline.files import RECORD, CutShort
from pipeline.runs.folder import read_jobs
from pipeline.runs.job import Config, record_of, run_job
from pipeline.runs.owning import earlier_files
from pipeline.runs.plot_worker import PlotWorker
from pipeline.runs.unfinished import FREE_KEYS, is_unfinished
from samplers import Refusal, Result
from samplers.core.errors import shorten


def run_in_sweep(job: Job, config: Config, plot_worker: PlotWorker) -> float:
    """Returns what a sweeper should minimize."""
    if job.origin.is_resumed and not is_unfinished(job.folder):
        for done in read_jobs(job.folder, job.origin.uid):
            if done.status != "failed" and _swept(done.overrides) == _swept(job.overrides):
                return _objective(done.result)
    try:
        return _objective(run_job(job, config(), plot_worker, alone=False)[0].result)
    except Refusal as refusal:
        status, message = "failed" if isinstance(refusal, CutShort) else "refused", str(refusal)
    except Exception as error:  # one job's crash must not end the others
        with contextlib.suppress(OSError):
            (job.folder / "traceback.txt").write_text(traceback.format_exc(), encoding="utf-8")
        status, message = "failed", f"{type(error).__name__}: {shorten(error, 300)}"
    with contextlib.suppress(OSError):  # the sweep then counts it as not finished
        if RECORD in (earlier := earlier_files(job.folder)) or not (job.folder / RECORD).exists():
            record_of(job, status, message=message, files=sorted(earlier)).write()
    return _objective(None)


def _objective(result: Result | None) -> float:
    """The work, or infinity for a run that the leaderboard would not rank."""
    is_ranked = result and result.verdict == "reliable"
    return result.work if result and is_ranked and result.work is not None else math.inf


def _swept(overrides: Iterable[str]) -> set[str]:
    """Those that `resume` cannot have added."""
    return {word for word in overrides if word.partition("=")[0] not in FREE_KEYS}
