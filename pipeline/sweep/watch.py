"""One progress bar for a sweep. It counts folders, since the jobs may run on other machines."""

import threading
from pathlib import Path

from pipeline import terminal
from pipeline.config import Origin
from pipeline.folder import RECORD


class Watch:
    """`is_preset` says that an experiment, and not the command, made it a sweep."""

    def __init__(self, folder: Path, origin: Origin, jobs: int, is_preset: bool) -> None:
        self.folder, self.origin, self.jobs, self.is_preset = folder, origin, jobs, is_preset
        self.over = threading.Event()
        self.thread = threading.Thread(target=self._follow, daemon=True)

    def __enter__(self) -> "Watch":
        self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.over.set()
        self.thread.join()

    def _follow(self) -> None:
        with terminal.progress(True) as advance:
            while not self.over.wait(0.5):
                advance("jobs", sum(1 for _ in self.folder.glob(f"*/{RECORD}")), self.jobs)
