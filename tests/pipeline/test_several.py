"""Several quantities through the command: its files, MLflow, replicates, workers and sweeps."""

import pandas as pd
import pytest

import pipeline
from pipeline.tracking.store import Store

CURVE = [
    "+experiment=normal_tail",
    "proposal=auto",
    "estimand.of=x > t",
    "estimand.params.t=[1,3,5]",
    "n=4000",
]


def test_the_table_the_curve_and_the_fit(run, here, capsys):
    result = run(*CURVE, "plots=true", "replicates=2")
    rows = pd.read_csv(here / "out/estimates.csv")
    assert rows["name"].tolist() == ["t=1", "t=3", "t=5"] and set(rows["verdict"]) == {"reliable"}
    assert rows["estimate"][0] == pytest.approx(result.estimate, rel=1e-14)
    assert "3 reliable" in capsys.readouterr().out and (here / "out/estimates.png").exists()
    loaded = pipeline.load(here / "out")
    assert (
        loaded.estimates == result.estimates
        and loaded.points.shape == (4000,)
        and loaded.plot("estimates")
    )
    again = run(*CURVE, "proposal=fitted", "proposal.file=out", "hydra.run.dir=again")
    assert again.estimates["t=5"].verdict == "reliable"
    run("+experiment=normal_tail", "n=99")
    assert not list((here / "out").glob("estimates.*"))


@pytest.mark.slow
def test_workers_and_repeat_give_the_same_rows(run, here):
    (here / "m.py").write_text("import numpy as np\ndef f(x): return np.array([x, x * x])\n")
    words = ["target=scipy", "method=monte_carlo", "estimand.function=m.py:f", "budget=600"]
    alone = run(*words).estimates
    assert run(*words, "processes=true", "workers=2", "hydra.run.dir=other").estimates == alone
    assert run("repeat", "out", "hydra.run.dir=again").estimates == alone


def test_names_stay_text_in_a_sweep(run, here, capsys):
    (here / "mine/experiment").mkdir(parents=True)
    (here / "mine/experiment/own.yaml").write_text(
        "estimand: {of: {'=A1, <b>$x$': x, far/away: 1/(x - 3)}}\n"
    )
    words = [
        "--config-dir",
        "mine",
        "+experiment=own",
        "n=2000",
        "plots=true",
        "tracking.enabled=true",
    ]
    first, _ = run("-m", *words, "proposal=auto,exponential")
    assert pd.read_csv(here / "out/0/estimates.csv")["name"].tolist() == [
        "'=A1, <b>$x$",
        "far/away",
    ]
    shown = capsys.readouterr()
    assert "Not reliable: far/away" in shown.out and not shown.err
    logged = Store(here).client.get_run(first.mlflow_run_id).data
    assert logged.tags["estimates.far_u2faway.verdict"] == "unreliable"
    assert (
        sum(key.startswith("estimates.") and key.endswith(".estimate") for key in logged.metrics)
        == 2
    )
