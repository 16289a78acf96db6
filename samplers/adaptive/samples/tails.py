"""What a function does far from its mass, where no draw goes but a variance may be infinite."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import Evaluation, LatentProblem
from samplers.core.arrays import Array, as_points
from samplers.numerics.scan import Scan

_DISTANCES = 10.0 ** np.array([0.5, 1, 2, 4, 6, 9, 12])  # along a ray, in widths of the mass


_NEGLIGIBLE = -30.0  # the log of a share of the mass
_LOG_TINIEST, _LOG_TINY = -750.0, -600.0


class TailPoints(ABC):
    """Points that lead outward, and toward edges. Questions take a log function's values at them."""

    points: Array
    evaluation: Evaluation

    @property
    def has_underflowed(self) -> bool:
        """Whether the density is zero far out only because a float is."""
        return False

    @abstractmethod
    def diverges(self, logs: Array) -> str | None:
        """Where the function's integral is infinite, in words; None if it is finite."""

    @abstractmethod
    def unbounded(self, logs: Array) -> str | None:
        """Where the function itself grows without limit."""


@dataclass(frozen=True)
class ScannedTails(TailPoints):
    scan: Scan
    points: Array
    evaluation: Evaluation

    def diverges(self, logs: Array) -> str | None:
        return next((str(end) for end in self._with(logs).ends() if end.diverges), None)

    def unbounded(self, logs: Array) -> str | None:
        return next((str(end) for end in self._with(logs).ends() if end.unbounded), None)

    def _with(self, logs: Array) -> Scan:
        unknown = (logs == np.inf) | self._underflowed
        return replace(self.scan, y=np.where(unknown, np.nan, logs)[:, None])

    @property
    def has_underflowed(self) -> bool:
        return bool(self._underflowed.any())

    @cached_property
    def _underflowed(self) -> Array:
        """A density that is the log of a float falls to zero at about -745, though its tail goes on."""
        log_f, found = self.evaluation.log_f, np.zeros(len(self.points), dtype=bool)
        if len(alive := np.flatnonzero(log_f > -np.inf)):
            found[: alive[0]] = _LOG_TINIEST < log_f[alive[0]] < _LOG_TINY
            found[alive[-1] + 1 :] = _LOG_TINIEST < log_f[alive[-1]] < _LOG_TINY
        return found


@dataclass(frozen=True)
class Rays(TailPoints):
    points: Array  # ray after ray
    evaluation: Evaluation
    log_volumes: Array  # of a cone around the ray, between one distance and its double
    show: Callable[[Array, int], str]

    LEAST_POINTS: ClassVar[int] = 2 * len(_DISTANCES)  # for one ray and its opposite

    @classmethod
    def cast(cls, latent: LatentProblem, cloud: Array, weights: Array, rng: Generator) -> "Rays":
        """From the middle of a weighted cloud of rows: along axes, diagonals and its own spread."""
        support = latent.density.support
        # Quantiles, since a heavy tail would put the mean and the spread far from the mass.
        low, center, high = np.quantile(
            cloud, [0.16, 0.5, 0.84], axis=0, weights=weights, method="inverted_cdf"
        )
        dim, spread = cloud.shape[1], np.where(high > low, (high - low) / 2, 1.0)
        standard = ((cloud - center) / spread).clip(-10, 10)
        principal = np.linalg.eigh((standard.T * weights) @ standard)[1].T[::-1]
        drawn = standard[rng.choice(len(cloud), 24, p=weights / weights.sum())]
        slanted = np.vstack([np.ones(dim), principal[:3], drawn, principal[3:], center / spread])
        slanted = slanted[slanted.any(axis=1)]
        slanted /= np.abs(slanted).max(axis=1, keepdims=True)
        # An exact ridge is a set of no volume, so a slanted ray is made to miss it.
        slanted *= rng.uniform(0.97, 1.03, slanted.shape)
        # There may be calls for only a few rays, so the axis with the longest tail comes first.
        axes = np.eye(dim)[np.argsort(-np.abs(cloud - center).max(axis=0) / spread)]
        directions = np.vstack([axes[:1], slanted[:4], axes[1:], slanted[4:]])
        directions = directions[: max(latent.left // cls.LEAST_POINTS, 1)]
        directions = np.vstack([directions, -directions])[:, None]

        travel = np.abs(directions) * _DISTANCES[:, None]
        edge = np.where(directions > 0, support.high, support.low)
        closing = np.isfinite(edge)
        extent = np.where(closing, np.abs(edge - center) / (1 + travel), spread * travel)
        rows = (
            np.where(closing, edge, center)
            + np.where(closing, -1, 1) * np.sign(directions) * extent
        )
        rows = np.where(travel > 0, rows, center).reshape(-1, dim)
        log_volumes = np.where(travel > 0, np.log(extent), 0).sum(axis=2).ravel()
        found = latent.read(as_points(rows))
        found = found._replace(log_f=_unclipped(found.log_f, log_volumes))
        return cls(as_points(rows), found, log_volumes, latent.quantity.target.show)

    def diverges(self, logs: Array) -> str | None:
        return self._keeps_rising(logs + self.log_volumes, -0.005)

    def unbounded(self, logs: Array) -> str | None:
        return self._keeps_rising(logs, 0.005)

    def _keeps_rising(self, logs: Array, least_power: float) -> str | None:
        """The first ray on which the last two slopes that floats can tell are above `least_power`."""
        for ray, y in enumerate(logs.reshape(-1, len(_DISTANCES))):
            known = np.flatnonzero(y < np.inf)[-3:]
            powers = np.diff(y[known]) / np.diff(np.log(_DISTANCES[known]))
            if len(known) == 3 and known[-1] > 2 and (powers > least_power).all():
                return f"out toward {self.show(self.points[ray * len(_DISTANCES) + 1], 3)}"
        return None


def _unclipped(log_f: Array, log_volumes: Array) -> Array:
    """With no mass where a ray has become exactly level, at a height that no float can make matter.

    A library that clips a probability leaves such a shelf.
    """
    logs = log_f.reshape(-1, len(_DISTANCES))
    masses = logs + log_volumes.reshape(logs.shape)
    top = np.fmax.reduce(masses[:, 0])
    is_shelf = (logs[:, -1] == logs[:, -2]) & (masses[:, -1] < top + _NEGLIGIBLE)
    return np.where(is_shelf[:, None] & (logs == logs[:, -1:]), -np.inf, logs).ravel()
