"""`python -m pipeline log FOLDER...`: logs what MLflow missed, once only."""

import itertools
from pathlib import Path

from pipeline.runs.folder import read_jobs
from pipeline.sweep.finish import labels_for
from pipeline.sweep.leaderboard import Leaderboard
from pipeline.tracking.runs import track
from samplers import Refusal


def log_folders(folders: list[Path]) -> None:
    """Each may be a run's folder, a sweep's, or any folder above such."""
    records = [record for folder in folders for record in read_jobs(folder.absolute())]
    if not any(record.result for record in records):
        named = " or ".join(map(str, folders)) or "no folder"
        raise Refusal(f"There is no finished run in {named}. Name a folder under outputs/.")
    for sweep, jobs in itertools.groupby(records, lambda record: record.sweep):
        own = list(jobs)
        labels = labels_for(Leaderboard(own), own[0].folder.parent) if sweep else None
        finished = [record for record in own if record.result]
        if finished and not track(finished, Path.cwd(), labels):
            raise Refusal("The runs were not logged. Check MLFLOW_TRACKING_URI, and try again.")
