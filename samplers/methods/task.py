"""What a method is handed."""

from dataclasses import dataclass, field, replace
from typing import Self

from samplers.core.errors import Refusal
from samplers.distributions.base import Density, Distribution, Target
from samplers.distributions.proposal import Proposal
from samplers.estimands.base import Estimand
from samplers.model.evaluator import Evaluator


@dataclass(frozen=True)
class Task:
    """`proposal` is None for a method that takes none, and until it is tuned."""

    target: Target
    proposal: Proposal | None
    estimand: Estimand
    evaluator: Evaluator = field(default_factory=Evaluator, kw_only=True)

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

    def through(self, evaluator: Evaluator) -> Self:
        """The same, with all of the user's code made known to this evaluator."""
        if self.proposal:
            self.drawn.through(evaluator)
        target, estimand = self.target.through(evaluator), self.estimand.through(evaluator)
        return replace(self, target=target, estimand=estimand, evaluator=evaluator)

    def __str__(self) -> str:
        """The number that is wanted, in words. It names neither the method nor the proposal."""
        return self.estimand.of_target(self.target)


def density_of(target: Target) -> Density:
    """The target itself, or one step of a random walk."""
    if (found := target.weighed) is None:
        raise Refusal(f"The target, {target}, has no density. Use method=sequential.")
    return found


def weighted_method_for(task: Task) -> str:
    """The name of the one that can serve it."""
    is_absolute = task.target.normalized or not task.estimand.needs_normalized
    return "importance" if is_absolute else "self_normalized"
