"""Notices a Python function that writes the same file in two workers, as a solver's wrapper may."""

import contextlib
import functools
import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

_MOST_PATHS, _FIRST_ALONE = 1000, 2


@dataclass
class Written:
    """The files that one worker has written afresh. One that is only added to mixes nothing up."""

    host: str
    pid: int
    paths: set[str] = field(default_factory=set)


_watching: list[Written] = []


@contextlib.contextmanager
def watching_writes() -> Iterator[Written]:
    """On a worker that makes one call at a time."""
    _listen()
    _watching.append(written := Written(platform.node(), os.getpid()))
    try:
        yield written
    finally:
        _watching.pop()


@functools.cache
def _listen() -> None:
    def hear(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and _watching and details[2] & os.O_TRUNC:
            with contextlib.suppress(TypeError, OSError):  # a descriptor has no path
                path = os.path.abspath(os.fsdecode(details[0]))
                if os.path.isfile(path) or not os.path.exists(path):
                    _watching[-1].paths.add(path)

    sys.addaudithook(hear)


@dataclass
class Scratch:
    """`clash` is the first file that two workers on one machine have both written."""

    writers: dict[tuple[str, str], int] = field(default_factory=dict)
    tasks: int = 0
    clash: str | None = None

    @property
    def is_early(self) -> bool:
        """Whether calls are still to be made one at a time, so that a clash would do no harm."""
        return self.tasks < _FIRST_ALONE

    @property
    def has_mixed(self) -> bool:
        return self.clash is not None and self.tasks > _FIRST_ALONE

    def add(self, written: Written | None) -> bool:
        """Says whether this is what shows a clash."""
        if written is None or self.clash:
            return False
        self.tasks += 1
        for path in sorted(written.paths) if len(self.writers) < _MOST_PATHS else ():
            if self.writers.setdefault((written.host, path), written.pid) != written.pid:
                self.clash = path
                return True
        return False
