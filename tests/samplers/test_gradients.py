"""Posteriors of many parameters, by gradients that are written in NumPy."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import samplers
from samplers import Refusal
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.variational import score_matching
from tests.harness import assert_estimates, codes

COUNT = 60


def groups(spread, is_centered, calls=None):
    """A normal hierarchy with a half-normal scale, as a density; and its evidence."""
    y = np.random.default_rng(0).normal(0, np.hypot(1, spread), COUNT)

    def log_density(x):
        (calls or [0]).append(len(x))
        scale, own = x[:, :1], x[:, 1:]
        effects, unit = (own, scale) if is_centered else (scale * own, 1)
        logs = stats.norm.logpdf(own, 0, unit) + stats.norm.logpdf(y, effects)
        return logs.sum(axis=1) + stats.halfnorm.logpdf(x[:, 0])

    def gradient(x):
        (calls or [0]).append(len(x))
        scale, own = x[:, :1], x[:, 1:]
        if is_centered:
            pulls, rest = own**2 / scale**3 - 1 / scale, y - own - own / scale**2
        else:
            pulls, rest = (y - scale * own) * own, (y - scale * own) * scale - own
        return np.column_stack([pulls.sum(axis=1) - x[:, 0], rest])

    def given(scale):
        return stats.norm.logpdf(y, 0, np.hypot(1, scale)).sum() + stats.halfnorm.logpdf(scale)

    area = integrate.quad(lambda scale: np.exp(given(scale) - given(spread)), 0, 10)[0]
    support = [[0, np.inf]] + [[-np.inf, np.inf]] * COUNT
    target = samplers.density(
        logpdf=log_density, gradient=gradient, support=support, vectorized=True
    )
    return target, given(spread) + np.log(area)


def evidence(target, **settings):
    return samplers.estimate(target, "log_normalizer", **{"n": 5000} | settings)


@pytest.mark.parametrize(("spread", "is_centered"), [(0.05, True), (3.0, False)])
def test_a_funnel_either_way(spread, is_centered):
    target, truth = groups(spread, is_centered)
    result = evidence(target)
    assert result.verdict == "reliable" and result.ess > 0.8 * result.n
    assert_estimates(result, truth)
    fit = result.fitted.inner
    again = Fitted.from_data(json.loads(json.dumps(fit.data())), "it", target.inner)
    assert again.logpdf(result.points[:9]) == pytest.approx(fit.logpdf(result.points[:9]))


def test_each_gradient_is_one_call_of_the_budget():
    calls = [0]
    target, truth = groups(1.0, True, calls)
    result = evidence(target, budget=30_000, n=30_000)
    assert result.verdict == "reliable" and result.model_calls == sum(calls) <= 30_000
    assert_estimates(result, truth)


def test_a_faint_neck_is_reached():
    """By quadrature, a scale under 0.1 has 0.46% of the posterior, which is two standard errors."""
    result = evidence(groups(1.0, True)[0], n=16_000, audit=False)
    weights = np.exp(result.log_weights - result.log_weights.max())
    terms = (result.points[:, 0] < 0.1) * weights / weights.mean()
    assert terms.mean() == pytest.approx(0.0046, abs=4 * stats.sem(terms))


def test_a_neck_that_the_fit_lacks_is_flagged(monkeypatch):
    monkeypatch.setattr(
        score_matching, "_NEGLIGIBLE", -np.inf
    )  # so that it never learns the followers
    result = evidence(groups(0.05, True)[0])
    assert result.verdict != "reliable" and "missed_mass" in codes(result)


def two_modes():
    def log_density(x):
        return np.logaddexp(*(stats.norm.logpdf(x, at).sum(axis=1) for at in (-8, 8)))

    return samplers.density(
        logpdf=log_density,
        gradient=lambda x: 8 * np.tanh(8 * x.sum(axis=1, keepdims=True)) - x,
        dim=30,
        vectorized=True,
    )


def test_two_modes_are_both_fitted():
    result = evidence(two_modes())
    assert result.verdict == "reliable"
    assert_estimates(result, np.log(2))


def test_a_mode_that_the_fit_lacks_is_flagged(monkeypatch):
    monkeypatch.setattr("samplers.tuning.hierarchy._MOST_MODES", 1)
    result = evidence(two_modes())
    assert abs(result.estimate) < 0.1 and "missed_mass" in codes(result)


def test_a_mode_in_one_follower_alone_is_told_apart():
    def log_density(x):
        last = np.logaddexp(*(stats.norm.logpdf(x[:, -1], at) for at in (-5, 5)))
        return stats.norm.logpdf(x[:, :-1]).sum(axis=1) + last

    def gradient(x):
        return np.column_stack([-x[:, :-1], 5 * np.tanh(5 * x[:, -1]) - x[:, -1]])

    result = evidence(
        samplers.density(logpdf=log_density, gradient=gradient, dim=500, vectorized=True), n=1000
    )
    assert result.verdict == "reliable"
    assert_estimates(result, np.log(2))


def test_a_wrong_gradient_is_refused():
    target = samplers.density(logpdf=lambda x: -x @ x / 2, gradient=lambda x: -x * [1, 1, 2], dim=3)
    with pytest.raises(Refusal, match="not the gradient"):
        evidence(target)


def test_the_limit_on_parameters_is_higher_with_a_gradient():
    with pytest.raises(Refusal, match=r"2,000 with a gradient.*has 301"):
        evidence(samplers.density(logpdf=lambda x: -x @ x / 2, dim=301))
