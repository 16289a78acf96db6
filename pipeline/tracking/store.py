"""Opens the tracking store, whatever was done to it since the last run."""

import contextlib
import hashlib
import itertools
import logging
import os
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

import mlflow
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Experiment, Run
from mlflow.exceptions import MlflowException

from pipeline.files import atomically
from samplers import Refusal

UI_PORT = 5000
QUIET = {
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",  # or a server that is down costs four minutes
}

_LOCK_SECONDS = 90  # another process may be creating the store, on a busy machine
_BUSY_SECONDS = 4
_FIRST_ANSWER = "5"  # seconds
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_NAME_LENGTH, _PAGE = 200, 100
_CLASSIC = "workflowType=machine_learning"  # or else the UI opens its pages for language models


@contextlib.contextmanager
def unless_set(variables: dict[str, str]) -> Iterator[None]:
    """For a while only, since the user's own calls of MLflow may follow."""
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


class Store:
    """The one that MLflow has been told of, or else SQLite under `directory/outputs`."""

    def __init__(self, directory: Path) -> None:
        for name in ("alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.ERROR)
        is_told = mlflow.is_tracking_uri_set() or mlflow.active_run()
        self.uri = (
            mlflow.get_tracking_uri() if is_told else _sqlite_uri(directory / "outputs/mlflow.db")
        )
        self.home = (directory / "outputs").resolve()
        self.is_server = urlsplit(self.uri).scheme.partition("+")[0] not in _DATABASES
        if file := re.fullmatch(r"sqlite:///([^?]+)(\?.*)?", self.uri):
            # The working folder may have changed since, and artifacts lie beside their store.
            path = (directory / unquote(file[1])).resolve()
            self.uri, self.home = _sqlite_uri(path) + (file[2] or ""), path.parent
        with self._locked():
            if file:
                self._make_ready(path)
            self.client = MlflowClient(self.uri)
        if self.is_server:  # only this first question must be answered soon
            with unless_set({"MLFLOW_HTTP_REQUEST_TIMEOUT": _FIRST_ANSWER}):
                self.client.search_experiments(max_results=1)

    def named_experiment(self, name: str) -> str:
        if (found := self._experiment_named(name, {})).lifecycle_stage != "active":
            raise Refusal(f"the experiment {name} was deleted; restore it, or name another")
        return found.experiment_id

    def experiment(self, problem: str) -> str:
        """The id of the experiment for a problem, under any new name. A deleted one still blocks its name."""
        digest = _digest(problem)
        for found in self.client.search_experiments(filter_string=f"tags.problem = '{digest}'"):
            return found.experiment_id
        title = (
            problem if len(problem) <= _NAME_LENGTH else f"{problem[:_NAME_LENGTH]}... #{digest}"
        )
        for name in itertools.chain([title], (f"{title} ({k})" for k in itertools.count(2))):
            found = self._experiment_named(name, {"problem": digest})
            if found.lifecycle_stage == "active":
                return found.experiment_id
        raise AssertionError

    def runs_tagged(self, name: str, value: str) -> list[Run]:
        """In any experiment."""
        found, token = list[Run](), None
        while True:
            page = self.client.search_experiments(max_results=_PAGE, page_token=token)
            ids, later = [each.experiment_id for each in page], None
            while ids:
                found += (
                    runs := self.client.search_runs(
                        ids, f"tags.{name} = '{value}'", page_token=later
                    )
                )
                if not (later := runs.token):
                    break
            if not (token := page.token):
                return found

    def _experiment_named(self, name: str, tags: dict[str, str]) -> Experiment:
        if found := self.client.get_experiment_by_name(name):
            return found
        location = (self.home / "artifacts" / _digest(name)).as_uri()
        tags = tags | {"mlflow.experimentKind": "custom_model_development"}
        try:
            with self._locked():
                made = self.client.create_experiment(
                    name, None if self.is_server else location, tags
                )
        except MlflowException:  # another process may just have made it
            if found := self.client.get_experiment_by_name(name):
                return found
            raise
        return self.client.get_experiment(made)

    def link(self, page: str, port: int = UI_PORT) -> str:
        """To a page of the UI, which may end in a query."""
        parts = urlsplit(self.uri)
        base = f"http://127.0.0.1:{port}"
        if parts.scheme in ("http", "https"):
            base = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        return f"{base}/#/{page}{'&' if '?' in page else '?'}{_CLASSIC}"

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
                has_moved = ours and (self.home / f"artifacts{ours[1]}").is_dir()
                if ours and has_moved and (new := here + ours[1]) != old:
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


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def _sqlite_uri(path: Path) -> str:
    return "sqlite:///" + path.as_posix().replace("%", "%25").replace("?", "%3F")
