"""A job that is not part of a sweep: it is shown, and logged, as soon as it ends."""

import contextlib
import shutil

from pipeline import terminal
from pipeline.config.options import Job
from pipeline.process import importing
from pipeline.runs.job import Config, run_job
from pipeline.runs.plot_worker import PlotWorker
from pipeline.stopping import finishing
from samplers import Refusal, Result


def run_alone(job: Job, config: Config, plot_worker: PlotWorker) -> Result:
    try:
        record, options = run_job(job, config(), plot_worker, alone=True)
    except (Refusal, KeyboardInterrupt):
        if [path.name for path in job.folder.iterdir()] == [".hydra"]:
            shutil.rmtree(job.folder / ".hydra")
            if job.folder.resolve() != job.origin.directory.resolve():
                job.folder.rmdir()
        raise
    with contextlib.chdir(job.origin.directory):  # which Hydra may have left
        terminal.show_folder(job.folder)
    if options.tracking:
        with importing():
            from pipeline.tracking.runs import track

        with finishing():
            track([record], job.origin.directory, finish_files=plot_worker.wait)
    plot_worker.wait()
    return record.result_with_draws()
