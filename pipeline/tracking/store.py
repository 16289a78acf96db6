"""Opens the tracking store, whatever was done to it since the last run."""

import contextlib
import hashlib
import itertools
import json
import logging
import os
import re
import sqlite3
import tempfile
from pathlib import Path
from urllib.parse import quote, urlsplit

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from pipeline.folder import atomically

UI_PORT = 5000
_LOCK_SECONDS = 90  # another process may be creating the store, on a busy machine
_BUSY_SECONDS = 4
_NAME_LENGTH = 200
_CLASSIC = "workflowType=machine_learning"  # or else the UI opens its pages for language models


class Store:
    """The server in `MLFLOW_TRACKING_URI`, or else SQLite under `directory/outputs`."""

    def __init__(self, directory: Path) -> None:
        for name in ("alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.ERROR)
        self.home = (directory / "outputs").resolve()
        self.given = os.environ.get("MLFLOW_TRACKING_URI")
        self.uri = self.given or _sqlite_uri(self.home / "mlflow.db")
        self.is_server = urlsplit(self.uri).scheme not in ("sqlite", "postgresql", "mysql")
        with self._locked():
            if not self.given:
                self._make_ready(self.home / "mlflow.db")
            self.client = MlflowClient(self.uri)

    def experiment(self, problem: str) -> str:
        """The id of the experiment for a problem. One that was deleted still blocks its name."""
        digest = hashlib.sha256(problem.encode()).hexdigest()[:10]
        title = (
            problem if len(problem) <= _NAME_LENGTH else f"{problem[:_NAME_LENGTH]}... #{digest}"
        )
        location = None if self.is_server else (self.home / "artifacts" / digest).as_uri()
        for name in itertools.chain([title], (f"{title} ({k})" for k in itertools.count(2))):
            if (found := self.client.get_experiment_by_name(name)) is None:
                try:
                    with self._locked():
                        tags = {"mlflow.experimentKind": "custom_model_development"}
                        return self.client.create_experiment(name, location, tags)
                except MlflowException:  # another process may just have made it
                    if (found := self.client.get_experiment_by_name(name)) is None:
                        raise
            if found.lifecycle_stage == "active":
                return found.experiment_id
        raise AssertionError

    def link(self, experiments: list[str], runs: list[str], port: int = UI_PORT) -> str:
        """To one run, to the comparison of several, or with none to an experiment's list."""
        parts = urlsplit(self.uri)
        base = f"http://127.0.0.1:{port}"
        if parts.scheme in ("http", "https"):
            base = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        if len(runs) > 1:
            lists = [
                quote(json.dumps(ids, separators=(",", ":")), safe=",")
                for ids in (runs, experiments)
            ]
            return f"{base}/#/compare-runs?runs={lists[0]}&experiments={lists[1]}&{_CLASSIC}"
        page = f"{base}/#/experiments/{experiments[0]}/runs"
        return f"{page}/{runs[0]}" if runs else f"{page}?{_CLASSIC}"

    def _locked(self) -> contextlib.AbstractContextManager[object]:
        if self.is_server:
            return contextlib.nullcontext()
        self.home.mkdir(parents=True, exist_ok=True)
        return FileLock(self.home / ".mlflow.lock", timeout=_LOCK_SECONDS)

    def _make_ready(self, path: Path) -> None:
        if not path.exists() or path.stat().st_size == 0:
            _create(path)
        with contextlib.closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as database, database:
            database.execute("BEGIN IMMEDIATE")  # fails soon if it is locked, as MLflow would not
            # MLflow keeps absolute paths, which a move of the project's folder leaves behind.
            here = (self.home / "artifacts").as_uri()
            for (old,) in database.execute("SELECT artifact_location FROM experiments").fetchall():
                ours = re.fullmatch(r"file:.*/artifacts(/[0-9a-f]{10})", old)
                if ours and (new := here + ours[1]) != old:
                    for table, column in (
                        ("experiments", "artifact_location"),
                        ("runs", "artifact_uri"),
                    ):
                        database.execute(
                            f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (old, new)
                        )


def _create(path: Path) -> None:
    """Build the schema elsewhere and move it in whole, so that a kill leaves no half of a store."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        draft = Path(scratch, "mlflow.db")
        MlflowClient(_sqlite_uri(draft)).search_experiments(max_results=1)
        with atomically(path) as partial, contextlib.closing(sqlite3.connect(draft)) as database:
            database.execute("VACUUM INTO ?", (str(partial),))


def _sqlite_uri(path: Path) -> str:
    return "sqlite:///" + path.as_posix().replace("%", "%25").replace("?", "%3F")
