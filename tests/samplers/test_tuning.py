import json

import numpy as np
import pytest
from scipy import stats

from benchmarks.tuning_problems import INTEGRALS
from samplers import Refusal, density, estimate, proposals, targets
from samplers.adaptive.families.fitted import Fitted
from samplers.estimands.mean import Integral, Mean, Probability
from samplers.methods.importance import Importance
from samplers.methods.inverse_cdf import InverseCdf
from samplers.methods.monte_carlo import MonteCarlo
from samplers.methods.rejection import Rejection
from samplers.methods.sequential import Sequential
from samplers.tuning.auto import Auto, declare
from tests.harness import assert_covers, assert_estimates, assert_follows, solve
from tests.samplers.rare_events import RARE_EVENTS

Q = stats.norm.sf


@pytest.mark.parametrize("c", [0, 3, 10])
def test_the_best_rate(c):
    target = targets.truncnorm(c)
    result = solve(
        target, Rejection(), None, declare(proposals.exponential, target, rate="auto")
    ).result
    assert result.proposal["rate"] == pytest.approx((c + np.sqrt(c * c + 4)) / 2, rel=3e-4)


def test_a_tuned_scale_keeps_the_variance_finite():
    target = targets.scipy("norm")
    tuner = declare(proposals.normal, target, loc="auto", scale="auto")
    result = solve(target, Importance(), Probability(target, "x > 5"), tuner).result
    assert (result.verdict, result.proposal["scale"]) == (
        "reliable",
        pytest.approx(0.72, abs=0.012),
    )


def test_each_coordinate_is_tuned():
    target = targets.scipy("norm", dim=2)
    tuner = declare(proposals.normal, target, loc="auto")
    result = solve(target, Importance(), Probability(target, "x0 - x1 > 6"), tuner).result
    assert result.proposal["loc"] == pytest.approx([3.08, -3.08], abs=0.15)


def test_a_walks_drift_is_tuned():
    walk = targets.random_walk({"name": "norm", "params": {"loc": -0.5}}, upper=20)
    tuner = declare(
        proposals.random_walk, walk.step, step={"name": "norm", "params": {"loc": "auto"}}
    )
    result = solve(walk, Sequential(), Probability(walk, "x >= 20"), tuner, n=2000).result
    assert result.proposal["step"]["params"]["loc"] == pytest.approx(0.5, abs=0.05)


def test_no_setting_may_help():
    target = targets.scipy("cauchy")
    with pytest.raises(Refusal, match=r"No value of proposal\.scale"):
        solve(target, Rejection(), None, declare(proposals.normal, target, scale="auto"))


@pytest.mark.parametrize("problem", RARE_EVENTS, ids=lambda p: p.name)
def test_rare_events(problem):
    target = targets.product([{"name": name, "params": p} for name, p in problem.marginals])
    event = Probability(target, f"{problem.margin} < 0")
    result = solve(target, Importance("sobol"), event, Auto(target), n=2**16, audit=0).result
    assert_estimates(result, problem.truth)
    assert result.std_error < 0.03 * problem.truth


@pytest.mark.parametrize("problem", INTEGRALS, ids=lambda p: p.name)
def test_integrals(problem):
    target = targets.flat(None if problem.box else [0, 1], problem.dim)
    integral = Integral(target, problem.integrand)
    result = solve(target, Importance("sobol"), integral, Auto(target), n=2**16, audit=0).result
    assert_estimates(result, problem.truth)
    assert result.std_error < 0.005 * abs(problem.truth)


def test_a_correlated_posterior_far_from_the_origin():
    root = np.random.default_rng(0).normal(size=(20, 20))
    precision = root @ root.T + 0.01 * np.eye(20)
    target = density(logpdf=lambda x: -np.sum((x - 50) @ precision * (x - 50), axis=1) / 2, dim=20)
    result = estimate(target, "log_normalizer")
    assert_estimates(result, 10 * np.log(2 * np.pi) - np.linalg.slogdet(precision)[1] / 2)
    assert result.ess > 0.7 * result.n


