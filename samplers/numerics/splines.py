"""Smooth functions of a few variables: natural cubic splines, their products, and least squares on them.

The splines are those of Hastie, Tibshirani and Friedman, *The Elements of Statistical Learning*, section
5.2.1. Past their outer knots they go on as straight lines.
"""

from dataclasses import dataclass

import numpy as np

from samplers.core.arrays import Array

_LEVELS = [0.01, 0.08, 0.3, 0.5, 0.7, 0.92, 0.99]  # of the knots, among the points
_CURVED = 5  # the first so many variables get splines
_MOST_PARTNERS = 5  # and the very first one's are multiplied by so many others
_RIDGE, _SLIGHT = 1e-13, 1e-3  # as a share of the diagonal, and in units of the weights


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

    def is_within(self, points: Array, spreads: float) -> Array:
        return (np.abs(points - self.center) < spreads * self.spread).all(axis=1)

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
    return _solved(grams, basis.T @ (weights * targets))


def least_squares_with_factors(
    basis: Array, further: Array, factors: Array, targets: Array, weights: Array
) -> tuple[Array, Array]:
    """As above, on `basis` and on `further` columns, which each target has times its own of `factors`.

    Where the two sets can stand in for each other, a slight ridge on `basis` leaves the work to the others.
    """
    (count, size), more = basis.shape, further.shape[1]

    def sums(left: Array, right: Array, own: Array) -> Array:
        products = (left[:, :, None] * right[:, None]).reshape(count, -1)
        return (own.T @ products).reshape(-1, left.shape[1], right.shape[1])

    grams = np.empty((targets.shape[1], size + more, size + more))
    grams[:, :size, :size] = sums(basis, basis, weights) + _SLIGHT * np.eye(size)
    grams[:, :size, size:] = sums(basis, further, weights * factors)
    grams[:, size:, :size] = grams[:, :size, size:].swapaxes(1, 2)
    grams[:, size:, size:] = sums(further, further, weights * factors**2)
    pulls = np.vstack([basis.T @ (weights * targets), further.T @ (weights * factors * targets)])
    found = _solved(grams, pulls)
    return found[:size], found[size:]


def _solved(grams: Array, pulls: Array) -> Array:
    diagonal = range(grams.shape[1])
    grams[:, diagonal, diagonal] = grams[:, diagonal, diagonal] * (1 + _RIDGE) + 1e-300
    if len(grams) == 1:
        return np.linalg.solve(grams[0], pulls)
    return np.linalg.solve(grams, pulls.T[:, :, None])[:, :, 0].T
