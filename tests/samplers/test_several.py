"""Several quantities from one set of draws."""

import math

import numpy as np
import pytest
from scipy import stats

from samplers import Refusal, compare, density, estimate, joint, posterior
from samplers.core.result import Severity, remark
from tests.harness import SIGMAS

NORMAL, PLANE = stats.norm(), stats.multivariate_normal([1, 2, 3])
LOADS = joint({"a": stats.norm(), "b": stats.norm()})


def assert_rows(result, truths, rtol=math.inf):
    assert list(result.estimates) == list(truths)
    for row, truth in zip(result.estimates.values(), truths.values(), strict=True):
        assert row.verdict == "reliable", row
        assert (
            abs(row.estimate - truth) <= SIGMAS * row.std_error <= SIGMAS * rtol * (abs(truth) or 1)
        )


@pytest.mark.parametrize(
    "how",
    [
        {"method": "monte_carlo", "points": "antithetic"},
        {"method": "inverse_cdf", "points": "sobol"},
        {"method": "rejection"},
        {"method": "resampling", "proposal": stats.norm(0, 2)},
        {"proposal": "student_t"},
        {"proposal": "laplace"},
        {"controls": [{"of": "x^3", "mean": 0}]},
    ],
)
def test_every_method_serves_them_all(how):
    result = estimate(NORMAL, "mean", {"first": "x + 1", "second": "x^2"}, n=8192, **how)
    assert_rows(result, {"first": 1, "second": 1})
    assert result.estimate == result.estimates["first"].estimate


def test_a_row_has_the_bits_of_its_own_run():
    both = estimate(NORMAL, "variance", {"a": "x", "b": "abs(x)"}, given="x > -1", n=5000)
    alone = estimate(NORMAL, "variance", "abs(x)", given="x > -1", n=5000)
    assert (both.estimates["b"].estimate, both.estimates["b"].ci_low) == (
        alone.estimate,
        alone.ci_low,
    )


@pytest.mark.parametrize(
    ("of", "params", "truths"),
    [
        ("x", None, {"x0": 1, "x1": 2, "x2": 3}),
        ("cumsum(x)", None, {"(cumsum(x))[0]": 1, "(cumsum(x))[1]": 3, "(cumsum(x))[2]": 6}),
        ("k*sum(w*x)", {"k": [1, 10], "w": [1, 0, -1]}, {"k=1": -2, "k=10": -20}),
        ({"one": "x0", "all": "2*x"}, None, {"one": 1, "all[0]": 2, "all[1]": 4, "all[2]": 6}),
    ],
)
def test_vectors_and_lists(of, params, truths):
    assert_rows(estimate(PLANE, "mean", of, params=params, n=4000, audit=False), truths)


def test_a_rare_one_is_not_starved_and_its_fit_serves_again():
    limits = [0, 2, 4, 6]
    truths = {f"t={t}": NORMAL.sf(t) for t in limits}
    asked = (LOADS, "probability", "(a + b)/sqrt(2) > t")
    result = estimate(*asked, params={"t": limits}, n=20_000)  # with no method named
    assert_rows(result, truths, rtol=0.04)
    assert_rows(
        estimate(*asked, params={"t": limits}, n=20_000, proposal=result.fitted, seed=1), truths
    )


def test_counts_and_a_posterior():
    counts = estimate(
        stats.poisson(3), "probability", "x > k", params={"k": [2, 15]}, proposal="auto"
    )
    assert_rows(counts, {f"k={k}": stats.poisson(3).sf(k) for k in (2, 15)}, rtol=0.01)
    target = posterior({"a": NORMAL, "b": NORMAL}, lambda a, b: -((a - 1) ** 2) / 2)
    assert_rows(estimate(target, "mean", {"a": "a", "b2": "b^2"}, budget=6000), {"a": 0.5, "b2": 1})


def test_one_set_of_calls_serves_a_models_outputs():
    calls = []

    def beam(a, b):
        calls.append(np.size(a))
        return {"tip": a + b, "stress": np.stack([a, 2 * b], axis=-1)}

    of = {"far": "tip > 4", "high": "stress > 5"}
    result = estimate(LOADS, "probability", of, model=beam, proposal="auto", budget=6000)
    truths = {
        "far": NORMAL.sf(4 / math.sqrt(2)),
        "high[0]": NORMAL.sf(5),
        "high[1]": NORMAL.sf(2.5),
    }
    assert_rows(result, truths, rtol=0.15)
    assert sum(calls) == result.model_calls <= 6000


