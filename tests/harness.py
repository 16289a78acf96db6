"""The one harness for every method: known answers, with tolerances in standard errors."""

import numpy as np
from scipy import stats

from samplers.estimands.mean import Mean
from samplers.methods.problem import Problem
from samplers.model.workers import Workers
from samplers.plan import Plan
from samplers.run import run

SIGMAS = 4.5
P_VALUE = 1e-5


def solve(target, method, estimand=None, proposal=None, workers=None, **plan):
    problem = Problem.pose(target, proposal, method, estimand or Mean(target))
    return run(problem, Plan(**{"n": 20_000, "seed": 1, **plan}), workers or Workers())


def assert_estimates(result, truth):
    assert abs(result.estimate - truth) <= SIGMAS * result.std_error + 1e-12 * abs(truth)
    assert result.ci_low <= result.estimate <= result.ci_high


def assert_follows(outcome, law):
    """The whole distribution function, at 99 quantiles, within the error of the draws."""
    kept = outcome.reduction.kept
    weights = np.ones(len(kept.points))
    if kept.log_weights is not None:
        weights = np.exp(kept.log_weights - kept.log_weights.max())
    weights = weights if kept.copies is None else kept.copies
    weights = weights / weights.sum()
    x = kept.points if kept.points.ndim == 1 else kept.points[:, 0]
    for point in law.ppf(np.linspace(0.01, 0.99, 99)):
        misses = (x <= point) - law.cdf(point)
        assert abs(weights @ misses) <= SIGMAS * np.linalg.norm(weights * misses) + 1e-12


def assert_covers(results, truth):
    """The intervals miss no more than chance allows, and the errors are of the right size."""
    misses = sum(not r.ci_low <= truth <= r.ci_high for r in results)
    assert stats.binomtest(misses, len(results), 0.05, alternative="greater").pvalue > 1e-3
    real = np.sqrt(np.mean([(r.estimate - truth) ** 2 for r in results]))
    claimed = np.sqrt(np.mean([r.std_error**2 for r in results]))
    assert abs(np.log(claimed / real)) < SIGMAS / np.sqrt(2 * len(results))


def codes(result):
    return {finding.code for finding in result.findings}
