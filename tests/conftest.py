import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["PYTHONPATH"] = str(ROOT)
os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
for name in ("TRACKING_URI", "EXPERIMENT_NAME", "EXPERIMENT_ID", "RUN_ID", "RUN_CONTEXT"):
    os.environ.pop(f"MLFLOW_{name}", None)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the garbage collector from walking the libraries' objects again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def quiet_floats():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(scope="session")
def copy_an_empty_store(tmp_path_factory):
    """MLflow takes seconds to create one. The tests that start the real command still have it do so."""
    from pipeline.tracking import store

    store._create(empty := tmp_path_factory.mktemp("store") / "mlflow.db")
    return lambda path: shutil.copyfile(empty, path)


@pytest.fixture
def here(tmp_path, monkeypatch, copy_an_empty_store):
    """An empty working directory."""
    monkeypatch.setattr("pipeline.tracking.store._create", copy_an_empty_store)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(here):
    """`pipeline.run` into the folder `out`, without plots or tracking unless the words ask."""
    import pipeline

    quick = ["plots=false", "tracking.enabled=false", "hydra.run.dir=out", "hydra.sweep.dir=out"]
    return lambda *words: pipeline.run(
        [*words[:2], *quick, *words[2:]] if words[0] == "repeat" else [*quick, *words]
    )


@pytest.fixture
def command(here):
    """The real command, in a process of its own."""

    def call(*words, cwd=here, env=None, **options):
        done = subprocess.run(
            [sys.executable, "-m", "pipeline", *words],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            capture_output=True,
            text=True,
            timeout=300,
            **options,
        )
        assert "Traceback" not in done.stdout + done.stderr, done.stderr
        return done

    return call
