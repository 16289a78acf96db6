"""An emulator of an event: the chance that a point is a hit, at no call of the model.

Two compete: the planes at the design points, and kriging. Each gives a *score* that is negative for a
hit. A probit link turns the score into a chance, and its shift and width are learned from calls that the
emulator had not seen. So an emulator that has been wrong is unsure, whatever it claims for itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from samplers.core.arrays import Array
from samplers.core.weights import normalized, relative
from samplers.numerics.kriging import Kriging
from samplers.reliability.failure_mode import FailureMode, Polyhedron

_OUTLIERS, _OUTLIER_WIDTH = 0.1, 3.0  # so often the emulator is taken to be so many times as wrong
_SHIFTS = np.linspace(-2, 2, 9)  # of the boundary, in widths
_CAUTION = 0.7  # the width is this quantile of those that the calls allow
_PLANE_WIDTHS = np.geomspace(0.004, 2, 28)  # in standard normal space
_KRIGING_WIDTHS = np.geomspace(0.8, 30, 20)  # in its own standard deviations
_FADE_INWARD, _FADE_ASIDE = 0.15, 0.3  # in standard normal space
_RARE = 0.004  # a probability, above which those widen in proportion


class Planes:
    """The signed distance to the nearest failure mode, in a basis that spans their normals."""

    def __init__(self, modes: list[FailureMode], basis: Array) -> None:
        self.regions = [
            Polyhedron(each.region.normals @ basis, each.region.offsets) for each in modes
        ]
        self.distance = min(each.distance for each in modes)

    def __call__(self, v: Array) -> Array:
        return np.min([each.gap(v) for each in self.regions], axis=0)


@dataclass(frozen=True)
class Taper:
    """A factor that takes the chances to 0 nearer the origin than any hit, and far from the planes.

    A small doubt in the bulk of the target would otherwise outweigh the whole event.
    """

    planes: Planes
    radius: float
    gap: float
    slack: float  # which widens the fade for a likely event

    @classmethod
    def of(cls, planes: Planes, hits: Array, probability: float) -> "Taper":
        radius = float(np.linalg.norm(hits, axis=1).min(initial=planes.distance))
        return cls(planes, radius, float(planes(hits).max(initial=0)), max(probability / _RARE, 1))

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
    taper: Callable[[Array], Array]

    @classmethod
    def of_planes(cls, taper: Taper, v: Array, are_hits: Array) -> "Emulator":
        """Calibrated on calls at the rows `v`."""
        return cls(
            taper.planes, *calibrated(taper.planes(v), are_hits, _PLANE_WIDTHS), "planes", taper
        )

    @classmethod
    def of_kriging(
        cls, kriging: Kriging, taper: Taper, tested: Array, are_hits: Array
    ) -> "Emulator":
        """Calibrated on those of its own points that are `tested`, each left out in turn."""
        link = calibrated(kriging.left_out[tested], are_hits, _KRIGING_WIDTHS)
        return cls(kriging.scores, *link, "kriging", taper)

    def chances(self, v: Array) -> Array:
        return _link((self.shift - self.score(v)) / self.width) * self.taper(v)


def calibrated(scores: Array, are_hits: Array, widths: Array) -> tuple[float, float]:
    """The link's shift and width, from their posterior on a grid. With no calls, the width is a wide one."""
    depths = _SHIFTS[:, None] - scores / widths[:, None, None]
    logs = np.log(_link(np.where(are_hits, depths, -depths)) + 1e-6).sum(axis=2) - _SHIFTS**2
    row = min(int(np.cumsum(normalized(logs).sum(axis=1)).searchsorted(_CAUTION)), len(widths) - 1)
    shift = np.average(_SHIFTS, weights=relative(logs[row]))
    return float(shift * widths[row]), float(widths[row])


def _link(depth: Array) -> Array:
    return (1 - _OUTLIERS) * special.ndtr(depth) + _OUTLIERS * special.ndtr(depth / _OUTLIER_WIDTH)
