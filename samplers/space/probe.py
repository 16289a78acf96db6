"""A search's window on the problem: it counts every point, and forgives what a search must."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from samplers.basics.arrays import Array
from samplers.basics.errors import Refusal
from samplers.distributions.base import Density
from samplers.estimands.quantity import Quantity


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

    def without_nan(self) -> "Reading":
        """With no mass where the density or the quantity had no finite answer."""
        known = (self.log_f < np.inf) & np.isfinite(self.values)
        return Reading(
            np.where(known, self.log_f, -np.inf),
            np.where(known, self.values, 0.0),
            np.where(known, self.log_size, -np.inf),
            self.margin,
        )


class Probe:
    """Evaluates a density and a quantity. A point counts once, whichever of them is asked."""

    def __init__(self, density: Density | None, quantity: Quantity) -> None:
        self.density, self.quantity = density, quantity
        self.evaluations = self.density_evaluations = 0

    def count(self, points: int) -> None:
        """Record evaluations of the density."""
        self.evaluations += points
        self.density_evaluations += points

    def logpdf(self, points: Array) -> Array:
        assert self.density is not None
        self.count(len(points))
        logpdf = self.density.logpdf
        return _forgiving(lambda x: logpdf(x)[None], points, [-np.inf])[0]

    def read(self, points: Array) -> Reading:
        return self._with_quantity(points, self.logpdf(points))

    def read_at(self, points: Array, log_f: Array) -> Reading:
        """As `read`, where the density is known already."""
        self.evaluations += len(points)
        return self._with_quantity(points, log_f)

    def _with_quantity(self, points: Array, log_f: Array) -> Reading:
        found = np.tile([[0.0], [-np.inf], [np.nan]], len(points))
        if (alive := log_f > -np.inf).any():
            read = self.quantity.read
            found[:, alive] = _forgiving(lambda x: np.array(read(x)), points[alive], [np.nan] * 3)
        return Reading(log_f, *found)


def _forgiving(
    function: Callable[[Array], Array], points: Array, overflowed: list[float], whole: bool = True
) -> Array:
    """Python's `math` raises where NumPy would overflow, and a search goes far out on purpose."""
    try:
        return function(points)
    except Refusal as error:
        if not isinstance(error.__cause__, ArithmeticError):
            raise
        if len(points) == 1:
            is_overflow = isinstance(error.__cause__, OverflowError)
            return np.where(is_overflow, overflowed, np.nan)[:, None]
        halves = np.array_split(points, 2)
        found = np.hstack([_forgiving(function, half, overflowed, whole=False) for half in halves])
        if whole and len(points) > 100 and np.isnan(found).all():
            raise
        return found
