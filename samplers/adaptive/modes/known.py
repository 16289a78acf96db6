"""What is known of a density so far: a fit that stands for some of it, and the modes found since."""

import math
from dataclasses import dataclass, field

import numpy as np

from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.core.arrays import Array, as_points, log_sum
from samplers.core.weights import relative
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture

_EXPLAINED = 2.5  # nats by which the density may exceed what is known, where nothing is missing
_MATTERS, _WORTH_KEEPING = math.log(1e-3), math.log(1e-7)  # a mode's share of the mass


@dataclass(frozen=True)
class Mode:
    """A normal curve that fits a mode, and the mass under that curve."""

    normal: Affine
    log_mass: float

    @classmethod
    def of_height(cls, normal: Affine, log_height: float) -> "Mode":
        return cls(normal, log_height - _log_top(normal))

    @property
    def log_height(self) -> float:
        return self.log_mass + _log_top(self.normal)


@dataclass
class KnownModes:
    """`fit` stands for the mass `exp(log_fitted)`, and `found` are modes beside it."""

    fit: Mixture | None = None
    log_fitted: float = -math.inf
    found: list[Mode] = field(default_factory=list)

    @property
    def log_total(self) -> float:
        return float(log_sum(np.array([self.log_fitted, *(each.log_mass for each in self.found)])))

    @property
    def modes(self) -> list[Mode]:
        """Those found and the normals of the fit, heaviest first. A defensive one at 0 is no mode."""
        least = self.log_total + _WORTH_KEEPING
        modes = [each for each in self.found if each.log_mass > least]
        if self.fit:
            parts = zip(self.fit.components, np.log(self.fit.weights), strict=True)
            fitted = [
                Mode(each, self.log_fitted + log_share)
                for each, log_share in parts
                if isinstance(each, Affine) and each.standard.name == "norm"
            ]
            modes += [each for each in fitted if each.normal.mean.any()] or fitted
        return sorted(modes, key=lambda each: -each.log_mass)

    def matters(self, log_mass: float) -> bool:
        return log_mass > self.log_total + _MATTERS

    def is_worth_keeping(self, log_mass: float) -> bool:
        return log_mass > self.log_total + _WORTH_KEEPING

    def explains(self, z: Array, log_heights: Array) -> Array:
        """Whether the density at each row is little more than what is known accounts for."""
        parts = [each.normal.logpdf(z) + each.log_mass for each in self.found]
        parts += [self.fit.logpdf(as_points(z)) + self.log_fitted] if self.fit else []
        return log_heights < log_sum(np.reshape(parts, (-1, len(z))), axis=0) + _EXPLAINED

    def is_at_a_mode(self, z: Array, log_heights: Array) -> Array:
        """Whether each row is so near a known mode that an ascent from there would find nothing new.

        In many dimensions that is anywhere inside the shell in which the mode's draws lie.
        """
        modes = [*self.modes, *self.found] if self.fit else self.found
        squares = [(each.normal.standardize(z) ** 2).sum(axis=1) for each in modes]
        least = np.reshape(squares, (-1, len(z))).min(axis=0, initial=np.inf)
        dim = z.shape[1]
        is_near = least < max(2 + dim / 16, dim - 2 * math.sqrt(2 * dim))
        if is_near.any():
            is_near[is_near] = self.explains(z[is_near], log_heights[is_near])
        return is_near


def mixture_on(modes: list[Mode], dim: int) -> GaussianMixture:
    """Their normals, weighted by their masses; or if there are none, the standard normal."""
    if not modes:
        return GaussianMixture.standard(dim)
    weights = relative(np.array([each.log_mass for each in modes]))
    return GaussianMixture([each.normal for each in modes], np.maximum(weights, 1e-8))


def _log_top(normal: Affine) -> float:
    return -normal.log_volume - normal.dim * math.log(2 * math.pi) / 2