def test_an_extreme_quantile():
    result = estimate(stats.norm(np.zeros(4)), "quantile", "sum(x)/2", p=1 - 1e-7, proposal="auto")
    assert_estimates(result, stats.norm.isf(1e-7))
    assert result.std_error < 0.01


def test_a_fitted_envelope():
    target = targets.formula(pdf="(1 + x^2/2)^-1.5")
    outcome = solve(target, Rejection(), Probability(target, "x > 1"), Auto(target))
    assert_follows(outcome, stats.t(2))
    assert outcome.result.acceptance_rate > 0.3


def test_the_pilot_is_capped_and_counted():
    calls = []
    target = targets.scipy("norm", dim=3)
    event = Probability(
        target, function=lambda x: calls.append(np.size(x) // 3) or 8 - x.sum(axis=1)
    )
    result = solve(target, Importance(), event, Auto(target, pilot=600), n=1000, audit=0).result
    assert (
        sum(calls) == result.model_calls <= result.evaluations + 15 and result.evaluations <= 1600
    )
    assert_estimates(result, Q(8 / np.sqrt(3)))


def test_a_failed_fit_is_never_a_confident_zero():
    with pytest.raises(Refusal, match="Tuning failed"):
        estimate(stats.norm([0, 0]), "probability", lambda x: x[:, 0] > 60, proposal="auto")


@pytest.mark.parametrize(
    "target",
    [
        targets.scipy("gamma", {"a": 2}, [0, 9], 2),
        targets.formula(pdf="exp(-x0 - x1^2)", support=[[0, "inf"], ["-inf", "inf"]]),
        targets.multivariate_normal([1, 2], [[2, 1], [1, 2]]),
    ],
    ids=str,
)
def test_a_fit_survives_being_saved(target):
    fit = solve(target, Importance(), Integral(target, "x0^2"), Auto(target), audit=0).problem.drawn
    again = Fitted.from_data(json.loads(json.dumps(fit.data(), allow_nan=False)), "it", target)
    points = fit.sample(100, np.random.default_rng(0))
    np.testing.assert_allclose(again.logpdf(points), fit.logpdf(points), rtol=1e-9)


@pytest.mark.parametrize(
    ("of", "truth", "n"),
    [("x^2", 1, 4096), ("exp(x/2)", np.exp(1 / 8), 1001), ("x > 1.2", Q(1.2), 4096)],
)
def test_sobol_intervals_cover(of, truth, n):
    target = targets.scipy("norm")
    runs = solve(
        target, InverseCdf("sobol"), Mean(target, of), n=n, replicates=100, audit=0
    ).replicates
    assert_covers(runs, truth)
    assert runs[0].n == n


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (lambda x: np.minimum((5 - x[:, 0]) / 1000, 4.5 - x[:, 1]), Q(5) + Q(4.5)),
        (lambda x: np.abs(x[:, 0]) > 4.5, 2 * Q(4.5)),
        ("max(x) > 5", 10 * Q(5)),
    ],
    ids=["unlike margins", "booleans", "ten parts"],
)
def test_every_part_of_an_event_is_found(event, truth, seed):
    result = estimate(
        stats.norm(np.zeros(10)), "probability", event, proposal="auto", n=20_000, seed=seed
    )
    assert_estimates(result, truth)


@pytest.mark.slow
def test_sobol_intervals_cover_across_one_step_in_space():
    target = targets.scipy("norm", dim=2)
    runs = solve(
        target, MonteCarlo("sobol"), Mean(target, "x0 > 1"), n=8192, replicates=200, audit=0
    ).replicates
    assert_covers(runs, Q(1))


def test_a_rare_count():
    result = estimate(stats.poisson(3), "probability", "x > 20", proposal="auto")
    assert_estimates(result, stats.poisson(3).sf(20))
    assert result.verdict == "reliable"


