"""The names of a run's files, and how a file is written so that it is never left half done."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from samplers import Refusal
from samplers.core.errors import inert

RESULT, RECORD, CONFIG, FIT = "result.json", "run.json", "config.yaml", "proposal.json"
DRAWS, REPLICATES, INPUTS = "draws.parquet", "replicates.parquet", "inputs"
CALLS, SUMMARY, UNFINISHED = "calls.parquet", "summary.csv", ".unfinished"
JOURNAL, FINISHED = "calls.jsonl", ".finished"  # a run on a budget keeps its journal, to go on from
REUSED = "reused"  # beside the journal, the files that `calls.reuse` named
# Of a program, the folders of the calls that are kept and of those under way; of Python, what it printed.
PROGRAM_CALLS, WORK, PRINTED = "program_calls", f"{UNFINISHED}/work", "model_output.txt"
POINTWISE = "log_likelihood.npz"  # equally weighted draws, with that of each observation
ESTIMATES, CURVE = "estimates.csv", "estimates"  # the table and the plot of several quantities
PLOTS = (
    *("convergence", "draws", "method", "reduction", "weights"),
    *("proposal", "tuning", "failure", "replicates"),
)
ARTIFACTS = (
    RESULT,
    RECORD,
    CONFIG,
    FIT,
    DRAWS,
    REPLICATES,
    CALLS,
    SUMMARY,
    *(f"{name}.png" for name in PLOTS),
)


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


class CutShort(Refusal):
    """The machine stopped a job, which `resume` may yet finish: the disk was full, or a worker died."""


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def for_a_sheet(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    return "'" * (value.lstrip()[:1] in tuple("=+-@")) + inert(value)


def to_json(data: Any, indent: int | None = 2) -> str:
    """Strict JSON. An infinite setting is written as the text `inf`, as a config may have it."""
    strict = json.loads(
        json.dumps(data, default=str), parse_constant=lambda word: word.lower()[:-5] or None
    )
    return json.dumps(strict, indent=indent, ensure_ascii=False, allow_nan=False) + "\n"
