"""What is known of a density so far: a fit that stands for some of it, and the peaks found since."""

import math
from dataclasses import dataclass, field

import numpy as np

from samplers.adaptive.peaks import Mode
from samplers.core.arrays import Array, as_points, log_sum
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture

_EXPLAINED = 2.5  # nats by which the density may exceed the chart, where nothing is missing
_MATTERS, _WORTH_KEEPING = math.log(1e-3), math.log(1e-7)  # a peak's share of the mass


@dataclass
class KnownModes:
    """`fit` stands for the mass `exp(log_fitted)`."""

    fit: Mixture | None = None
    log_fitted: float = -math.inf
    peaks: list[Mode] = field(default_factory=list)

    @property
    def log_total(self) -> float:
        return float(log_sum(np.array([self.log_fitted, *(each.log_mass for each in self.peaks)])))

    @property
    def normals(self) -> list[Affine]:
        return [each.shape for each in self.parts]

    @property
    def parts(self) -> list[Mode]:
        """The normals of the fit and the peaks, heaviest first, but for a guard on the origin."""
        found = [each for each in self.peaks if self.is_worth_keeping(each.log_mass)]
        if self.fit:
            parts = zip(self.fit.components, np.log(self.fit.weights), strict=True)
            own = [
                Mode(each, self.log_fitted + log_share)
                for each, log_share in parts
                if isinstance(each, Affine) and each.standard.name == "norm"
            ]
            found += [each for each in own if each.shape.mean.any()] or own
        return sorted(found, key=lambda each: -each.log_mass)

    def matters(self, log_mass: float) -> bool:
        return log_mass > self.log_total + _MATTERS

    def is_worth_keeping(self, log_mass: float) -> bool:
        return log_mass > self.log_total + _WORTH_KEEPING

    def explains(self, z: Array, heights: Array) -> Array:
        """Whether the density at each row is little more than the chart has there."""
        parts = [each.shape.logpdf(z) + each.log_mass for each in self.peaks]
        parts += [self.fit.logpdf(as_points(z)) + self.log_fitted] if self.fit else []
        return heights < log_sum(np.reshape(parts, (-1, len(z))), axis=0) + _EXPLAINED

    def is_at_a_top(self, z: Array, heights: Array) -> Array:
        """Whether each row is so near a known top that a climb from there would find nothing new."""
        tops = [*self.normals, *(each.shape for each in self.peaks)]
        squares = [(each.standardize(z) ** 2).sum(axis=1) for each in tops]
        is_near = (
            np.reshape(squares, (-1, len(z))).min(axis=0, initial=np.inf) < 2 + z.shape[1] / 16
        )
        return is_near & self.explains(z, heights) if is_near.any() else is_near
