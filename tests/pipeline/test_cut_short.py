"""A sweep keeps what it finished, and a run touches no file but its own."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from pipeline.cli.command import main
from pipeline.runs import job
from pipeline.tracking.store import Store
from samplers import Refusal

# The job with k=2 tells its process id and waits, for as long as the file `hold` is there.
MODEL = """
import os, pathlib, time

def f(x, k):
    with open("calls", "a") as calls:
        calls.write(f"{k}\\n")
    while k == 2 and os.path.exists("hold"):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        time.sleep(0.1)
    return k * x
"""
PLAIN = ["target=scipy", "target.name=uniform", "method=monte_carlo", "n=200", "plots=false"]
SWEEP = ["-m", *PLAIN, "estimand.function=m.py:f", "estimand.params.k=1,2,3", "hydra.sweep.dir=out"]
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def logged(here):
    client = Store(here).client
    return client.search_runs([each.experiment_id for each in client.search_experiments()])


@pytest.mark.parametrize(
    ("launcher", "victim", "sent", "status"),
    [
        ([], "sweep", signal.SIGTERM, 143),
        pytest.param(JOBLIB, "job", signal.SIGKILL, 1, marks=pytest.mark.slow),
        pytest.param(JOBLIB, "sweep", signal.SIGKILL, -9, marks=pytest.mark.slow),
        pytest.param(
            ["hydra/launcher=submitit_local"], "job", signal.SIGKILL, 1, marks=pytest.mark.slow
        ),
        pytest.param(
            ["hydra/launcher=submitit_local"], "sweep", signal.SIGTERM, 143, marks=pytest.mark.slow
        ),
    ],
)
def test_a_sweep_that_is_cut_short(here, command, launcher, victim, sent, status):
    (here / "m.py").write_text(MODEL)
    (here / "hold").touch()
    is_tracked = sent == signal.SIGTERM  # MLflow reads only the folders, whatever ended the jobs
    words = [sys.executable, "-m", "pipeline", *SWEEP, *launcher, f"tracking.enabled={is_tracked}"]
    done = 2 if launcher else 1
    with open("log", "w") as log, subprocess.Popen(words, stdout=log, stderr=log) as sweep:
        try:
            wait_for(
                lambda: (
                    any(here.glob("*.pid")) and len(list(here.glob("out/*/result.json"))) == done
                )
            )
            wait_for(lambda: len(list(here.glob("out/*/.unfinished"))) == 1)
            workers = psutil.Process(sweep.pid).children(recursive=True)
            os.kill(sweep.pid if victim == "sweep" else int(next(here.glob("*.pid")).stem), sent)
            assert sweep.wait(120) == status
            wait_for(lambda: all(map(is_gone, workers)))
        finally:
            (here / "hold").unlink()
            sweep.kill()
    if status > 0:
        shown = (here / "log").read_text()
        assert "resume out" in shown and "Traceback" not in shown
        assert len(pd.read_csv("out/leaderboard.csv")) == done
        assert not is_tracked or len(logged(here)) == done
    (here / "calls").unlink()
    assert command("resume", "out").returncode == 0
    assert set((here / "calls").read_text().split()) == ({"2"} if launcher else {"2", "3"})
    assert len(pd.read_csv("out/leaderboard.csv")) == 3
    assert not is_tracked or len(logged(here)) == 3


def test_a_disk_that_fills(here, monkeypatch, capsys):
    (here / "m.py").write_text(MODEL)
    write = job.Record.write

    def until_full(record, **how):
        if record.number:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(record, **how)

    with monkeypatch.context() as patch:
        patch.setattr(job.Record, "write", until_full)
        assert main(SWEEP) == 1
    assert "Only 1 of the sweep's 3 jobs" in capsys.readouterr().err
    assert len(pd.read_csv("out/leaderboard.csv")) == len(logged(here)) == 1
    assert main(["resume", "out"]) == 0 and len(logged(here)) == 3


def test_files_of_ones_own_in_the_runs_folder(run, here):
    (here / "inputs/target").mkdir(parents=True)
    (here / "inputs/secret.txt").write_text("mine")
    (here / "t.csv").write_text("value,weight\n1,1\n2,1\n")
    words = ["target=table", "target.file=t.csv", "method=monte_carlo", "n=99", "hydra.run.dir=."]
    for name in ("inputs/target/t.csv", "summary.csv", ".hydra/hydra.yaml"):
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text("mine")
        with pytest.raises(Refusal, match=name):
            run(*words)
        assert (here / name).read_text() == "mine"
        (here / name).unlink()
        shutil.rmtree(here / ".hydra", ignore_errors=True)

    run(*words)
    run_id = run(*words, "tracking.enabled=true").mlflow_run_id
    assert [each.path for each in Store(here).client.list_artifacts(run_id, "inputs")] == [
        "inputs/target"
    ]
    (here / "draws.png").write_text("mine, since that run drew no plots")
    with pytest.raises(Refusal, match=r"draws\.png"):
        run(*words)


def test_a_report_of_ones_own_in_the_sweeps_folder(run, here):
    (here / "out").mkdir()
    (here / "out/report.html").write_text("mine")
    with pytest.raises(Refusal, match=r"report\.html"):
        run("-m", *PLAIN, "seed=1,2")
    assert [path.name for path in (here / "out").iterdir()] == ["report.html"]
