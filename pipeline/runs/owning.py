"""Which files in a folder are ours, to replace and to upload. All others are the user's."""

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path

from pipeline.files import ARTIFACTS, CALLS, INPUTS, JOURNAL, RECORD, SUMMARY, UNFINISHED
from pipeline.runs.folder import Record
from samplers import Refusal

# In what Hydra saves of a config of ours, whichever release wrote it.
_MARK = re.compile(rb"pipeline(\.cli)?\.launch\.SweepStarted")
_HYDRAS, _MULTIRUN = ("hydra.yaml", "config.yaml", "overrides.yaml"), "multirun.yaml"
CSV, COMPARISON, REPORT = "leaderboard.csv", "comparison.png", "report.html"
PROPOSALS = "proposals.png"
_NOT_IN_FORMAT_1 = (CALLS, SUMMARY, "failure.png", "reduction.png")


def files_of(record: Record) -> list[str]:
    """Those that its run wrote and that are still there, by their paths within its folder."""
    names = record.files
    if names is None:  # with no list, only the copies that its config can name are surely its own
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
    found = {CALLS} if (folder / UNFINISHED / JOURNAL).exists() else set()
    with contextlib.suppress(Refusal):
        found |= {RECORD, *files_of(Record.read(folder, with_result=False))}
    return found


def check_run_folder(folder: Path, names: Iterable[str] = ARTIFACTS) -> None:
    ours = earlier_files(folder)
    _refuse_any(folder, [name for name in names if name not in ours], "run")


def check_hydras_folder(folder: Path, subdir: str | None) -> None:
    """Where Hydra saves its copies of a job's config, which it does before the job begins."""
    if subdir and not _is_marked(folder / subdir / _HYDRAS[0]):
        _refuse_any(folder, [f"{subdir}/{name}" for name in _HYDRAS], "run")


def check_sweep_folder(folder: Path, jobs: Iterable[Path], subdir: str | None) -> None:
    """`jobs` are the folders in it that a job may get."""
    was_a_sweep = _is_marked(folder / _MULTIRUN) or any(map(_is_a_sweeps_job, folder.glob("*/")))
    if not was_a_sweep:
        _refuse_any(
            folder,
            [CSV, COMPARISON, PROPOSALS, REPORT, _MULTIRUN, "optimization_results.yaml"],
            "sweep",
        )
    for job in jobs:
        check_hydras_folder(job, subdir)


def _is_a_sweeps_job(folder: Path) -> bool:
    try:
        return Record.read(folder, with_result=False).sweep is not None
    except Refusal:
        return False


def _is_marked(path: Path) -> bool:
    """An empty one was cut short while it was written, and holds nothing to lose."""
    if not path.is_file():
        return (path.parent.parent / UNFINISHED).is_dir() and path.name == _HYDRAS[0]
    return bool(_MARK.search(text := path.read_bytes())) or not text


def _refuse_any(folder: Path, names: list[str], kind: str) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise Refusal(
            f"{folder} is not a {kind} folder, or has files of your own: a {kind} would replace its "
            f"{taken[0]}. Move that, or choose another folder with hydra.{kind}.dir=FOLDER."
        )
