"""Which files in a folder are ours, to replace and to upload. All others are the user's."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from pipeline.folder import ARTIFACTS, CALLS, INPUTS, RECORD, SUMMARY, UNFINISHED, Record
from samplers import Refusal

_MARK = b"pipeline.launch.SweepStarted"  # in what Hydra saves of a config of ours
_HYDRAS, _MULTIRUN = ".hydra/hydra.yaml", "multirun.yaml"
CSV, COMPARISON, REPORT = "leaderboard.csv", "comparison.png", "report.html"
_NOT_IN_FORMAT_1 = (CALLS, SUMMARY, "failure.png", "reduction.png")


def files_of(record: Record) -> list[str]:
    """Those that its run wrote and that are still there, by their paths within its folder."""
    names = record.files
    if (
        names is None
    ):  # it kept no list, so only the copies that its config can name are surely its own
        copies = (
            path for group in record.choices for path in (record.folder / INPUTS / group).rglob("*")
        )
        names = [name for name in ARTIFACTS if name not in _NOT_IN_FORMAT_1]
        names += [path.relative_to(record.folder).as_posix() for path in copies]
    home = record.folder.resolve()
    return [
        n for n in names if (path := home / n).is_file() and path.resolve().is_relative_to(home)
    ]


def earlier_files(folder: Path) -> set[str]:
    """Those of an earlier run in the folder, which a new one replaces."""
    found = {CALLS} if (folder / UNFINISHED / "calls.jsonl").exists() else set()
    with contextlib.suppress(Refusal):
        found |= {RECORD, *files_of(Record.read(folder, with_result=False))}
    return found


def check_run_folder(folder: Path, names: Iterable[str] = ARTIFACTS) -> None:
    ours = earlier_files(folder) | ({_HYDRAS} if _is_marked(folder / _HYDRAS) else set())
    _refuse_any(folder, [name for name in (*names, _HYDRAS) if name not in ours], "run")


def check_sweep_folder(folder: Path) -> None:
    if not _is_marked(folder / _MULTIRUN):
        _refuse_any(
            folder, [CSV, COMPARISON, REPORT, _MULTIRUN, "optimization_results.yaml"], "sweep"
        )
    for job in folder.glob("[0-9]*"):
        if job.name.isdigit():
            _refuse_any(
                job,
                [] if _is_marked(job / _HYDRAS) or (job / RECORD).exists() else [_HYDRAS],
                "sweep",
            )


def _is_marked(path: Path) -> bool:
    """An empty one was cut short while it was written, and holds nothing to lose."""
    return path.is_file() and (_MARK in (text := path.read_bytes()) or not text)


def _refuse_any(folder: Path, names: list[str], kind: str) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise Refusal(
            f"{folder} is not a {kind} folder, or has files of your own: a {kind} would replace its "
            f"{taken[0]}. Move that, or choose another folder with hydra.{kind}.dir=FOLDER."
        )
