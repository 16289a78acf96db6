"""A product density, with one factor for each coordinate, as in VEGAS (Lepage, 1978).

A Gaussian mixture needs exponentially many components for a product of peaks, where this needs one table of
heights for each coordinate. Unlike those of VEGAS its factors are continuous, which suits Sobol' points.
"""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import EPSILON, Array, as_points, as_rows
from samplers.core.weights import effective_size
from samplers.distributions.base import Distribution
from samplers.distributions.families import Normal
from samplers.distributions.support import Support
from samplers.numerics.guide_table import GuideTable, pick

_FLOOR = 0.002  # no table falls below this over dim, which bounds the weights
# An exact fit would leave all the variance to a few odd draws, and no interval would hold.
_FLATTER = 0.97
_OWN_SHARE = 0.05  # of each discrete coordinate stays as the target has it
_SWEEPS, _MOST_CELLS = 12, 40
_IN_A_PRODUCT = 8  # so many heights share one logarithm, and cannot overflow


class ProductDensity(Distribution):
    """On the normal scores `z`: each `Phi(z)` has a density that is linear between its knots."""

    def __init__(self, knots: Array, heights: Array) -> None:
        areas = np.diff(knots) * (heights[:, 1:] + heights[:, :-1]) / 2
        totals = areas.sum(axis=1, keepdims=True)
        self.knots, self.heights, self.areas = knots, heights / totals, areas / totals
        self.dim, self.support = len(knots), Support.between(-np.inf, np.inf, len(knots))

    @classmethod
    def level(cls, dim: int) -> "ProductDensity":
        """The standard normal itself."""
        return cls(np.tile([0.0, 1.0], (dim, 1)), np.ones((dim, 2)))

    @classmethod
    def fit(cls, z: Array, weights: Array, log_volumes: Array, fine: bool) -> "ProductDensity":
        """Match the marginals of weighted points, each of which stands for a volume.

        Each knot is scaled by the weight near it over the fit's own mass there, summed over the same
        points. Their noise cancels, so a true product is fitted far better than by a histogram.
        """
        weights, u = weights / weights.sum(), special.ndtr(z.T)
        cells = int(np.clip(effective_size(weights) ** (0.4 if fine else 0.2), 2, _MOST_CELLS))
        knots = np.array([_knots(column, weights, cells) for column in u])
        heights, floor = np.ones(knots.shape), _FLOOR / len(u)
        places = [np.interp(*pair, np.arange(cells + 1)) for pair in zip(u, knots, strict=True)]
        masses = np.exp(log_volumes + Normal().logpdf(z.ravel()).reshape(z.shape).sum(axis=1))
        for sweep in range(_SWEEPS):
            for j, place in enumerate(places):
                before = np.interp(u[j], knots[j], heights[j])
                areas = np.convolve(np.diff(knots[j]), [0.5, 0.5])
                # Until the fit is near, its mass is too unlike the points for their sum to tell it.
                own = (
                    _near_knots(place, masses / masses.sum() / before, cells)
                    if sweep > 2
                    else areas
                )
                scaled = (
                    heights[j]
                    * _near_knots(place, weights / before, cells)
                    / np.maximum(own, areas / 4)
                )
                heights[j] = np.maximum(scaled / (scaled @ areas), floor)
                masses *= np.interp(u[j], knots[j], heights[j]) / before
        return cls(knots, heights**_FLATTER)

    @classmethod
    def tilting(cls, z: Array, weights: Array, chances: list[Array]) -> "ProductDensity":
        """For discrete coordinates whose values have these `chances`. Each gets its share of the weight."""
        most, knots, heights = max(map(len, chances)), [], []
        for u, own in zip(special.ndtr(z.T), chances, strict=True):
            edges = np.append(0, np.cumsum(own)) / own.sum()
            shares = np.bincount(edges[1:-1].searchsorted(u), weights, len(own)) / weights.sum()
            levels = (1 - _OWN_SHARE) * shares / own + _OWN_SHARE
            knots.append(np.pad(np.repeat(edges, 2)[1:-1], (0, 2 * (most - len(own))), "edge"))
            heights.append(np.pad(np.repeat(levels, 2), (0, 2 * (most - len(own))), "edge"))
        return cls(np.array(knots), np.array(heights))

    def logpdf(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for z, knots, heights in zip(as_rows(points).T, self.knots, self.heights, strict=True):
            total += np.log(np.interp(special.ndtr(z), knots, heights)) + Normal().logpdf(z)
        return total

    def sample(self, size: int, rng: Generator) -> Array:
        return self.ppf(rng.random((size, self.dim)))

    def ppf(self, u: Array) -> Array:
        return as_points(special.ndtri(self.levels(u)[0]))

    def levels(self, u: Array) -> tuple[Array, Array]:
        """Rows of `Phi(z)` made from uniforms, and their log density."""
        levels = np.array(as_rows(u).T, order="C")
        heights = np.empty_like(levels)
        for level, height, (guide, knots, starts, slopes) in zip(
            levels, heights, self._cells, strict=True
        ):
            cell = guide.locate(level)
            area, start = 2 * (level - pick(guide.starts, cell)), pick(starts, cell)
            np.sqrt(np.abs(start * start + pick(slopes, cell) * area), out=height)
            np.add(pick(knots, cell), area / (start + height), out=level)
        logs = sum(
            np.log(heights[j : j + _IN_A_PRODUCT].prod(axis=0))
            for j in range(0, self.dim, _IN_A_PRODUCT)
        )
        return levels.clip(1e-300, 1 - EPSILON, out=levels).T, np.asarray(logs)

    @cached_property
    def _cells(self) -> list[tuple[GuideTable, Array, Array, Array]]:
        """For each coordinate, a guide to its cells, and their left ends, heights there and slopes."""
        slopes = np.nan_to_num(np.diff(self.heights) / np.diff(self.knots), posinf=0, neginf=0)
        guides = [GuideTable(areas) for areas in self.areas]
        return list(zip(guides, self.knots, self.heights, slopes, strict=True))

    def __str__(self) -> str:
        return f"a product of {self.dim} densities"


def _knots(u: Array, weights: Array, cells: int) -> Array:
    """Most follow the weight, and some are spread evenly to resolve the thin parts."""
    order = np.argsort(u)
    measure = 0.75 * np.cumsum(weights[order]) + 0.25 * u[order]
    knots = np.interp(np.linspace(0, 1, cells + 1), np.r_[0, measure, 1], np.r_[0, u[order], 1])
    knots += 1e-12 * np.arange(cells + 1)
    return knots / knots[-1]


def _near_knots(places: Array, weights: Array, cells: int) -> Array:
    """Each point's weight, shared between the two knots that it lies between."""
    cell = np.minimum(places.astype(int), cells - 1)
    right = weights * (places - cell)
    return np.bincount(cell, weights - right, cells + 1) + np.bincount(cell + 1, right, cells + 1)
