"""Kriging finds the scale, the terms and the directions in which an output is simple."""

import numpy as np
import pytest

from samplers.numerics.kriging import Kriging
from samplers.numerics.warping import Warp


def points(count, dim, seed=0):
    return np.random.default_rng(seed).standard_normal((count, dim))


def fit(function, x, views=lambda x: [x]):
    y = function(x).reshape(len(x), -1)
    return Kriging.fit(views(x), y, np.ones(len(x), dtype=bool))


def worst_error(kriging, function, x, views=lambda x: [x]):
    """Of nine in ten of the new points whose outputs lie in the range of its data."""
    y, warp = function(x).reshape(len(x), -1), kriging.posterior.warp
    errors = np.abs(kriging.means(views(x)) - kriging.warped(y))
    return np.quantile(errors[(warp.low < y) & (y < warp.high)], 0.9)


@pytest.mark.parametrize(
    ("dim", "count", "function"),
    [
        (10, 40, lambda x: 1e6 * np.expm1(0.5 * (2 - x.sum(axis=1) / 3))),
        (30, 60, lambda x: 6 - np.linalg.norm(x, axis=1)),
        (6, 80, lambda x: np.linalg.norm(x[:, :3] + x[:, 3:] - 1, axis=1) - 1.5),
        (20, 40, lambda x: 2 - x @ points(50, 20, seed=2).T),
    ],
    ids=["a plane on a bent scale", "a sphere", "a turned ball", "fifty planes"],
)
def test_a_simple_output_is_learned_exactly(dim, count, function):
    kriging = fit(function, points(count, dim))
    assert worst_error(kriging, function, points(200, dim, seed=1)) < 1e-3


def test_an_output_is_learned_in_the_view_that_it_is_linear_in():
    def views(x):
        return [x, np.exp(x) - 1.6]

    def function(x):
        return 30 - np.exp(x).sum(axis=1)

    assert (
        worst_error(fit(function, points(40, 15), views), function, points(200, 15, 1), views)
        < 1e-3
    )


def test_the_metric_finds_the_few_directions_of_a_quadratic():
    """A full quadratic in 24 inputs has 325 coefficients."""
    turn = np.linalg.qr(points(24, 2, seed=3))[0]

    def function(x):
        return np.square(x @ turn - [1, 0]).sum(axis=1) - 1

    assert worst_error(fit(function, points(200, 24)), function, points(200, 24, seed=1)) < 0.02


def test_opposite_points_do_not_vouch_for_each_other():
    def function(x):
        return 2 - np.abs(x).max(axis=1)

    half = points(60, 30)
    kriging = fit(function, np.stack([half, -half], axis=1).reshape(-1, 30))
    claimed = np.quantile(np.abs(kriging.errors), 0.9)
    assert claimed > worst_error(kriging, function, points(200, 30, seed=1)) / 3


def test_a_warp_rises_and_keeps_every_sign():
    y = np.sort(np.exp(2 * points(50, 1)) - 1, axis=0)
    warp, grid = Warp.fit(y, np.eye(50)), np.linspace(-5, 100, 400)[:, None]
    assert (np.diff(warp(grid), axis=0) > 0).all() and np.array_equal(warp(grid) > 0, grid > 0)
    assert np.corrcoef(warp(y)[:, 0], np.log1p(y[:, 0]))[0, 1] > 0.98
