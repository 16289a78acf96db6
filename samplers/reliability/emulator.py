"""An emulator of an event: the chance that a point is a hit, at no call of the model.

Two compete: the planes at the design points, and kriging of each limit state. Each gives a *score* that is
negative for a hit. A probit link turns the score into a chance, and its shift and width are learned from
calls that the emulator had not seen. So one that has been wrong is unsure, whatever it claims for itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from samplers.core.arrays import Array
from samplers.core.weights import normalized, relative
from samplers.model.formula.events import System
from samplers.reliability.failure_mode import FailureMode, Polyhedron

_OUTLIERS, _OUTLIER_WIDTH = 0.1, 3.0  # so often the emulator is taken to be so many times as wrong
_SHIFTS = np.linspace(-2, 2, 9)  # of the boundary, in widths
_CAUTION = 0.7  # the width is this quantile of those that the calls allow
# Those of the planes are in standard normal space, and those of kriging in its own standard deviations.
_WIDTHS = {"planes": np.geomspace(0.004, 2, 28), "kriging": np.geomspace(0.5, 30, 22)}
# How far past the hits a surrogate is believed, in standard normal space. Kriging must be free to fill the
# gaps between the planes on a curved boundary.
_INWARD, _ASIDE = 0.2, {"planes": 0.5, "kriging": 0.9}
_RARE = 0.004  # a probability, above which those widen in proportion


class Surrogate(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def system(self) -> System: ...

    def margins(self, v: Array, /) -> Array:
        """A column for each of its limit states."""

    def scores(self, v: Array, /) -> Array:
        """The same, each in units of how sure it is."""


class Planes:
    """The signed distance to the nearest failure mode, at rows in a `basis` that spans their normals."""

    name = "planes"

    def __init__(self, modes: list[FailureMode]) -> None:
        normals = np.vstack(
            [*(each.region.normals for each in modes), *(each.center for each in modes)]
        )
        axes, sizes, _ = np.linalg.svd(normals.T, full_matrices=False)
        self.basis, self.system = axes[:, sizes > 1e-3], System(True, tuple(range(len(modes))))
        self.distance = min(each.distance for each in modes)
        self.regions = [
            Polyhedron(each.region.normals @ self.basis, each.region.offsets) for each in modes
        ]

    def margins(self, v: Array) -> Array:
        return np.column_stack([each.gap(v) for each in self.regions])

    scores = margins

    def __call__(self, v: Array) -> Array:
        return self.margins(v).min(axis=1)


@dataclass(frozen=True)
class Confined:
    """A surrogate that is believed no nearer to the origin than any hit, and no farther off the planes.

    A small doubt in the bulk of the target would otherwise outweigh the whole event. `is_free` marks the
    limit states that need no such care. `basis` takes its rows to those of the planes.
    """

    inner: Surrogate
    planes: Planes
    basis: Array
    radius: float
    gap: float
    is_free: Array | bool = False

    @classmethod
    def of(
        cls,
        inner: Surrogate,
        planes: Planes,
        basis: Array,
        hits: Array,
        is_free: Array | bool = False,
    ) -> "Confined":
        """`hits` are rows in the surrogate's own coordinates. A likely event may lie anywhere."""
        slack = max(float(special.ndtr(-planes.distance)) / _RARE, 1)
        radius = np.linalg.norm(hits, axis=1).min(initial=planes.distance) - _INWARD * slack
        gap = planes(hits @ basis).max(initial=0) + _ASIDE[inner.name] * slack
        return cls(inner, planes, basis, radius, gap, is_free)

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def system(self) -> System:
        return self.inner.system

    def margins(self, v: Array) -> Array:
        own, excess = self.inner.margins(v), self.excess(v)[:, None]
        return np.where((excess > 0) & ~np.asarray(self.is_free), np.maximum(own, excess), own)

    def scores(self, v: Array) -> Array:
        return np.where(
            (self.excess(v)[:, None] > 0) & ~np.asarray(self.is_free), np.inf, self.inner.scores(v)
        )

    def excess(self, v: Array) -> Array:
        """Positive where it is not believed."""
        return np.maximum(
            self.radius - np.linalg.norm(v, axis=1), self.planes(v @ self.basis) - self.gap
        )


@dataclass(frozen=True)
class Emulator:
    surrogate: Surrogate
    shift: float
    width: float

    @classmethod
    def calibrated(cls, surrogate: Surrogate, tests: Sequence[tuple[Array, Array]]) -> "Emulator":
        """By the link's posterior on a grid. With no tests, the link is wide.

        Each test holds the scores of some calls that it had not seen, and whether they hit.
        """
        widths = _WIDTHS[surrogate.name]
        scores, are_hits = np.hstack([np.empty((2, 0)), *map(np.array, tests)])
        depths = _SHIFTS[:, None] - scores / widths[:, None, None]
        logs = np.log(_link(np.where(are_hits, depths, -depths)) + 1e-6).sum(axis=2) - _SHIFTS**2
        row = min(
            int(np.cumsum(normalized(logs).sum(axis=1)).searchsorted(_CAUTION)), len(widths) - 1
        )
        shift = np.average(_SHIFTS, weights=relative(logs[row]))
        return cls(surrogate, float(shift * widths[row]), float(widths[row]))

    def chances(self, v: Array) -> Array:
        scores = self.surrogate.system.margin(self.surrogate.scores(v))
        return _link((self.shift - scores) / self.width)


def _link(depth: Array) -> Array:
    return (1 - _OUTLIERS) * special.ndtr(depth) + _OUTLIERS * special.ndtr(depth / _OUTLIER_WIDTH)
