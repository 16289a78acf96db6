"""Worker processes, each of which may crash without harm to the rest, and none outlives its run."""

import faulthandler
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

_GLANCE = 0.2  # seconds between a worker's looks at whether its run is still there


class Processes(Executor):
    """A pool of pools of one process each, so that a crash breaks only the task that caused it."""

    def __init__(self, count: int) -> None:
        self.threads, self.is_over = ThreadPoolExecutor(count), False
        self.started: list[Any] = []
        self.idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for _ in range(count):
            self.idle.put(self._start())

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self.threads.submit(self._run, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self.is_over = True
        self.threads.shutdown(wait=False, cancel_futures=True)
        for worker in self.started:
            worker.shutdown(wait=False, kill_workers=True)

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor  # which never imports a user's script

        worker = ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),))
        worker.submit(int)  # so that it starts up now, and not when it is first needed
        self.started.append(worker)
        return worker

    def _run(self, fn: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        worker = self.idle.get()
        try:
            return worker.submit(fn, *args, **kwargs).result()
        except BrokenExecutor:
            if not self.is_over:
                self.started.remove(worker)
                worker = self._start()
            raise
        finally:
            self.idle.put(worker)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the run, and end when it does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_GLANCE)
        os._exit(1)

    faulthandler.disable()  # a crash is reported as a failed call
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch, daemon=True).start()
