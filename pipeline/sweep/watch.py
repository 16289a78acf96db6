"""One progress bar for a sweep. It counts folders, since the jobs may run on other machines."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from pipeline import terminal
from pipeline.files import RECORD


@contextlib.contextmanager
def watched(folder: Path, jobs: int) -> Iterator[None]:
    def follow() -> None:
        with terminal.progress(True) as advance:
            while not is_over.wait(0.5):
                advance("jobs", sum(1 for _ in folder.glob(f"*/{RECORD}")), jobs, None)

    is_over, thread = threading.Event(), threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
