"""What a method is handed."""

from dataclasses import dataclass

from samplers.basics.errors import Refusal
from samplers.distributions.base import Density, Distribution, Target
from samplers.distributions.proposal import Proposal
from samplers.estimands.base import Estimand


@dataclass(frozen=True)
class Task:
    """`proposal` is None for a method that takes none, and until it is tuned."""

    target: Target
    proposal: Proposal | None
    estimand: Estimand

    @property
    def density(self) -> Density:
        """The density that a proposal stands in for."""
        return density_of(self.target)

    @property
    def drawn(self) -> Distribution:
        """The proposal's distribution."""
        if self.proposal is None:
            raise Refusal("This method needs a proposal, such as proposal=auto.")
        return self.proposal.distribution

    @property
    def costly(self) -> bool:
        """Whether any part calls a user's Python code."""
        own_proposal = self.proposal is not None and self.drawn.costly
        return self.target.costly or self.estimand.quantity.costly or own_proposal

    def __str__(self) -> str:
        """The number that is wanted, in words. It names neither the method nor the proposal."""
        return f"{self.estimand} under {self.target}"


def density_of(target: Target) -> Density:
    """The target itself, or one step of a random walk."""
    if (found := target.weighed) is None:
        raise Refusal(f"The target, {target}, has no density. Use method=sequential.")
    return found
