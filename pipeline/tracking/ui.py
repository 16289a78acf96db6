"""`python -m pipeline ui`: MLflow's own UI on this folder's store, for this machine only."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pipeline.tracking.store import QUIET, UI_PORT, Store, unless_set
from samplers import Refusal
from samplers.core import settings

_HOST = "127.0.0.1"


def serve(port_text: str = str(UI_PORT)) -> int:
    port = settings.integer("the port", port_text, most=65535)
    with unless_set(QUIET):
        store = Store(Path.cwd())
    newest = store.client.search_experiments(max_results=1, order_by=["creation_time DESC"])
    link = store.link(f"experiments/{newest[0].experiment_id if newest else 0}/runs", port)
    if store.is_server:
        print(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {link}")
        return 0
    if _answers(port):
        raise Refusal(
            f"Port {port} is in use. If that is not MLflow: python -m pipeline ui {port + 1}"
        )
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri]
    command += ["--host", _HOST, "--port", str(port), "--workers", "1", "--no-serve-artifacts"]
    command += ["--default-artifact-root", (store.home / "artifacts").as_uri()]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting MLflow...", flush=True)
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                print(f"The runs are at {link}\nPress Ctrl-C to stop.", flush=True)
            server.wait()
        except KeyboardInterrupt:
            server.terminate()
            return 0
        log.seek(0)
        raise Refusal(f"MLflow stopped: {log.read()[-400:].strip()}")


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
