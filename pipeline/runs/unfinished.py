"""What a folder holds while its run or sweep is under way, so that `resume` can finish it."""

import contextlib
import itertools
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from pipeline.config.options import Origin
from pipeline.files import FINISHED, JOURNAL, REUSED, UNFINISHED, WORK, digest_of, write_text
from samplers import Refusal

_ORDER = "order.yaml"
OF_NO_RESULT = (
    *("workers", "processes", "dask", "plots", "save_draws", "calls.timeout", "calls.retries"),
    *("tracking.enabled", "tracking.experiment", "tracking.run_name"),
)
# None of these makes a kept answer untrue.
FREE_KEYS = (
    *OF_NO_RESULT,
    *("budget", "n", "audit.budget", "estimand.of", "estimand.on_failure", "target.on_failure"),
)


@dataclass(frozen=True)
class Order:
    """What was asked for: a job's resolved `config`, or a sweep's `words`."""

    origin: Origin
    words: list[str]
    config: dict[str, Any] | None = None
    choices: dict[str, str] = field(default_factory=dict)
    number: int | None = None
    digests: dict[str, str] = field(default_factory=dict)  # of the files that it read
    earlier_budgets: list[int] = field(default_factory=list)  # before `resume` raised it

    def write(self, folder: Path) -> None:
        origin = self.origin
        where = [
            str(origin.directory),
            list(map(str, origin.config_folders)),
            origin.uid,
            origin.main_name,
        ]
        text = yaml.safe_dump(vars(self) | {"origin": where}, sort_keys=False)
        write_text(folder / UNFINISHED / _ORDER, text)

    @classmethod
    def read(cls, folder: Path, home: str = UNFINISHED) -> "Order | None":
        """None if nothing there is unfinished. A project that has moved is taken to be here."""
        if not (path := folder / home / _ORDER).is_file():
            return None
        try:
            data = yaml.safe_load(path.read_bytes())
            directory, folders, uid, main_name = data["origin"]
            place = Path(directory) if Path(directory).is_dir() else Path.cwd()
            return cls(
                **data | {"origin": Origin(place, tuple(map(Path, folders)), uid, True, main_name)}
            )
        except (OSError, yaml.YAMLError, TypeError, KeyError, ValueError) as error:
            raise Refusal(
                f"{path} is damaged, so the run cannot be resumed. Start it anew."
            ) from error


@contextlib.contextmanager
def claimed(folder: Path, is_resumed: bool) -> Iterator[Path]:
    """The place for a run's order and journal, which no other process may use meanwhile.

    A new run never takes an earlier one's answers for its own, and never deletes them.
    """
    home = folder / UNFINISHED
    home.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(home / "lock", timeout=0).acquire()
    except Timeout:
        raise Refusal(
            f"{folder} is in use by a run that is still going. Wait, or stop it."
        ) from None
    with lock:
        if not is_resumed and (home / JOURNAL).exists():
            (aside := next_aside(folder) / UNFINISHED).mkdir(parents=True)
            for name in (_ORDER, JOURNAL, REUSED):
                with contextlib.suppress(FileNotFoundError):
                    (home / name).rename(aside / name)
        yield home


def next_aside(folder: Path) -> Path:
    """Where what an earlier run left in it goes."""
    places = (folder / f"earlier_{k}" for k in itertools.count(1))
    return next(place for place in places if not place.exists())


def keep_journal(folder: Path) -> None:
    """Of a finished run, with its order."""
    (folder / FINISHED).mkdir(exist_ok=True)
    shutil.copyfile(folder / UNFINISHED / _ORDER, folder / FINISHED / _ORDER)
    move_journal(folder / UNFINISHED, folder / FINISHED)


def move_journal(source: Path, destination: Path) -> None:
    """With the calls that its run reused."""
    for name in (REUSED, JOURNAL):
        with contextlib.suppress(FileNotFoundError):
            (source / name).replace(destination / name)


def is_unfinished(folder: Path) -> bool:
    return (folder / UNFINISHED / _ORDER).exists()


def has_answers(folder: Path) -> bool:
    return (path := folder / UNFINISHED / JOURNAL).exists() and path.stat().st_size > 0


def is_claimed(folder: Path) -> bool:
    """Whether a run is going on in it."""
    if not (path := folder / UNFINISHED / "lock").exists():
        return False
    try:
        with FileLock(path, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


def clear(folder: Path) -> None:
    for scratch in (folder / WORK, folder / UNFINISHED / REUSED):
        shutil.rmtree(scratch, ignore_errors=True)
    with contextlib.suppress(OSError):  # it stays if it holds anything else
        for name in (_ORDER, JOURNAL, "lock"):
            (folder / UNFINISHED / name).unlink(missing_ok=True)
        for partial in (folder / UNFINISHED).glob(".*.partial"):
            partial.unlink()
        (folder / UNFINISHED).rmdir()


def digests_of(files: Iterable[Path], directory: Path) -> dict[str, str]:
    """By path, which is relative to the working directory where it can be."""
    home, paths = directory.resolve(), sorted(file.resolve() for file in files)
    return {
        str(path.relative_to(home) if path.is_relative_to(home) else path): digest_of(path)
        for path in paths
    }


def check_unchanged(digests: dict[str, str], directory: Path) -> None:
    for name, digest in digests.items():
        path = directory / name
        if not path.is_file() or digest_of(path) != digest:
            raise Refusal(
                f"{path} has {'changed' if path.is_file() else 'gone'} since the run began, so the "
                "answers that were kept may not be this model's. Put the file back as it was, resume in "
                "the directory where the run began, or start a new run."
            )
