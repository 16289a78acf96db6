"""Keeps what a solver prints, when a Python model starts one, off the terminal."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def printing_to(path: Path) -> Iterator[None]:
    """Both streams of this process and of all that it starts. Our own `sys.stderr` stays where it was.

    The file is removed if nothing was printed.
    """
    _flush()
    saved, errors = [os.dup(1), os.dup(2)], sys.stderr
    with (
        path.open("ab") as file,
        open(saved[1], "w", 1, errors.encoding, "replace", closefd=False) as own,
    ):
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
        sys.stderr = own
        try:
            yield
        finally:
            _flush()
            sys.stderr = errors
            for stream, copy in enumerate(saved, start=1):
                os.dup2(copy, stream)
            if not path.stat().st_size:
                path.unlink()
    for copy in saved:
        os.close(copy)


def _flush() -> None:
    """Compiled code has buffers of its own."""
    with contextlib.suppress(OSError, TypeError, AttributeError):
        sys.stdout.flush()
        sys.stderr.flush()
        ctypes.CDLL(None).fflush(None)
