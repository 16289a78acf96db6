import numpy as np
import pytest
from scipy import stats

from samplers import targets
from samplers.reliability.sensitivity import sensitivities
from tests.harness import SIGMAS

NORMAL = {"name": "norm"}


def measured(law, is_hit):
    """The mean of eight independent estimates, and its error."""
    found = []
    for seed in range(8):
        rows = law.sample(40_000, np.random.default_rng(seed))
        found.append(sensitivities(law, hits := rows[is_hit(rows)], np.ones(len(hits))))
    return np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / 8**0.5


@pytest.mark.parametrize(
    ("name", "params"), [("gumbel_r", {}), ("uniform", {}), ("expon", {}), ("lognorm", {"s": 0.3})]
)
def test_against_differences_of_the_exact_probability(name, params):
    own = getattr(stats, name)(**params)
    x, mean, sd = own.ppf((np.arange(100_000) + 0.5) / 100_000), own.mean(), own.std()
    moves = [np.full_like(x, sd), x - mean]
    truths = [
        np.diff([np.log(stats.norm.sf(2 - x - e * each).mean()) for e in (0, 1e-6)])[0] / 1e-6
        for each in moves
    ]
    law = targets.joint({"a": {"name": name, "params": params}, "b": NORMAL}).distribution()
    found, error = measured(law, lambda rows: rows.sum(axis=1) > 2)
    assert (np.abs(found[:, 0] - truths) < SIGMAS * error[:, 0] + 0.01).all()


def test_correlated_inputs_keep_their_correlation():
    law = targets.joint({"a": NORMAL, "b": NORMAL}, [["a", "b", 0.5]]).distribution()
    found, error = measured(law, lambda rows: rows.sum(axis=1) > 2)
    beta = 2 / 3**0.5
    hazard = stats.norm.pdf(beta) / stats.norm.sf(beta)
    truths = np.array([[hazard / 3**0.5], [hazard * beta / 2]])
    assert (np.abs(found - truths) < SIGMAS * error + 0.01).all()


@pytest.mark.parametrize(
    "given",
    [
        {"name": "cauchy"},
        {"values": [0, 1], "weights": [1, 1]},
        {"name": "gamma", "params": {"a": 0.5}},
    ],
    ids=["no variance", "discrete", "a pole"],
)
def test_an_input_that_has_none(given):
    law = targets.joint({"a": given, "b": NORMAL}).distribution()
    found = measured(law, lambda rows: rows.sum(axis=1) > 1)[0]
    assert np.isnan(found[:, 0]).all() and np.isfinite(found[:, 1]).all()


def test_an_event_that_hugs_the_end_of_a_uniform_input():
    """It is `a + b < 0.1`, whose probability is `(0.1 - shift)^2 / 2`."""
    law = targets.joint({"a": {"name": "uniform"}, "b": {"name": "uniform"}}).distribution()
    rows = 0.1 * np.random.default_rng(0).dirichlet(np.ones(3), 20_000)[:, :2]
    found, error = sensitivities(law, rows, np.ones(len(rows))), (4 / (0.25 * len(rows))) ** 0.5
    np.testing.assert_allclose(found[:, 0], [-20 / 12**0.5, 20 * 0.5 - 1], rtol=SIGMAS * error)
