"""Finds the files that `calls.reuse` names, and tells whether a run's folder is of this same model."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.build import Builder, functions_of
from pipeline.files import CALLS, JOURNAL, RECORD, UNFINISHED, digest_of
from pipeline.programs.program import Program
from pipeline.reading.reused_calls import fingerprints_of
from samplers import Refusal
from samplers.core import settings
from samplers.methods.problem import Problem
from samplers.model.function import Function


class Source(NamedTuple):
    label: str  # as the user wrote it
    file: Path


def fingerprints_for(builder: Builder, problem: Problem) -> dict[str, str]:
    """For each function, a digest of all that its answers depend on; and the names of the `inputs`."""
    found = {"inputs": " ".join(problem.target.columns)}
    for function in functions_of(problem):
        program = function.code if isinstance(function.code, Program) else None
        words = [each.text for each in program.command[1:]] if program else []
        outputs = [str(each) for each in program.outputs] if program else []
        about = [
            function.name,
            function.params,
            words,
            outputs,
            sorted(_digests(builder, function)),
        ]
        text = json.dumps(about, sort_keys=True, default=str)
        found[function.setting] = hashlib.sha256(text.encode()).hexdigest()
    return found


def sources_of(builder: Builder, problem: Problem, fingerprints: dict[str, str]) -> list[Source]:
    """With a table of calls that was given as `proposal.file`."""
    given = (builder.config.get("calls") or {}).get("reuse")
    named: Any = given if settings.is_list(given) else [given] * (given is not None)
    found = [Source(e.path.name, e.path) for e in builder.inputs.pop(("calls", "reuse"), [])]
    if not functions_of(problem):
        if named:
            raise Refusal(
                "calls.reuse needs a model, and this run has only formulas. Set calls.reuse=null."
            )
        return []
    for text in map(str, named):
        path = builder.find("calls.reuse", text, may_be_a_folder=True)
        if not (files := _files_in(path) if path.is_dir() else [path]):
            raise Refusal(
                f"calls.reuse={text} holds no calls. A run keeps them if it has a budget."
            )
        if path.is_dir() and not all(
            _is_of_this_model(each, builder, problem, fingerprints) for each in files
        ):
            raise Refusal(
                f"calls.reuse={text}: the model has changed since that run, in its files, its params or its "
                f"command. Leave that folder out. If it gives the same answers, name the folder's {CALLS} "
                "itself, which is then tested."
            )
        found += [Source(text, each) for each in files]
    return found


def _files_in(folder: Path) -> list[Path]:
    """Where a run's folder has its calls, or each job of a sweep's. The journal is the more recent."""
    for name in (f"{UNFINISHED}/{JOURNAL}", CALLS):
        if (folder / name).is_file() and (folder / name).stat().st_size:
            return [folder / name]
    return [file for job in sorted(folder.glob("[0-9]*/")) for file in _files_in(job)]


def _is_of_this_model(file: Path, builder: Builder, problem: Problem, ours: dict[str, str]) -> bool:
    """A folder that has no fingerprints tells only the digests of its files."""
    functions = functions_of(problem)
    if theirs := fingerprints_of(file):
        return any(theirs.get(each.setting) == ours[each.setting] for each in functions)
    record = file.parent / RECORD
    known = json.loads(record.read_bytes()).get("digests") if record.is_file() else None
    return not known or all(_digests(builder, each) <= set(known.values()) for each in functions)


def _digests(builder: Builder, function: Function) -> set[str]:
    """Of the files that a function is made of."""
    group, keys = (
        function.setting.partition(".")[0],
        ("function", "model", "gradient", "data", "program"),
    )
    named = [used for key in keys for used in builder.inputs.get((group, key), [])]
    return {digest_of(file) for used in named for file in used.files}
