"""SIGTERM, as a scheduler sends it at its time limit, stops a run as Ctrl-C does."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


class Terminated(KeyboardInterrupt):
    pass


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Unless the caller has a handler of its own."""
    with _handled(signal.SIG_DFL, _stop):
        yield


@contextlib.contextmanager
def finishing() -> Iterator[None]:
    """What is being saved is saved, whatever SIGTERM comes meanwhile."""
    with _handled(_stop, _wait):
        yield


def _stop(*_: Any) -> None:
    signal.signal(signal.SIGTERM, _wait)  # a wrapper may pass the signal on a second time
    raise Terminated


def _wait(*_: Any) -> None:
    pass


@contextlib.contextmanager
def _handled(expected: Any, handler: Any) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    if is_ours := is_main and signal.getsignal(signal.SIGTERM) == expected:
        signal.signal(signal.SIGTERM, handler)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, expected)
