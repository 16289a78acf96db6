"""The arithmetic of importance weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from samplers.core import weights
from tests.harness import SIGMAS

LOGS = st.lists(st.floats(-50, 50) | st.just(-np.inf), min_size=1, max_size=40).map(np.array)


@given(LOGS, st.floats(-1e4, 1e4))
def test_a_common_factor_changes_nothing(logs, shift):
    assert weights.normalized(logs + shift) == pytest.approx(weights.normalized(logs), abs=1e-9)
    assert weights.ess(logs + shift) == pytest.approx(weights.ess(logs))


@given(LOGS)
def test_the_ess_is_between_one_and_the_number_of_positive_weights(logs):
    count = np.isfinite(logs).sum()
    assert min(count, 1) - 1e-9 <= weights.ess(logs) <= count + 1e-9
    assert weights.normalized(logs).sum() == pytest.approx(min(count, 1))


def test_kishs_formula():
    assert weights.ess(np.log([1.0, 2.0, 3.0])) == pytest.approx(36 / 14)


@given(LOGS.filter(lambda logs: np.isfinite(logs).any()), st.floats(1, 40))
def test_truncation_cuts_only_the_largest_and_reaches_the_ess_if_it_can(logs, wanted):
    cut = weights.truncated(logs, wanted)
    assert (cut == np.minimum(logs, cut.max())).all()
    assert weights.ess(cut) >= min(wanted, np.isfinite(logs).sum()) - 1e-9


def test_thinning_keeps_weighted_sums_unbiased():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(2000)
    thinnings = [weights.thinned(x, 2 * x, 100, rng) for _ in range(400)]
    sums = [np.exp(logs) @ points for points, logs in thinnings]
    assert abs(np.mean(sums) - np.exp(2 * x) @ x) < SIGMAS * stats.sem(sums)
    assert max(len(points) for points, _ in thinnings) < 100 + SIGMAS * 10


@pytest.mark.parametrize("least", [0.0, 0.45])
def test_the_shares_of_least_variance(least):
    """On a grid, against a direct minimization."""
    x = np.linspace(-8, 8, 801)
    parts = np.array([stats.norm.pdf(x, 0, 2), stats.norm.pdf(x, 1, 0.7)])
    squares = stats.norm.pdf(x, 1, 0.9) ** 2
    best = optimize.minimize_scalar(
        lambda share: np.sum(squares / (share * parts[0] + (1 - share) * parts[1])),
        bounds=(least, 1),
    )
    shares = weights.least_variance_shares(np.log(parts), np.log(squares), np.array([least, 0]))
    assert shares[0] == pytest.approx(best.x, abs=0.02)
