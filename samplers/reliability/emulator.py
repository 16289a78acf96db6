"""The chance that a point is a hit, as a surrogate of the margin tells it.

Two surrogates compete: the design points' planes, and a Gaussian process. Each gives a score that is negative
for a hit. How sharply a score becomes a chance is learned from calls that the surrogate had not seen.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from samplers.core.arrays import Array, log_sum
from samplers.numerics.kriging import Kriging
from samplers.reliability.design_point import FailureMode

# One time in ten the surrogate is taken to be this many times as wrong as usual.
_OUTLIERS, _OUTLIER_WIDTH = 0.1, 3.0
_SHIFTS = np.linspace(-2, 2, 9)  # of the boundary, in widths
_CAUTION = 0.7  # the width is this quantile of those that the calls allow
_FADE_INWARD, _FADE_ASIDE = 0.15, 0.3  # in standard normal space
_RARE = 0.004  # a probability, above which they widen in proportion
_PLANE_WIDTHS = np.geomspace(0.004, 2, 28)  # in standard normal space
_KRIGING_WIDTHS = np.geomspace(0.8, 30, 20)  # in its own standard deviations


@dataclass(frozen=True)
class Planes:
    """Parts of an event, in the coordinates of a basis that spans their normals."""

    parts: list[FailureMode]
    basis: Array

    def __call__(self, v: Array) -> Array:
        gaps = [
            (each.offsets - v @ (each.normals @ self.basis).T).max(axis=1) for each in self.parts
        ]
        return np.min(gaps, axis=0)


@dataclass(frozen=True)
class Frontier:
    """A surrogate's small doubt in the bulk of the target would outweigh the whole event. So its chances
    fade nearer the middle than any hit has been, and farther from the planes.
    """

    planes: Planes
    radius: float
    gap: float
    slack: float  # a likely event has little bulk to fear

    @classmethod
    def of(cls, planes: Planes, hits: Array, probability: float) -> "Frontier":
        radii = [*np.linalg.norm(hits, axis=1), *(each.distance for each in planes.parts)]
        return cls(
            planes, min(radii), float(planes(hits).max(initial=0)), max(probability / _RARE, 1)
        )

    def __call__(self, v: Array) -> Array:
        inward = np.maximum(self.radius - np.sqrt(np.einsum("ij,ij->i", v, v)), 0) / _FADE_INWARD
        aside = np.maximum(self.planes(v) - self.gap, 0) / _FADE_ASIDE
        return np.exp(-(inward**2 + aside**2) / 2 / self.slack**2)


@dataclass(frozen=True)
class Emulator:
    score: Callable[[Array], Array]
    shift: float
    width: float
    name: str
    frontier: Frontier

    @classmethod
    def of_planes(cls, frontier: Frontier, v: Array, hits: Array) -> "Emulator":
        planes = frontier.planes
        return cls(planes, *_calibrated(planes(v), hits, _PLANE_WIDTHS), "planes", frontier)

    @classmethod
    def of_kriging(
        cls, kriging: Kriging, frontier: Frontier, tested: Array, hits: Array
    ) -> "Emulator":
        """It is judged on those of its points that are `tested`, each left out in turn."""
        found = _calibrated(kriging.left_out[tested], hits, _KRIGING_WIDTHS)
        return cls(kriging.scores, *found, "a Gaussian process", frontier)

    def chances(self, v: Array) -> Array:
        return _link((self.shift - self.score(v)) / self.width) * self.frontier(v)


def _link(depth: Array) -> Array:
    return (1 - _OUTLIERS) * special.ndtr(depth) + _OUTLIERS * special.ndtr(depth / _OUTLIER_WIDTH)


def _calibrated(scores: Array, hits: Array, widths: Array) -> tuple[float, float]:
    """A shift and a width, from their posterior on a grid. With no calls, the width is a wide one."""
    depths = _SHIFTS[:, None] - scores / widths[:, None, None]
    logs = np.log(_link(np.where(hits, depths, -depths)) + 1e-6).sum(axis=2) - _SHIFTS**2
    weights = np.exp(logs - log_sum(logs.ravel()))
    row = min(int(np.cumsum(weights.sum(axis=1)).searchsorted(_CAUTION)), len(widths) - 1)
    shift = np.average(_SHIFTS, weights=np.exp(logs[row] - logs[row].max()))
    return float(shift * widths[row]), float(widths[row])
