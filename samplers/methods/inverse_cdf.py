"""Inversion: `X = inf{x: F(x) >= U}`."""

from collections.abc import Callable
from dataclasses import dataclass

from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array
from samplers.core.blocks import Block, Slot
from samplers.methods.base import PointsMethod, Sampler
from samplers.methods.task import Task

_LEAST_ERROR = 1e-12  # a quadrature's own estimate of its error leaves out the rounding


@dataclass(frozen=True)
class Inverted(Sampler):
    ppf: Callable[[Array], Array]
    log_mass: float
    error: float

    @property
    def log_envelope(self) -> float:
        return self.log_mass

    @property
    def envelope_error(self) -> float:
        return self.error

    def draw(self, slot: Slot) -> Block:
        return Block(self.ppf(slot.uniforms()))


class InverseCdf(PointsMethod):
    name = "inverse_cdf"

    def check(self, problem: Task) -> None:
        self.require_one_dimension(problem, continuous=False)

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        target = problem.density
        if marginals := target.marginals():
            return Inverted(marginals[0].ppf, target.log_mass or 0.0, 0.0)
        inverse = target.inverted(latent.logpdf, problem.evaluator.effort)
        return Inverted(inverse, inverse.log_mass, inverse.error + _LEAST_ERROR)
