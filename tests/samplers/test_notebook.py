"""The library as a notebook uses it."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy import stats

import samplers
from tests.conftest import ROOT
from tests.harness import assert_estimates

GAMMA = samplers.density(pdf="x^2*exp(-x)", support=(0, np.inf))
TAIL = (stats.norm(), "probability", "x > 4")


def test_a_density_has_scipys_methods():
    x, law = np.array([[0.5, 2.0], [7.0, -1.0]]), stats.gamma(3)
    assert GAMMA.pdf(x) == pytest.approx(2 * law.pdf(x)) and np.ndim(GAMMA.logpdf(2)) == 0
    assert GAMMA.cdf(x) == pytest.approx(law.cdf(x), abs=1e-9)
    assert GAMMA.ppf([0, 0.3, 0.999, 1]) == pytest.approx(law.ppf([0, 0.3, 0.999, 1]), rel=1e-6)
    assert GAMMA.rvs((2, 3), 1).shape == (2, 3) and np.ndim(GAMMA.rvs()) == 0
    assert stats.kstest(GAMMA.rvs(2000, random_state=0), law.cdf).pvalue > 0.001
    pair = samplers.joint({"a": stats.norm(), "b": stats.expon()})
    assert pair.pdf([0, 1]) == pytest.approx(stats.norm.pdf(0) / np.e) and pair.rvs(4, 0).shape == (
        4,
        2,
    )
    with pytest.raises(samplers.Refusal, match="one variable"):
        pair.cdf(0)


def test_random_numbers_are_shared_only_on_request():
    rng = np.random.default_rng(0)
    first, second = (samplers.sample(GAMMA, 5, rng=rng) for _ in range(2))
    assert (first != second).all() and (
        samplers.sample(GAMMA, 5, rng=np.random.default_rng(0)) == first
    ).all()
    assert (samplers.sample(GAMMA, 5, seed=None) != samplers.sample(GAMMA, 5, seed=None)).all()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unseeded = [samplers.sample(GAMMA, 5) for _ in range(2)]
    assert (
        "no seed" in str(caught[-1].message)
        and (unseeded[1] == samplers.sample(GAMMA, 5, seed=0)).all()
    )


def test_a_result_shows_itself_and_its_draws():
    result = samplers.estimate(GAMMA, "mean", lambda x: x, proposal=stats.expon(0, 3), n=4000)
    assert "  verdict     reliable" in str(result) and "<table>" in result._repr_html_()
    assert result.log_weights == pytest.approx(
        GAMMA.logpdf(result.points) - stats.expon(0, 3).logpdf(result.points)
    )
    assert result.summary["x"].mean == pytest.approx(result.estimate)
    assert result.plot("weights")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(samplers.Refusal, match="It has: convergence"):
        result.plot("failure")
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result and str(copy) == str(result) and len(copy.points) == 4000


def test_a_fit_serves_again():
    fitted = samplers.estimate(*TAIL, proposal="auto", n=2000).fitted
    again = samplers.estimate(*TAIL, proposal=fitted, n=2000, seed=1)
    assert_estimates(again, stats.norm.sf(4))
    assert again.evaluations == 2000 and fitted.rvs(50, 0).min() > 4 and fitted.cdf(5) > 0.98


def test_compare_given_proposals():
    found = samplers.compare(
        *TAIL, {"<b>$near$": stats.norm(4), "tail": "exponential", "own": stats.norm()}, n=20_000
    )
    assert (found.best, list(found)) == ("tail", ["tail", "<b>$near$", "own"])
    assert found.to_frame()["work_ratio"].iloc[0] == 1 and found["own"].verdict != "reliable"
    assert "The winner is tail" in str(found) and "<b>$" not in found._repr_html_()
    assert found.plot()._repr_png_().startswith(b"\x89PNG")


def test_compare_every_family():
    found = samplers.compare(stats.gamma(3), "probability", "x > 8", n=5000)
    assert found.best == "auto" and {"monte_carlo", "gamma", "cauchy"} <= set(found)
    assert list(found.refused) == ["normal"]


def test_the_library_stays_light():
    code = (
        "import sys, samplers; r = samplers.estimate(samplers.density(pdf='exp(-x^2)'), n=99); str(r); "
        "r._repr_html_(); r.summary; samplers.compare; assert not {'pandas', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_example_notebook():
    cells = json.loads((ROOT / "examples/choosing_a_proposal.ipynb").read_text(encoding="utf-8"))[
        "cells"
    ]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["comparison"].best == "auto" and names["again"].verdict == "reliable"
    assert {row.verdict for row in names["curve"].estimates.values()} == {"reliable"}
