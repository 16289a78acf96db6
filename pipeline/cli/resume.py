"""`python -m pipeline resume FOLDER`: finishes a run or a sweep that was stopped."""

import contextlib
from pathlib import Path
from typing import Any

import yaml

from pipeline import terminal
from pipeline.cli.launch import launch
from pipeline.config.options import Job
from pipeline.config.overrides import quoted
from pipeline.files import RECORD
from pipeline.runs.folder import Done, read_jobs
from pipeline.runs.plot_worker import PlotWorker
from pipeline.runs.unfinished import FREE_KEYS, Order, check_unchanged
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
    if (order := Order.read(folder)) is None:
        return _finished(folder)
    origin, jobs = order.origin, [Order.read(each) for each in folder.glob("[0-9]*")]
    digests = [each.digests for each in (order, *jobs) if each]
    for each in [*digests, *(record.digests for record in read_jobs(folder, origin.uid))]:
        check_unchanged(each, origin.directory)
    with contextlib.chdir(origin.directory):
        if order.config is None:
            return launch(
                [*order.words, *overrides, f"hydra.sweep.dir={quoted(str(folder))}"], origin
            )
        for key, value in changes.items():
            group, _, name = key.rpartition(".")
            (order.config[group] if group else order.config)[name] = value
        from pipeline.cli.alone import run_alone

        job = Job(origin, folder, order.choices, (*order.words, *overrides), order.number)
        return Done([run_alone(job, order.config.copy, PlotWorker(may_share=False))])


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
    results = [record.result_with_draws() for record in read_jobs(folder) if record.result]
    if not results:
        raise Refusal(f"{folder} holds no run that was stopped. Name a folder under outputs/.")
    terminal.show_line("finished", f"{terminal.near(folder)} has nothing left to run.")
    return Done(results, is_sweep=not (folder / RECORD).exists())
