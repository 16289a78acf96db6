"""Smooth functions of a few variables: natural cubic splines, their products, and least squares on them.

The splines are those of Hastie, Tibshirani and Friedman, *The Elements of Statistical Learning*, section
5.2.1. Past their outer knots they go on as straight lines.
"""

from dataclasses import dataclass

import numpy as np

from samplers.core.arrays import Array

_LEVELS = [0.01, 0.08, 0.3, 0.5, 0.7, 0.92, 0.99]  # of the knots, among the points
_CURVED, _MOST_PARTNERS = (
    5,
    5,
)  # the first variables, that get splines; and those that the very first bends
_RIDGE = 1e-9


@dataclass(frozen=True)
class Basis:
    """The first `size` of these functions: 1, each variable, splines, and products with curved variables."""

    center: Array
    spread: Array
    knots: Array  # a row for each curved variable
    size: int

    @classmethod
    def over(cls, points: Array, most: int) -> "Basis":
        """With at most so many functions, but for the linear ones, and knots among these rows."""
        low, center, high = np.quantile(points, [0.16, 0.5, 0.84], axis=0)
        spread = (high - low) / 2
        knots = np.quantile(((points - center) / spread)[:, :_CURVED], _LEVELS, axis=0).T
        return cls(center, spread, knots, max(most, 1 + points.shape[1]))

    def __call__(self, points: Array) -> Array:
        """A column for each function."""
        y = (points - self.center) / self.spread
        splines = [_natural(y[:, j], knots) for j, knots in enumerate(self.knots)]
        columns = [np.ones((len(y), 1)), y]
        for j, own in enumerate(splines):
            columns += [own, y[:, j, None] * y[:, j + 1 :]]
        columns += [
            splines[0] * y[:, j, None] for j in range(1, min(y.shape[1], 1 + _MOST_PARTNERS))
        ]
        return np.hstack(columns)[:, : self.size]


def _natural(x: Array, knots: Array) -> Array:
    """Those that are not linear."""
    inside, beyond = np.minimum(x, knots[-1])[:, None], np.maximum(x - knots[-1], 0)[:, None]
    gaps = knots[-1] - knots[:-1]
    cubes = np.maximum(inside - knots[:-1], 0) ** 3 / gaps + 3 * gaps * beyond
    return cubes[:, :-1] - cubes[:, -1:]


def least_squares(basis: Array, targets: Array, weights: Array) -> Array:
    """Coefficients, with a column for each of `targets`. `weights` has one column, or one for each."""
    count = basis.shape[1]
    i, j = np.triu_indices(count)
    grams = np.empty((weights.shape[1], count, count))
    grams[:, i, j] = grams[:, j, i] = weights.T @ (basis[:, i] * basis[:, j])
    grams[:, range(count), range(count)] *= 1 + _RIDGE
    grams += 1e-300 * np.eye(count)
    sums = basis.T @ (weights * targets)
    if len(grams) == 1:
        return np.linalg.solve(grams[0], sums)
    return np.linalg.solve(grams, sums.T[:, :, None])[:, :, 0].T
