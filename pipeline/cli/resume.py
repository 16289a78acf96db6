"""`python -m pipeline resume FOLDER`: finishes a stopped run or sweep, or gives a run more calls."""

import contextlib
import copy
from pathlib import Path
from typing import Any

import yaml

from pipeline import terminal
from pipeline.cli.launch import launch
from pipeline.config.options import Job, Options, flattened, read_plan
from pipeline.config.overrides import quoted
from pipeline.files import CALLS, JOURNAL, RECORD, UNFINISHED
from pipeline.reading.journal_file import entries_in
from pipeline.runs.folder import Done, Record, read_jobs
from pipeline.runs.plot_worker import PlotWorker
from pipeline.runs.reopening import order_of, reopen
from pipeline.runs.unfinished import FREE_KEYS, OF_NO_RESULT, Order, check_unchanged, has_answers
from samplers import Refusal
from samplers.core.errors import nearest


def resume(words: list[str]) -> Done:
    """`words` are the folder, and then any overrides."""
    if not words:
        raise Refusal(
            "resume needs a run's or a sweep's folder, such as outputs/runs/2025-01-31_12-00-00."
        )
    folder, overrides = Path(words[0]).expanduser().absolute(), words[1:]
    changes = dict(map(_change, overrides))
    order, finished = Order.read(folder), None
    if order is None:
        if (finished := _to_extend(folder, changes)) is None:
            return _finished(folder)
        order = order_of(finished)
    origin, jobs = order.origin, [Order.read(each) for each in folder.glob("[0-9]*")]
    digests = [each.digests for each in (order, *jobs) if each]
    for each in [*digests, *(record.digests for record in read_jobs(folder, origin.uid))]:
        check_unchanged(each, origin.directory)
    with contextlib.chdir(origin.directory):
        if order.config is None:
            return launch(
                [*order.words, *overrides, f"hydra.sweep.dir={quoted(str(folder))}"], origin
            )
        config = _changed(order.config, changes)
        _require_room(folder, read_plan(config).budget if "budget" in changes else None)
        if finished:
            Options.read(config)  # which may refuse, before anything is moved
            terminal.show_line(
                "earlier", f"result moved to {terminal.near(reopen(finished, order))}"
            )
        from pipeline.cli.alone import run_alone

        job = Job(origin, folder, order.choices, (*order.words, *overrides), order.number)
        return Done([run_alone(job, config.copy, PlotWorker(may_share=False))])


def _require_room(folder: Path, budget: int | None) -> None:
    """Before the order is written over. Each of several replicates has the whole budget."""
    order = Order.read(folder)
    if (
        budget
        and order
        and order.config
        and order.config["replicates"] == 1
        and has_answers(folder)
    ):
        entries = entries_in(folder / UNFINISHED / JOURNAL)
        if budget < (made := sum(len(each.rows) for each in entries if not each.reply.error)):
            raise Refusal(
                f"budget={budget} counts all the run's calls, and it has made {made:,}. Raise it."
            )


def _changed(config: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    config = copy.deepcopy(config)
    for key, value in changes.items():
        group, _, name = key.rpartition(".")
        (config.setdefault(group, {}) if group else config)[name] = value
    return config


def _to_extend(folder: Path, changes: dict[str, Any]) -> Record | None:
    """The record of a finished run that is given a larger budget. Refuses any other change to a result."""
    records = [each for each in _own_jobs(folder) if each.result and _differing(each, changes)]
    if not records:
        return None
    record, where = records[0], terminal.near(folder)
    before, after = (
        read_plan(each) for each in (record.settings, _changed(record.settings, changes))
    )
    reusing = f" with calls.reuse={where}, which learns from its calls"
    anew = f"Start a new run{reusing * (CALLS in (record.files or ()))}."
    if record.folder != folder or record.sweep or before.replicates > 1:
        raise Refusal(
            f"{where} is finished, and only a single run of one replicate can go on. {anew}"
        )
    if others := _differing(record, changes) - {"budget", "n", "audit.budget"}:
        raise Refusal(f"{where} is finished, so resume cannot change {min(others)}. {anew}")
    if not before.budget:
        raise Refusal(f"{where} is finished, and had no budget to raise. {anew}")
    if not (after.budget and after.budget > before.budget):
        raise Refusal(
            f"{where} is finished, with budget={before.budget}. It can go on only to a larger budget, which "
            f"counts the calls that it has made. {anew}"
        )
    if record.result and record.result.n >= after.n:
        raise Refusal(f"{where} has all its n={after.n:,} draws. Raise n as well as budget.")
    return record


def _differing(record: Record, changes: dict[str, Any]) -> set[str]:
    """The keys that would change its result."""
    had = dict(flattened(record.settings, with_null=True))
    return {
        key for key in changes.keys() - set(OF_NO_RESULT) if str(had.get(key)) != str(changes[key])
    }


def _change(word: str) -> tuple[str, Any]:
    key, _, value = word.lstrip("+").partition("=")
    if key not in FREE_KEYS:
        raise Refusal(
            f"resume cannot change {key}: start a new run for that. {nearest(key, FREE_KEYS)}"
        )
    try:
        return key, yaml.safe_load(value)
    except yaml.YAMLError:
        return key, value


def _finished(folder: Path) -> Done:
    results = [record.result_with_draws() for record in _own_jobs(folder) if record.result]
    if not results:
        raise Refusal(f"{folder} holds no run that was stopped. Name a folder under outputs/.")
    terminal.show_line("finished", f"{terminal.near(folder)} has nothing left to run.")
    return Done(results, is_sweep=not (folder / RECORD).exists())


def _own_jobs(folder: Path) -> list[Record]:
    """Without a run's earlier results."""
    records = read_jobs(folder)
    return [each for each in records if each.folder == folder] or records