@pytest.mark.parametrize("vectorized", ["auto", True, False])
def test_a_function_that_gives_a_vector(vectorized):
    def moments(x):
        return np.stack([x, x**2, x**4], axis=-1)

    result = estimate(NORMAL, "mean", moments, n=5000, vectorized=vectorized, audit=False)
    assert_rows(result, {f"test_several.py:moments[{j}]": v for j, v in enumerate((0, 1, 3))})
    assert result.model_calls < 5500


def test_a_function_for_batches_is_not_taken_for_a_vector():
    result = estimate(
        PLANE, "mean", lambda x: x.reshape(len(x), -1).sum(axis=1), n=2000, audit=False
    )
    assert len(result.estimates) == 1 and abs(result.estimate - 6) < SIGMAS * result.std_error


@pytest.mark.parametrize("first", ["good", "root"])
def test_a_bad_row_neither_spoils_nor_hides(first):
    of = {first: None} | {"good": "x^2", "root": "sqrt(x)", "endless": "1/x^2"}
    result = estimate(NORMAL, "mean", of, method="monte_carlo", n=5000)
    rows = result.estimates
    assert [rows[name].verdict for name in ("good", "root", "endless")] == [
        "reliable",
        *["unreliable"] * 2,
    ]
    assert rows["root"].estimate is None and "undefined" in rows["root"].findings
    assert "endless" in result.findings[-1].message and "endless: infinite_variance" in str(result)


def test_rtol_waits_for_them_all():
    result = estimate(NORMAL, "probability", "x > t", params={"t": [0, 2]}, rtol=0.01, n=10**7)
    assert all(row.std_error <= 0.01 * row.estimate for row in result.estimates.values())
    assert result.n < 10**6


def changing(x):
    return np.ones(2 + (x > 0))


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"of": "a*x + b", "params": {"a": [1, 2], "b": [1, 2, 3]}}, "b has 3 entries, where 2"),
        ({"of": "k*x", "params": {"k": list(range(1001))}}, "1,001 quantities"),
        ({"of": "k*x", "params": {"k": [1, 1]}}, "k=1 twice"),
        ({"of": ["x", "x^2"]}, "Name each formula"),
        ({"of": changing, "vectorized": False}, "changed the shape"),
        ({"of": lambda x: np.array([x, x**2]), "vectorized": True}, "a batch or a vector"),
    ],
)
def test_refusals(given, told):
    with pytest.raises(Refusal, match=told):
        estimate(density(pdf="exp(-x^2)"), "mean", **given, n=1000)


@pytest.mark.parametrize("of", [{"": "x", "b": "x^2"}, {"a": abs, "b": "x"}])
def test_each_needs_a_name_and_a_formula(of):
    with pytest.raises(Refusal, match="formula"):
        estimate(stats.norm(), "mean", of)


def test_a_list_beside_a_vector_is_not_named_as_a_curve():
    inputs = joint({"u": {"name": "norm", "size": 2}})
    result = estimate(inputs, "probability", "u > t", params={"t": [0, 1]}, n=1000)
    assert list(result.estimates) == ["(u > t)[0], t=0", "(u > t)[1], t=1"]


def test_a_comparison_tells_of_the_quantities_that_it_does_not_rank():
    shifted = {"near": stats.norm(1), "farther": stats.norm(2)}
    found = compare(stats.norm(), "probability", "x > t", shifted, params={"t": [1, 9]})
    assert "near: This verdict is the first quantity's" in str(found)


def test_a_fit_that_failed_flags_the_quantities_that_lean_on_it(monkeypatch):
    failed = (remark(Severity.doubtful, "tuning_failed", "It did not settle."),)
    monkeypatch.setattr("samplers.tuning.pilot.Pilot.unfinished", lambda *_: failed)
    model = posterior({"a": stats.norm(), "b": stats.norm()}, lambda a, b: -(a**2) - (b - 2) ** 2)
    result = estimate(model, "mean", {"a": "a", "b": "b"}, proposal="auto", n=2000)
    assert [row.verdict for row in result.estimates.values()] == ["doubtful", "doubtful"]
