"""The four things that a user declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.random import Generator

from samplers.basics.errors import Refusal
from samplers.distributions.base import Density, Distribution, Target
from samplers.distributions.paths import RandomWalk
from samplers.distributions.weights import check_comparable
from samplers.estimands.base import Estimand
from samplers.proposals import Proposal

if TYPE_CHECKING:
    from samplers.methods.base import Method
    from samplers.space.probe import Probe


class Tuner(ABC):
    """A proposal that is still to be found."""

    @abstractmethod
    def tune(self, problem: "Problem", probe: "Probe", n: int, rng: Generator) -> Proposal:
        """Find it for a run of `n` draws, evaluating the problem only through `probe`."""

    def uses_draws(self, problem: "Problem") -> bool:
        """Whether another seed would tune it differently."""
        return True


@dataclass(frozen=True)
class Problem:
    target: Target
    proposal: Proposal | Tuner | None
    method: "Method"
    estimand: Estimand

    @classmethod
    def pose(
        cls, target: Target, proposal: Proposal | Tuner | None, method: "Method", estimand: Estimand
    ) -> "Problem":
        """The problem, if its method can serve it."""
        problem = cls(target, proposal, method, estimand.given_weights(method.absolute_weights))
        method.check(problem)
        if isinstance(proposal, Proposal):
            check_comparable(problem.density, proposal.distribution)
        return problem

    @property
    def density(self) -> Density:
        """The density that a proposal stands in for."""
        return density_of(self.target)

    @property
    def drawn(self) -> Distribution:
        """The proposal's distribution, once it is tuned."""
        if not isinstance(self.proposal, Proposal):
            raise Refusal(f"method={self.method.name} needs a proposal, such as proposal=auto.")
        return self.proposal.distribution

    @property
    def costly(self) -> bool:
        """Whether any part calls a user's Python code."""
        own_proposal = isinstance(self.proposal, Proposal) and self.drawn.costly
        return self.target.costly or self.estimand.quantity.costly or own_proposal

    def __str__(self) -> str:
        """The number that is wanted, in words. It names neither the method nor the proposal."""
        return f"{self.estimand} under {self.target}"


def density_of(target: Target) -> Density:
    """The target itself, or one step of a random walk."""
    found = target.step if isinstance(target, RandomWalk) else target
    if not isinstance(found, Density):
        raise Refusal(f"The target, {target}, has no density. Use method=sequential.")
    return found