def test_nested_settings_are_tuned():
    target, parts = (
        targets.scipy("norm"),
        [{"name": "norm", "params": {"loc": "auto"}} for _ in range(2)],
    )
    tuner = declare(proposals.mixture, target, components=parts, weights="auto")
    used = solve(target, Importance(), Probability(target, "abs(x) > 4"), tuner).result.proposal
    assert [part["params"]["loc"] for part in used["components"]] == pytest.approx(
        [-4.12, 4.12], abs=0.01
    )
    assert used["weights"] == pytest.approx([0.5, 0.5], abs=0.01)


def wave(dim, low, high, k=1):
    """The integral of `cos(k sum(x))` over a cube."""
    return (((np.exp(1j * k * high) - np.exp(1j * k * low)) / (1j * k)) ** dim).real


@pytest.mark.parametrize(
    ("dim", "box", "of", "truth"),
    [
        (4, [0, 1], "cos(sum(x))", wave(4, 0, 1)),
        (3, [-1, 2], "cos(sum(x))", wave(3, -1, 2)),
        (2, [0, 1], "x0 - 2*x1^2", -1 / 6),
    ],
)
def test_a_smooth_integrand_that_changes_sign_is_controlled(dim, box, of, truth):
    target = targets.flat(box, dim)
    ways = (Auto(target), proposals.uniform(target))
    fitted, plain = (
        solve(target, Importance("sobol"), Integral(target, of), way, n=2**16).result
        for way in ways
    )
    assert_estimates(fitted, truth)
    assert (fitted.verdict, fitted.findings) == ("reliable", ())
    assert 1e-15 < fitted.std_error < plain.std_error / 30


def test_a_controlled_mean_is_of_the_normalized_target():
    target = targets.scipy("uniform", {"scale": 2}, dim=3)
    outcome = solve(target, Importance("sobol"), Mean(target, "cos(sum(x))"), Auto(target), n=2**16)
    assert outcome.reduction.estimand.controls
    assert_estimates(outcome.result, wave(3, 0, 2) / 8)


def test_a_step_gets_no_polynomial():
    target = targets.flat([0, 1], 2)
    estimand = Integral(target, "cos(3*sum(x)) + (x0 > 0.3)")
    outcome = solve(target, Importance("sobol"), estimand, Auto(target), n=2**16)
    assert not outcome.reduction.estimand.controls
    assert_estimates(outcome.result, wave(2, 0, 1, 3) + 0.7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_peak_in_a_corner_gets_no_polynomial(seed):
    target = targets.flat([0, 1], 5)
    estimand = Integral(target, "cos(sum(x)) + 1000*exp(-40*sum(x))")
    outcome = solve(target, Importance("sobol"), estimand, Auto(target), n=2**16, seed=seed)
    assert not outcome.reduction.estimand.controls


@pytest.mark.parametrize("law", [stats.norm(), stats.gamma(2), stats.uniform()])
def test_a_log_normalizer_of_zero_is_not_contradicted_by_rounding(law):
    for proposal in ("auto", law):
        result = estimate(law, "log_normalizer", proposal=proposal, n=20_000)
        assert result.verdict == "reliable"
        assert abs(result.estimate) <= 4 * result.std_error + 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_a_light_failure_mode_keeps_its_terms_small(seed):
    target = targets.scipy("norm", dim=8)
    light = np.eye(8)[1:2] * 4.6  # which holds a six-hundredth of the probability
    outcome = solve(
        target, Importance(), Probability(target, "x0 > 3 or x1 > 4.6"), Auto(target), seed=seed
    )
    weight = np.exp(target.logpdf(light) - outcome.proposal.logpdf(light))[0]
    assert weight < 15 * outcome.result.estimate
    assert_estimates(outcome.result, 1 - (1 - Q(3)) * (1 - Q(4.6)))
