import shlex
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from pipeline.cli.command import main
from pipeline.runs import job
from samplers import Refusal

MAIN = "+experiment=truncnorm_c3"
QUIET = ["plots=false", "tracking.enabled=false", "n=2000"]


def board(folder):
    return pd.read_csv(folder / "leaderboard.csv").set_index("overrides")


def test_the_leaderboard_ranks_and_its_command_reruns_the_winner(run, here, capsys):
    run(MAIN, "proposal.rate=1,3.3,-1", "-m", "seed=3")
    rows = board(here / "out")
    assert rows.index.tolist() == ["proposal.rate=3.3", "proposal.rate=1", "proposal.rate=-1"]
    assert (rows["status"].tolist(), rows["rank"].tolist()[:2]) == (["ok", "ok", "refused"], [1, 2])
    *_, sentence, command = capsys.readouterr().out.splitlines()
    assert sentence.startswith("The winner is proposal.rate=3.3")
    assert run(*shlex.split(command)[3:]).estimate == pytest.approx(
        rows["estimate"].iloc[0], rel=1e-14
    )


def test_only_reliable_runs_on_one_problem_compete(run, here, capsys):
    run(
        "-m",
        "+experiment=missed_mode",
        "proposal.scale=1.5,15",
        "estimand.of=x,max(x, 1)^2",
        "seed=0,1",
    )
    rows = board(here / "out")
    assert rows[rows["verdict"] != "reliable"]["rank"].isna().all()
    assert rows.groupby("problem")["rank"].max().tolist() == [2, 2]
    assert "disagree beyond their errors" in capsys.readouterr().out
    assert "Over seeds" in (here / "out/report.html").read_text(encoding="utf-8")


def test_a_key_that_one_option_lacks_refuses_only_that_job(run, here):
    run("-m", MAIN, "proposal=cauchy,exponential", "proposal.rate=2", "n=500")
    assert board(here / "out")["status"].to_dict() == {
        "proposal=exponential": "ok",
        "proposal=cauchy": "refused",
    }
    with pytest.raises(Refusal, match="No job"):
        run("-m", MAIN, "proposal.rate=-1,-2")


def test_a_crash_is_listed_and_sets_the_exit_code(here, monkeypatch):
    real = job.run
    monkeypatch.setattr(
        job, "run", lambda problem, plan, *rest: real(problem, plan, *rest) if plan.seed else 1 / 0
    )
    assert main(["-m", MAIN, "seed=0,1", "hydra.sweep.dir=out", *QUIET]) == 1
    assert board(here / "out")["status"].to_dict() == {"seed=1": "ok", "seed=0": "failed"}


def test_users_text_stays_text(run, here, capsys):
    run(
        "-m",
        "+experiment=truncnorm_c3,beta_box",
        "estimand.of=x<4,'<b>$x$[red]</b>'",
        "plots=true",
        "n=500",
    )
    report = (here / "out/report.html").read_text(encoding="utf-8")
    assert "<b>" not in report and "&lt;b&gt;$x$" in report
    assert report.count("data:image/png") > 4 and 'src="http' not in report
    assert all(text.startswith("'+experiment") for text in board(here / "out").index)
    shown = capsys.readouterr()
    assert "[red]" in shown.out and shown.err == ""


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_serial_leaderboard(launcher, command, run, here):
    words = ["-m", MAIN, "proposal=exponential,cauchy", "method=rejection,sequential", *QUIET]
    done = command(*words, f"hydra/launcher={launcher}", "hydra.sweep.dir=other")
    assert (done.returncode, done.stderr) == (0, "")
    run(*words)
    serial, other = (
        board(here / name).drop(columns=["seconds", "work_in_seconds"]) for name in ("out", "other")
    )
    pd.testing.assert_frame_equal(serial, other)


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_jobs(here):
    words = ["-m", "+experiment=normal_tail", *QUIET[:2], "n=1000,2000,1e12", "hydra.sweep.dir=out"]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen([sys.executable, "-m", "pipeline", *words], preexec_fn=restore) as sweep:
        while sweep.poll() is None and not (here / "out/2").exists():
            time.sleep(0.1)
        time.sleep(0.5)
        sweep.send_signal(signal.SIGINT)
        assert sweep.wait(120) == 130
    assert sorted(board(here / "out").index) == ["n=1000", "n=2000"]
