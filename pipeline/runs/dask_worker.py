"""Runs a model's task on a Dask worker, and ends what it started if the run goes away."""

import threading
from collections.abc import Callable
from typing import Any

from samplers.model.children import GLANCE, end_marked, own_mark
from samplers.model.processes import Process

_of_this_thread = threading.local()


def hosted(isolates: bool, task: Callable[..., Any], *args: Any) -> Any:
    """If it `isolates` the task, that runs in a process which this thread keeps for the purpose."""
    import distributed

    worker, mark, is_over = distributed.get_worker(), own_mark(), threading.Event()
    state = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not is_over.wait(GLANCE):
            if state.state == "cancelled":
                end_marked(mark)

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        return _own_process().run(task, *args) if isolates else task(*args)
    finally:
        is_over.set()
        watcher.join()


def _own_process() -> Process:
    if not hasattr(_of_this_thread, "process"):
        import multiprocessing

        # A daemon may start no process, lest that outlive it. Ours ends when its parent does.
        multiprocessing.current_process().daemon = False
        _of_this_thread.process = Process(own_mark())
    return _of_this_thread.process
