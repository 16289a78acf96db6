"""A step's own law, reweighted by an exponential or by its normal score. Both keep its support."""

import math

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.distributions.base import Univariate
from samplers.distributions.scores import NormalScores
from samplers.numerics.mass_search import find_mass


class ExponentialTilt(Univariate):
    """`exp(theta x) f(x)`, normalized by quadrature. Raises `Refusal` if that has no finite mass."""

    def __init__(self, base: Univariate, theta: float) -> None:
        self.base, self.theta, self.support, self.log_total = base, theta, base.support, 0.0
        self.log_total = float(find_mass(self.logpdf, base.scan_plan()).log_total())

    def logpdf(self, points: Array) -> Array:
        return self.base.logpdf(points) + self.theta * points - self.log_total

    def landmarks(self) -> Array:
        return self.base.landmarks()

    def __str__(self) -> str:
        return f"{self.base}, tilted by exp({self.theta:.3g} x)"


class Tilted(Univariate):
    """Its score is normal about `shift`, and with probability `chance` about `jump`.

    A light-tailed walk goes far by many small pushes, and a heavy-tailed one by one large jump.
    """

    def __init__(self, scores: NormalScores, shift: float, jump: float, chance: float) -> None:
        self.scores, self.base, self.support = scores, scores.base, scores.base.support
        self.centers, self.chances = np.array([shift, jump]), np.array([1 - chance, chance])

    def log_tilt(self, z: Array) -> Array:
        parts = np.outer(self.centers, z) + (np.log(self.chances) - self.centers**2 / 2)[:, None]
        return np.logaddexp(*parts)

    def logpdf(self, points: Array) -> Array:
        return self.base.logpdf(points) + self.log_tilt(self.scores.of(points))

    def sample(self, size: int, rng: Generator) -> Array:
        centers = self.centers[(rng.random(size) < self.chances[1]).astype(int)]
        return self.scores.place(centers + rng.standard_normal(size))

    def __str__(self) -> str:
        (shift, jump), chance = self.centers, self.chances[1]
        jumps = (
            f", and with one step in {1 / chance:.0f} from {abs(jump):.1f} deviations out"
            if chance
            else ""
        )
        return f"{self.base}, pushed by {shift:.2g} deviations{jumps}"


def is_heavy(step: Univariate) -> bool:
    """Whether a tail is much heavier than an exponential's."""
    x = NormalScores(step).place(np.array([-6.0, -3, 0, 3, 6]))
    far, near = np.abs(x[[0, 4]] - x[2]), np.abs(x[[1, 3]] - x[2])
    return bool(
        step.kinds == ("continuous",) and (far > 4.5 * near).any() and not math.isnan(far.sum())
    )
