"""Real servers on 127.0.0.1, for as long as a test needs them."""

import contextlib
import select
import socket
import socketserver
import subprocess
import sys
import threading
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


@contextlib.contextmanager
def slow_proxy(port, word, seconds):
    """The port of a way to that server on which a request that holds `word` is held up."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection((HOST, port)) as server, contextlib.suppress(OSError):
                other = {self.request: server, server: self.request}
                while data := (source := select.select(other, [], [])[0][0]).recv(2**16):
                    time.sleep(seconds * (data.startswith(b"PUT") and word in data))
                    other[source].sendall(data)

    with socketserver.ThreadingTCPServer((HOST, 0), Relay) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield proxy.server_address[1]
        proxy.shutdown()


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
