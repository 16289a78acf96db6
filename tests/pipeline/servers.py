"""Real servers on 127.0.0.1, for as long as a test needs them."""

import contextlib
import socket
import subprocess
import sys
import time

HOST = "127.0.0.1"


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def python_process(*words, cwd, port=None):
    """Runs until the block ends. With a `port`, the block starts once that answers."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *words], cwd=cwd, **quiet) as process:
        try:
            deadline = time.monotonic() + 120
            while port and not _answers(port):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            yield process
        finally:
            process.terminate()


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
