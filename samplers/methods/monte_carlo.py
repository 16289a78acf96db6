"""Plain Monte Carlo: draws from the target itself."""

from dataclasses import dataclass

from samplers.adaptive.latent import LatentProblem
from samplers.core.blocks import Block, Slot
from samplers.core.errors import Refusal
from samplers.distributions.base import Distribution
from samplers.methods.base import PointsMethod, Sampler
from samplers.methods.task import Task


@dataclass(frozen=True)
class Direct(Sampler):
    distribution: Distribution
    log_mass: float

    @property
    def log_envelope(self) -> float:
        return self.log_mass

    def draw(self, slot: Slot) -> Block:
        return Block(slot.sample(self.distribution))


class MonteCarlo(PointsMethod):
    name = "monte_carlo"

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        target = problem.density
        if (distribution := target.distribution()) is None:
            other = "inverse_cdf" if target.dim == 1 else "self_normalized proposal=auto"
            raise Refusal(
                f"method=monte_carlo draws from the target itself, and {target} has no sampler of "
                f"its own. Use method={other}, or method=importance for an integral."
            )
        return Direct(distribution, target.log_mass or 0.0)
