"""A step's own law, reweighted by its normal score, which keeps its support and its tails."""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import Array
from samplers.distributions.base import Univariate
from samplers.distributions.scores import NormalScores
from samplers.distributions.table import Table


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

    def as_table(self) -> Table:
        """For a base whose values can be listed."""
        assert self.scores.steps
        values, edges = self.scores.steps
        z = edges[:, None] - self.centers
        masses = np.where(
            z[1:] < 0, np.diff(special.ndtr(z), axis=0), -np.diff(special.ndtr(-z), axis=0)
        )
        return Table(values, masses @ self.chances)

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
