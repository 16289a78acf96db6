"""Ends a launcher's workers with their sweep, on any machine that shares its folder."""

import contextlib
import os
import signal
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.files import UNFINISHED

_GLANCE = 0.5  # seconds between a worker's looks
_followed: set[int] = set()


@dataclass
class Lease:
    """While the sweep goes on, its folder holds a file with the lease's name."""

    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    name: str = field(default_factory=lambda: f"lease-{uuid.uuid4().hex[:12]}")
    file: Path | None = None

    @contextlib.contextmanager
    def granted(self, folder: Path) -> Iterator[None]:
        for earlier in (folder / UNFINISHED).glob("lease-*"):
            earlier.unlink()
        self.file = folder / UNFINISHED / self.name
        self.file.touch()
        try:
            yield
        finally:
            self.file.unlink(missing_ok=True)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """In a worker, the process ends when the lease does. Its job's answers are on disk already."""
        is_near, is_over = socket.gethostname() == self.host, threading.Event()
        if (
            is_near
            and os.getpid() != self.pid
            and self.pid not in _followed
            and _is_alive(self.pid)
        ):
            _followed.add(self.pid)  # an idle worker must end too, if the sweep is killed
            threading.Thread(target=_follow, args=(self.pid,), daemon=True).start()
        if not (is_near and os.getpid() == self.pid):
            self._require()
            threading.Thread(target=self._watch, args=(is_over,), daemon=True).start()
        try:
            yield
        finally:
            is_over.set()

    def _watch(self, is_over: threading.Event) -> None:
        while not is_over.wait(_GLANCE):
            self._require()

    def _require(self) -> None:
        if self.file and not self.file.exists():
            _end()


def _follow(pid: int) -> None:
    while _is_alive(pid):
        time.sleep(_GLANCE)
    _end()


def _is_alive(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _end() -> None:
    os._exit(128 + signal.SIGTERM)
