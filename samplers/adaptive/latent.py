"""A search's window on the problem: it counts every point, and keeps to its share of the budget."""

import copy
import math
from typing import NamedTuple

import numpy as np

from samplers.adaptive.clipping import Reach
from samplers.core.arrays import Array
from samplers.distributions.base import Density
from samplers.estimands.quantity import Quantity
from samplers.model.evaluator import Evaluator, OutOfBudget
from samplers.numerics.scan import ScanPlan


class Reading(NamedTuple):
    """What is known at some points. Where the density is zero the quantity is not evaluated."""

    log_f: Array
    values: Array
    log_size: Array  # of the values
    margin: Array  # of the quantity's condition; NaN if it has none

    def at(self, rows: Array) -> "Reading":
        return Reading(*(column[rows] for column in self))

    @classmethod
    def join(cls, *parts: "Reading") -> "Reading":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def failed(self) -> Array:
        """Where the density or the quantity had no answer."""
        return np.isnan(self.log_f) | np.isnan(self.values)

    def without_nan(self) -> "Reading":
        """With no mass where the density or the quantity had no finite answer."""
        known = (self.log_f < np.inf) & np.isfinite(self.values)
        return Reading(
            np.where(known, self.log_f, -np.inf),
            np.where(known, self.values, 0.0),
            np.where(known, self.log_size, -np.inf),
            self.margin,
        )


class LatentProblem:
    """Evaluates a density and a quantity at up to `most` points. A point counts once, whichever of
    them is asked. Where a call fails the answer is NaN.
    """

    def __init__(
        self,
        density: Density | None,
        quantity: Quantity,
        evaluator: Evaluator | None = None,
        most: float = math.inf,
    ) -> None:
        self.density, self.quantity, self.evaluator, self.most = (
            density,
            quantity,
            evaluator or Evaluator(),
            most,
        )
        self.evaluations = self.density_evaluations = 0
        self.reach = Reach(density, quantity)
        self.parent: LatentProblem | None = None

    def within(self, points: float) -> "LatentProblem":
        """A probe for part of the work. What it evaluates counts here too."""
        part = copy.copy(self)
        part.parent, part.most = self, points
        part.evaluations = part.density_evaluations = 0
        return part

    def asking(self, quantity: Quantity) -> "LatentProblem":
        """The same window, on another quantity."""
        other = self.within(math.inf)
        other.quantity, other.reach = quantity, Reach(self.density, quantity)
        return other

    @property
    def left(self) -> int:
        """How many more points it may evaluate."""
        outer = self.parent.left if self.parent else self.evaluator.points_left
        return int(max(min(self.most - self.evaluations, outer, 2**62), 0))

    @property
    def spent(self) -> int:
        """The evaluations of the whole that it is a part of."""
        return self.parent.spent if self.parent else self.evaluations

    def scan_plan(self, density: Density, *landmarks: Array) -> ScanPlan:
        """Where and how closely to scan a density of one variable."""
        return density.scan_plan(*landmarks, effort=self.evaluator.effort)

    def require(self, points: int) -> None:
        """Raises `OutOfBudget` if it cannot evaluate so many more."""
        if points > self.left:
            raise OutOfBudget(
                f"budget={self.evaluator.budget} is too small: this method needs at least "
                f"{self.evaluations + points:,} evaluations to prepare, and more to draw and audit. "
                "Raise budget, or use method=importance or self_normalized with proposal=auto."
            )

    def count(self, points: int, of_density: bool = True) -> None:
        """Record evaluations that are about to be made."""
        self.require(points)
        latent: LatentProblem | None = self
        while latent:
            latent.evaluations += points
            latent.density_evaluations += points * of_density
            latent = latent.parent

    def logpdf(self, points: Array) -> Array:
        assert self.density is not None
        self.count(len(points))
        return self.density.logpdf(points)

    def log_likelihood(self, points: Array) -> Array:
        assert self.density is not None
        self.count(len(points))
        return self.density.log_likelihood(points)

    def read(self, points: Array) -> Reading:
        return self.with_quantity(points, self.logpdf(points))

    def read_at(self, points: Array, log_f: Array) -> Reading:
        """As `read`, where the density is known already."""
        self.count(len(points), of_density=False)
        return self.with_quantity(points, log_f)

    def with_quantity(self, points: Array, log_f: Array) -> Reading:
        """At points that are counted already."""
        found = np.tile([[0.0], [-np.inf], [np.nan]], len(points))
        if (alive := log_f > -np.inf).any():
            found[:, alive] = self.reach.read(points[alive], self._pay)
        if self.quantity.condition:  # outside which the target has no mass
            log_f = np.where(found[2] > 0, -np.inf, log_f)
        return Reading(log_f, *found)

    def _pay(self, points: int) -> bool:
        """Count points that are read a second time, if they can be afforded."""
        if is_affordable := points <= self.left:
            self.count(points, of_density=False)
        return is_affordable
