"""Rare events from few calls."""

import json

import numpy as np
import pytest
from scipy import stats

from samplers import estimate, joint, targets
from samplers.adaptive.families.fitted import Fitted
from samplers.estimands.mean import Probability
from samplers.methods.importance import Importance
from samplers.methods.monte_carlo import MonteCarlo
from samplers.tuning.auto import Auto
from samplers.tuning.laplace import Laplace
from samplers.views.coordinates import failure_modes, summary_of
from tests.harness import SIGMAS, assert_estimates, solve

Q = stats.norm.sf
LINE = np.linspace(-9, 9, 3601)


def normals(dim):
    return stats.norm(np.zeros(dim))


def bowl(curve, offset):
    return float(stats.norm.pdf(LINE) @ Q(offset + curve * LINE**2) * (LINE[1] - LINE[0]))


@pytest.mark.parametrize(
    ("dim", "budget", "margin", "truth", "error"),
    [
        (1, 200, lambda x: 3.5 - np.abs(x), 2 * Q(3.5), 0.03),
        (2, 300, lambda x: 3 - x[:, 0] + 0.3 * x[:, 1] ** 2, bowl(0.3, 3), 0.02),
        (3, 300, lambda x: -0.5 - x[:, 0], Q(-0.5), 0.03),
        (6, 600, lambda x: np.minimum(3.5 - x[:, 0], 1e3 * (3.7 + x[:, 1])), Q(3.5) + Q(3.7), 0.02),
        (6, 600, lambda x: np.maximum(2.5 - x[:, 0], 1e3 * (2 - x[:, 1])), Q(2.5) * Q(2), 0.02),
        (
            60,
            1500,
            lambda x: 3.5 - x[:, 1:].sum(axis=1) / 59**0.5 + x[:, 0] ** 2,
            bowl(1, 3.5),
            0.05,
        ),
        (2000, 8000, lambda x: 3.5 - x.sum(axis=1) / 2000**0.5, Q(3.5), 0.02),
        (3, 1000, lambda x: x.sum(axis=1) > 6, Q(6 / 3**0.5), 0.15),
        (8, 2000, lambda x: np.floor(10.5 - x.sum(axis=1)) + 0.5, Q(10.5 / 8**0.5), 0.1),
    ],
    ids=[
        "line",
        "bowl",
        "likely",
        "series",
        "parallel",
        "valley",
        "2,000 inputs",
        "booleans",
        "count",
    ],
)
def test_an_event_within_a_budget(dim, budget, margin, truth, error):
    result = estimate(normals(dim), "probability", margin, proposal="auto", budget=budget)
    assert_estimates(result, truth)
    assert (result.verdict, result.model_calls <= budget) == ("reliable", True)
    assert result.std_error < error * truth


def test_many_coins():
    result = estimate(
        stats.bernoulli(np.full(20, 0.3)), "probability", "sum(x) > 18", proposal="auto"
    )
    assert_estimates(result, stats.binom.sf(18, 20, 0.3))
    assert result.verdict == "reliable"


def test_a_fit_from_few_calls_can_be_saved_and_used_again():
    target = joint({"a": {"name": "gumbel_r"}, "rest": {"name": "norm", "size": 30}})
    event = Probability(target, "a > 9")
    fit = solve(target, Importance(), event, Auto(target), budget=600).proposal
    again = Fitted.from_data(json.loads(json.dumps(fit.data(), allow_nan=False)), "it", target)
    points = again.sample(20_000, np.random.default_rng(0))
    terms = np.exp(target.logpdf(points) - again.logpdf(points)) * (points[:, 0] > 9)
    assert abs(terms.mean() - stats.gumbel_r.sf(9)) < SIGMAS * stats.sem(terms)


def test_laplace_is_shaped_by_the_curvature():
    target = targets.scipy("norm", dim=3)
    outcome = solve(
        target, Importance(), Probability(target, "x0 > 3 + 0.05*x1^2 - 0.05*x2^2"), Laplace(target)
    )
    draws = outcome.reduction.kept.points
    np.testing.assert_allclose(draws.mean(axis=0), [3, 0, 0], atol=0.08)
    np.testing.assert_allclose(draws.var(axis=0), [1, 1 / 1.3, 1 / 0.7], rtol=0.05)


def test_laplace_is_exact_for_a_normal_density():
    target = targets.formula(logpdf="-(x0 - 5)^2/2 - (x1 - x0)^2*8", dim=2)
    result = estimate(target, "log_normalizer", proposal="laplace", n=5000)
    assert_estimates(result, np.log(2 * np.pi / 4))
    assert result.ess > 0.9 * result.n


