"""Subset simulation on a fixed ladder is unbiased, whatever the ladder."""

import math

import numpy as np
import pytest
from scipy import stats

from samplers.reliability.subset import Ladder, Rung, find_ladder
from tests.harness import SIGMAS

Q = stats.norm.sf


def plane(z):
    return 3.5 - z.sum(axis=1) / math.sqrt(z.shape[1])


def terms_of(ladder, margin, dim, count):
    rng = np.random.default_rng(1)
    hits, calls = ladder.descend(margin, rng.standard_normal((count, dim)), rng)
    return np.bincount(hits.families, minlength=count) * math.exp(ladder.log_weight), calls


@pytest.mark.parametrize("margin", [plane, lambda z: np.ceil(plane(z))], ids=["smooth", "a count"])
def test_the_pilot_finds_a_ladder_and_its_cost(margin):
    ladder = find_ladder(margin, 20, 1000, 10**5, np.random.default_rng(0))
    terms, calls = terms_of(ladder, margin, 20, 30_000)
    assert abs(terms.mean() - Q(3.5)) < SIGMAS * stats.sem(terms) < 0.4 * Q(3.5)
    assert calls / 30_000 == pytest.approx(ladder.cost, rel=0.4)


def test_a_poor_ladder_costs_only_variance():
    ladder = Ladder((Rung(3.4, 2, 0.95), Rung(1.0, 30, 0.1)), np.empty((0, 2)), 0.0, 1.0)
    terms, _ = terms_of(ladder, plane, 2, 400_000)
    assert abs(terms.mean() - Q(3.5)) < SIGMAS * stats.sem(terms) < 0.5 * Q(3.5)


def test_a_pilot_keeps_to_its_calls():
    asked = []
    ladder = find_ladder(
        lambda z: asked.append(len(z)) or plane(z), 5, 100, 300, np.random.default_rng(0)
    )
    assert sum(asked) <= 300 and len(ladder.rungs) == 2
