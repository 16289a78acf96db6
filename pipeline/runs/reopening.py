"""A larger budget: makes a finished run a stopped one again, and tells the budgets that it has had."""

import contextlib
import shutil
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.config.catalog import REPEAT
from pipeline.config.options import Job, Origin, read_plan
from pipeline.files import CALLS, FINISHED, JOURNAL, RECORD
from pipeline.reading.calls_table import CallsTable
from pipeline.reading.journal_file import ANY_FORM
from pipeline.runs.folder import Record
from pipeline.runs.journal import Journal
from pipeline.runs.owning import files_of
from pipeline.runs.unfinished import Order, claimed, has_answers, move_journal, next_aside
from samplers.model.function import ANSWER
from samplers.plan import Plan


def order_of(record: Record) -> Order:
    """What the run was asked for, as a run that is new to MLflow. An older folder does not say where."""
    folders = tuple(map(Path, record.config_folders))
    origin = Origin(Path.cwd(), folders, "", True, record.main_name)
    order = Order.read(record.folder, FINISHED) or Order(
        origin, record.overrides, record.settings, record.choices, None, record.digests
    )
    return replace(order, origin=replace(order.origin, uid=uuid.uuid4().hex[:12]), number=None)


def reopen(record: Record, order: Order) -> Path:
    """Returns the folder that now has the earlier result."""
    folder, read = (
        record.folder,
        {(order.origin.directory / name).resolve() for name in order.digests},
    )
    with claimed(folder, is_resumed=True) as home:
        if (folder / FINISHED / JOURNAL).exists():
            move_journal(folder / FINISHED, home)
        elif CALLS in (record.files or ()):
            _from_the_table(record, home / JOURNAL)
        order.write(folder)
        shutil.rmtree(folder / FINISHED, ignore_errors=True)
        aside = next_aside(folder)
        # Until its record has gone, the files that remain are known to be ours.
        for name in sorted(files_of(record), key=lambda each: each == RECORD):
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copy if (folder / name).resolve() in read else shutil.move)(
                folder / name, aside / name
            )
    return aside


def _from_the_table(record: Record, path: Path) -> None:
    """For a folder that has no journal. A table has numbers where an event's function gave booleans."""
    entries = list(CallsTable(record.folder / CALLS).entries())
    own = [
        e.reply.outputs for e in entries if e.setting == "estimand.function" and not e.reply.error
    ]
    if record.choices["estimand"] == "probability" and all(
        np.isin(e[ANSWER], (0, 1)).all() for e in own
    ):
        for outputs in own:
            outputs[ANSWER] = outputs[ANSWER].astype(bool)
    journal = Journal(path)
    with contextlib.closing(journal.file):
        for entry in entries:
            journal.add(entry, ANY_FORM, bool(entry.reply.error))
        journal.finish()


def earlier_budgets(job: Job, plan: Plan) -> list[int]:
    """Those under which a resumed or repeated run began, if it has a larger one now and one replicate."""
    if REPEAT in job.overrides and job.origin.config_folders and not job.origin.is_resumed:
        repeated = Order.read(job.origin.config_folders[0], FINISHED)
        return [
            each
            for each in (repeated.earlier_budgets if repeated else ())
            if each < (plan.budget or 0)
        ]
    before = Order.read(job.folder) if job.origin.is_resumed and has_answers(job.folder) else None
    if not (before and before.config and plan.budget) or plan.replicates > 1:
        return []
    budgets = [*before.earlier_budgets, read_plan(before.config).budget]
    return [each for each in budgets if each and each < plan.budget]