def test_each_failure_mode_has_its_design_point_and_importances():
    target = joint(
        {
            "strength": {"name": "norm", "mean": 200, "sd": 20},
            "load": {"name": "norm", "mean": 100, "sd": 30},
            "heat": {"name": "norm"},
        }
    )
    outcome = solve(
        target,
        Importance(),
        Probability(target, "load > strength or heat > 3.2"),
        Auto(target),
        budget=600,
    )
    first, second = failure_modes(outcome)
    np.testing.assert_allclose(first.point, [169.23, 169.23, 0], atol=0.1)
    np.testing.assert_allclose(
        [first.importance, second.importance], [[4 / 13, 9 / 13, 0], [0, 0, 1]], atol=1e-3
    )
    summary, beta = summary_of(outcome), 100 / np.hypot(20, 30)
    assert list(summary)[-6:-2] == ["design_point", "importance", "design_point_2", "importance_2"]
    heat = stats.norm.pdf(3.2) * Q(-beta) / (Q(beta) + Q(3.2) - Q(beta) * Q(3.2))
    assert abs(summary["mean"][2] - heat) < SIGMAS * summary["mean_error"][2]


def test_a_cell_that_few_hits_cannot_support_is_empty():
    target = targets.scipy("norm", dim=2)
    outcome = solve(target, MonteCarlo(), Probability(target, "x0 > 3"), n=5000)
    assert np.isnan(summary_of(outcome)["mean"]).all()


def tilted(x):
    return np.minimum(3.5 - x[:, 0], 5 * (3.6 - 0.906 * x[:, 0] - 0.423 * x[:, 1]))


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
@pytest.mark.parametrize(
    ("dim", "budget", "margin", "truth"),
    [
        (2, 1000, lambda x: 4 - x[:, 0] - 10 * (x[:, 1] > 3.7), Q(4) + Q(3.7)),
        (
            20,
            1000,
            lambda x: np.minimum(3.5 - x[:, 0], 5 * (1.5 - x[:, 1:4].min(axis=1))),
            Q(3.5) + Q(1.5) ** 3,
        ),
        (10, 600, tilted, 3.156e-4),
        (2, 300, lambda x: 10 - x[:, 0], Q(10)),
        (2, 600, lambda x: 4 - np.floor(x[:, 0]), Q(4)),
    ],
    ids=["jump", "corner", "two planes close together", "far", "count of 0 or 1"],
)
def test_an_awkward_event_is_right_or_doubted(dim, budget, margin, truth, seed):
    result = estimate(
        normals(dim), "probability", margin, proposal="auto", budget=budget, seed=seed
    )
    assert result.verdict != "reliable" or abs(result.estimate - truth) < SIGMAS * result.std_error
    assert 0 <= result.ci_low <= result.estimate <= result.ci_high <= 1


def test_a_crash_is_placed_where_it_happens():
    def margin(a, b):
        return 4 - a if a > -3.7 else 1 / 0

    normal = {"name": "norm", "mean": 0, "sd": 1}
    result = estimate(
        joint({"a": normal, "b": normal}), "probability", margin, proposal="auto", budget=1500
    )
    (message,) = [each.message for each in result.findings if each.code == "model_failed"]
    assert "a = -3." in message


def test_a_flat_margin_leaves_the_audits_calls_to_exploration():
    result = estimate(
        normals(10), "probability", of=lambda x: 4 - x[:, 0], proposal="auto", budget=500
    )
    assert result.verdict == "reliable"
    assert int(result.audit["summary"].split()[0]) > 80


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_sphere_beside_a_plane_is_not_taken_for_a_few_planes(seed):
    """Each design point of the sphere is of no account, and together they hold two fifths of the answer."""

    def margin(x):
        return np.minimum(4.2 - x[:, 0], 1e3 * (6.3 - np.linalg.norm(x[:, 1:], axis=1)))

    result = estimate(normals(10), "probability", of=margin, proposal="auto", budget=500, seed=seed)
    truth = Q(4.2) + stats.chi.sf(6.3, 9)
    assert result.verdict != "reliable" or abs(result.estimate - truth) < SIGMAS * result.std_error


def test_a_rare_event_within_a_condition_has_a_search_of_its_own():
    def margin(x):
        return np.minimum(5 - x[:, 1], 100 * (5 - x[:, 2]))

    result = estimate(normals(3), "probability", margin, given="x0 > 1", proposal="auto", n=20_000)
    assert_estimates(result, 2 * Q(5))
    assert result.std_error < 0.1 * result.estimate  # so that half the truth would not pass


def test_a_boolean_event_that_is_nearly_certain():
    result = estimate(
        normals(2), "probability", lambda x: x[0] < 4, proposal="auto", budget=600, vectorized=False
    )
    assert result.estimate == pytest.approx(1, abs=SIGMAS * result.std_error)


@pytest.mark.parametrize("budget", [600, 2000])
def test_a_conditional_mean_is_not_trusted_on_its_condition_alone(budget):
    """A twelfth of the mean comes from one draw in 700."""
    for seed in range(4):
        of, settings = "x0 + 1000*max(x1 - 3, 0)", {"budget": budget, "seed": seed}
        result = estimate(normals(2), "mean", of, given="x0 > 4", proposal="auto", **settings)
        assert (
            result.verdict != "reliable"
            or abs(result.estimate - 4.6078) < SIGMAS * result.std_error
        )
