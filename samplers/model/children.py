"""Ends the processes that a call or a run has started, however they were started.

A *mark* is the name of an environment variable. A process that has it hands it on to its descendants, even
to those that leave its group or outlive it. As a script, this file waits for one process to end and then ends
those with a mark, so it imports nothing of ours.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator

GLANCE = 0.2  # seconds between looks at whether a process is still there
_SWEEPS = 5  # since one may start another while it is being ended
_of_this_thread = threading.local()


def new_mark() -> str:
    return f"PROPOSAL_LAB_{uuid.uuid4().hex.upper()}"


def own_mark() -> str:
    """That of this thread, which makes one call at a time."""
    return vars(_of_this_thread).setdefault("mark", new_mark())


def end_marked(mark: str) -> None:
    """Kill every other process that has this mark, with its descendants."""
    import psutil

    for _ in range(_SWEEPS):
        found = set()
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                # The tracker ends by itself, once it has freed the workers' semaphores.
                if mark in process.environ() and "resource_tracker" not in str(process.cmdline()):
                    found |= {process, *process.children(recursive=True)}
        if not (found := {each for each in found if each.pid != os.getpid()}):
            return
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.kill()


def is_running(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


@contextlib.contextmanager
def ended_with_the_run(stopped_by: type[BaseException]) -> Iterator[None]:
    """What is started within it is ended if this process is killed there, or `stopped_by` such an error."""
    mark, nowhere = new_mark(), subprocess.DEVNULL
    watcher = subprocess.Popen(
        [sys.executable, "-P", __file__, str(os.getpid()), mark],
        stdin=nowhere,
        stdout=nowhere,
        stderr=nowhere,
        start_new_session=True,
    )
    os.environ[mark] = "1"
    try:
        yield
    except stopped_by:
        end_marked(mark)
        raise
    finally:
        del os.environ[mark]
        watcher.kill()
        watcher.wait()


if __name__ == "__main__":
    while is_running(int(sys.argv[1])):
        time.sleep(GLANCE)
    end_marked(sys.argv[2])
