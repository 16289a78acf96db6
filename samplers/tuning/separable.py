"""A proposal that is a product over coordinates, as VEGAS has, but with continuous densities.

A normal mixture needs exponentially many components for a product of peaks. This needs one table
for each coordinate.
"""

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.arrays import EPSILON, Array, as_points, as_rows, effective_size
from samplers.distributions.base import Distribution
from samplers.distributions.families import Normal
from samplers.distributions.support import Support

_FLOOR = 0.01  # this share is spread evenly over all coordinates' ranges, to bound the weights


class Separable(Distribution):
    """On the normal scores `z`: each `Phi(z)` has a density that is linear between its knots."""

    def __init__(self, knots: Array, heights: Array) -> None:
        areas = np.diff(knots) * (heights[:, 1:] + heights[:, :-1]) / 2
        self.knots, self.heights = knots, heights / areas.sum(axis=1, keepdims=True)
        self.below = np.cumsum(np.pad(areas, ((0, 0), (1, 0))), axis=1) / areas.sum(
            axis=1, keepdims=True
        )
        self.dim, self.support = len(knots), Support.between(-np.inf, np.inf, len(knots))

    @classmethod
    def fit(cls, z: Array, weights: Array) -> "Separable":
        """By maximum likelihood, as a mixture of triangles, with knots where the weight is."""
        weights = weights / weights.sum()
        count = int(np.clip(effective_size(weights) ** 0.3, 3, 24))
        knots, heights = [], []
        for u in special.ndtr(z.T):
            order = np.argsort(u)
            # Most knots follow the weight, and some are spread evenly to resolve the thin parts.
            measure = 0.75 * np.cumsum(weights[order]) + 0.25 * u[order]
            edges = np.interp(
                np.linspace(0, 1, count + 1), np.r_[0, measure, 1], np.r_[0, u[order], 1]
            )
            edges += 1e-12 * np.arange(count + 1)
            edges /= edges[-1]
            cell = np.clip(edges.searchsorted(u) - 1, 0, count - 1)
            t = (u - edges[cell]) / np.diff(edges)[cell]
            areas = np.convolve(np.diff(edges), [0.5, 0.5])
            tops = np.ones(count + 1)
            for _ in range(25):
                right = t * tops[cell + 1] / (t * tops[cell + 1] + (1 - t) * tops[cell] + 1e-300)
                masses = np.bincount(cell, weights * (1 - right), count + 1)
                tops = (masses + np.bincount(cell + 1, weights * right, count + 1)) / areas
            knots.append(edges)
            heights.append(tops + _FLOOR / z.shape[1])
        return cls(np.array(knots), np.array(heights))

    def logpdf(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for z, knots, heights in zip(as_rows(points).T, self.knots, self.heights, strict=True):
            total += np.log(np.interp(special.ndtr(z), knots, heights)) + Normal().logpdf(z)
        return total

    def sample(self, size: int, rng: Generator) -> Array:
        return self.ppf(rng.random((size, self.dim)))

    def ppf(self, u: Array) -> Array:
        z = np.empty((len(u), self.dim))
        for j, level in enumerate(as_rows(u).T):
            knots, heights, below = self.knots[j], self.heights[j], self.below[j]
            cell = np.clip(below.searchsorted(level) - 1, 0, len(knots) - 2)
            area, start = level - below[cell], heights[cell]
            slope = (np.diff(heights) / np.diff(knots))[cell]
            root = np.sqrt(np.maximum(start**2 + 2 * slope * area, 0))
            z[:, j] = special.ndtri(
                np.clip(knots[cell] + 2 * area / (start + root), 1e-300, 1 - EPSILON)
            )
        return as_points(z)

    def __str__(self) -> str:
        return f"a product of {self.dim} tables"
