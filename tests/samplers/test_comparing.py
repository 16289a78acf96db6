"""The fields that runs are compared by, and the fits that must deserve to win."""

import math

import numpy as np
import pytest
from scipy import stats

from samplers import density, estimate, proposals, targets
from samplers.comparing.profile import Profile
from samplers.estimands.mean import Probability
from samplers.methods.importance import Importance
from samplers.methods.sequential import Sequential
from samplers.tuning.auto import Auto
from tests.harness import assert_covers, assert_estimates, codes, solve

NORMAL, PLANE = stats.norm(), stats.multivariate_normal(np.zeros(3))


def test_the_estimands_ess_is_that_of_its_terms():
    shifted = estimate(NORMAL, "probability", "x > 4", proposal=stats.norm(4))
    share = NORMAL.sf(4) ** 2 / (math.exp(16) * NORMAL.sf(8))
    assert shifted.estimand_ess == pytest.approx(share * shifted.n, rel=0.03) and shifted.ess < 1000
    plain = estimate(NORMAL, "probability", "x > 2")
    assert plain.estimand_ess == pytest.approx(plain.estimate * plain.n)


@pytest.mark.parametrize(
    "given",
    [
        {"estimand": "probability", "of": "x > 3", "proposal": stats.norm(2)},
        {"estimand": "quantile", "p": 0.9},
        {"estimand": "variance", "method": "rejection", "proposal": stats.cauchy()},
    ],
)
def test_the_error_of_the_work_is_its_spread(given):
    runs = [estimate(NORMAL, **given, n=4000, seed=seed, audit=False) for seed in range(60)]
    ratio = np.std([each.work for each in runs]) / np.mean([each.work_error for each in runs])
    assert abs(math.log(ratio)) < 4 / math.sqrt(2 * len(runs))


@pytest.mark.parametrize(
    ("given", "variance"),
    [
        ({"of": "exp(x0)"}, math.e**2 - math.e),
        ({"of": "x0 + x1", "method": "self_normalized"}, 2),
        ({"of": "x0", "given": "x1 > 1"}, 1 / NORMAL.sf(1)),
    ],
)
def test_plain_monte_carlos_variance_in_several_dimensions(given, variance):
    result = estimate(PLANE, **given, proposal="auto", n=40_000, audit=False)
    assert result.monte_carlo_variance == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize(
    ("target", "estimand", "of"),
    [
        (NORMAL, "probability", "abs(x) > 5"),
        (NORMAL, "probability", "3 < x < 3.01"),
        (stats.pareto(2.5), "mean", "x"),
        (stats.beta(0.5, 0.5), "mean", "x^2"),
        (density(pdf="1", support=(0, 1)), "integral", "x^-0.7"),
        (density(logpdf="-abs(x)^1.5 - 900"), "log_normalizer", None),
    ],
)
def test_auto_on_a_line_is_nearly_ideal_and_not_doubted(target, estimand, of):
    result = estimate(target, estimand, of, proposal="auto", n=20_000)
    assert_estimates(result, result.reference)
    assert result.estimand_ess > 0.999 * result.n and not result.findings


def test_its_intervals_cover():
    target = targets.scipy("norm")
    outcome = solve(
        target, Importance(), Probability(target, "x > 4"), Auto(target), n=2000, replicates=60
    )
    assert_covers(outcome.replicates, NORMAL.sf(4))
    assert outcome.result.replicates["reliable"] == 60


def queue_step(kappa):
    return {"name": "laplace_asymmetric", "params": {"kappa": kappa, "scale": math.sqrt(2)}}


def test_a_queues_wait_by_its_tilt_and_by_auto():
    queue = targets.random_walk(queue_step(math.sqrt(2)), upper=30)
    textbook = proposals.random_walk(queue.weighed, queue_step(math.sqrt(0.5)))
    by_hand, by_auto = (
        solve(queue, Sequential(), Probability(queue, "x >= 30"), each, n=2000).result
        for each in (textbook, Auto(queue.weighed))
    )
    for result in (by_hand, by_auto):
        assert_estimates(result, math.exp(-15) / 2)
        assert not result.findings
    assert by_auto.variance < 1.3 * by_hand.variance


def test_a_step_that_is_too_thin_still_has_infinite_variance():
    queue = targets.random_walk(queue_step(math.sqrt(2)), upper=10)
    thin = proposals.normal(queue.weighed, loc=0.5, scale=1.1)
    result = solve(queue, Sequential(), Probability(queue, "x >= 10"), thin, n=2000).result
    assert "infinite_variance" in codes(result)


def test_a_profile_holds_the_ideal_and_the_overlap():
    target = targets.scipy("norm")
    proposal = proposals.normal(target, loc=4)
    profile = Profile.of(solve(target, Importance(), Probability(target, "x > 4"), proposal))
    x, ideal = map(np.array, profile.panels[0].ideal)
    is_clear = np.abs(x - 4) > 1e-3
    assert ideal[is_clear] == pytest.approx(stats.truncnorm(4, np.inf).pdf(x[is_clear]), abs=0.03)
    overlap = np.trapezoid(np.minimum(ideal, stats.norm(4).pdf(x)), x)
    assert profile.overlap == pytest.approx(overlap, abs=0.015)


def test_the_coordinate_that_matters_comes_first():
    target = targets.scipy("norm", dim=6)
    proposal = proposals.normal(target, scale=1.3)
    outcome = solve(target, Importance(), Probability(target, "x4 + x1/2 > 2"), proposal, audit=0)
    assert [each.name for each in Profile.of(outcome).panels[:2]] == ["x4", "x1"]


def test_auto_for_a_far_quantile_of_a_count():
    result = estimate(stats.poisson(4), "quantile", p=0.999, proposal="auto", n=5000)
    assert (result.estimate, result.verdict) == (stats.poisson(4).ppf(0.999), "reliable")


@pytest.mark.parametrize("seed", range(3))
def test_auto_is_not_doubted_on_a_sum_of_exponentials(seed):
    result = estimate(
        stats.expon(np.zeros(3)),
        "probability",
        "x0 + x1 + 2*x2 > 20",
        n=20_000,
        proposal="auto",
        seed=seed,
    )
    assert_estimates(result, 4 * math.exp(-10) - 23 * math.exp(-20))
    assert result.verdict == "reliable"
