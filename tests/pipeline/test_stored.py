"""What users stored with a release, as that release wrote it."""

import contextlib
import json
import pkgutil
import shutil
import sqlite3
from pathlib import Path

import pytest

from pipeline.command import main
from pipeline.folder import Record
from pipeline.tracking.store import Store
from tests.conftest import ROOT
from tests.harness import assert_estimates

STORED = ROOT / "tests/pipeline/stored"


@pytest.fixture
def outputs(here):
    """A tracked run of a Python model. Its store is kept as the SQL that makes it."""
    shutil.copytree(STORED / "format_1_tracked", here / "outputs")
    with contextlib.closing(sqlite3.connect(here / "outputs/mlflow.db")) as database:
        database.executescript((here / "outputs/mlflow.sql").read_text())
    return here / "outputs"


def test_a_folder_with_a_fit_opens_whole(run, here):
    stored = shutil.copytree(STORED / "format_1", here / "stored")
    result = Record.read(stored).result
    assert result.to_dict().items() >= json.loads((stored / "result.json").read_text()).items()
    assert run("repeat", "stored").problem == result.problem
    assert_estimates(
        run("repeat", "stored", "proposal=fitted", "proposal.file=stored"), 0.0022227950662
    )


def test_a_folder_with_a_model_repeats_its_numbers(run, outputs):
    stored, again = Record.read(outputs / "runs/model").result, run("repeat", "outputs/runs/model")
    assert (again.problem, again.n, again.verdict) == (stored.problem, stored.n, stored.verdict)
    assert (again.estimate, again.std_error) == pytest.approx(
        (stored.estimate, stored.std_error), rel=1e-12
    )


def test_a_store_opens_whole_and_takes_new_runs(run, here, outputs):
    stored, client = Record.read(outputs / "runs/model").result, Store(here).client
    logged = client.get_run(stored.mlflow_run_id)
    assert logged.data.metrics["estimate"] == stored.estimate
    saved = Path(client.download_artifacts(stored.mlflow_run_id, "result.json", str(here)))
    assert json.loads(saved.read_bytes())["estimate"] == stored.estimate
    assert main(["log", "outputs/runs"]) == 0
    again = run("repeat", "outputs/runs/model", "tracking.enabled=true")
    found = {each.info.run_id for each in client.search_runs([logged.info.experiment_id])}
    assert found == {stored.mlflow_run_id, again.mlflow_run_id}


def test_every_released_target_path_is_still_there():
    paths = (STORED / "format_1_targets.txt").read_text().split()
    paths += ["samplers.methods.accepting.Trial", "samplers.methods.base.Sampler"]
    assert all(callable(pkgutil.resolve_name(path)) for path in [*paths, "samplers.blocks.Block"])
