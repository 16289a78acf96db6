"""The four things that a user declares."""

from dataclasses import dataclass, replace

from samplers.core.errors import Refusal
from samplers.distributions.base import Target
from samplers.distributions.proposal import Proposal
from samplers.distributions.ratios import check_comparable
from samplers.estimands.base import Estimand
from samplers.methods.base import Method
from samplers.methods.choice import Chooser, select
from samplers.methods.task import Task
from samplers.model.evaluator import Evaluator


class Tuner:
    """A proposal that is still to be found."""

    pilot: int | None = None  # the evaluations that the user gave it

    def uses_draws(self, problem: "Problem") -> bool:
        """Whether another seed would tune it differently."""
        return True


@dataclass(frozen=True)
class Problem(Task):
    """`declared` is the proposal as the user gave it. `fallback` and `reason` are those of a `Selection`."""

    method: Method
    declared: Proposal | Tuner | None = None
    fallback: Method | None = None
    reason: str | None = None

    @classmethod
    def pose(
        cls,
        target: Target,
        proposal: Proposal | Tuner | None,
        method: Method | Chooser,
        estimand: Estimand,
    ) -> "Problem":
        """The problem, if its method can serve it."""
        first, fallback, reason = select(method, Task(target, None, estimand))
        problem = cls(target, None, estimand, first, proposal).by(first, reason)
        return replace(problem, fallback=fallback).through(Evaluator())

    def by(self, method: Method, reason: str | None) -> "Problem":
        """The same problem under this method, with no fallback."""
        target = self.target
        if self.estimand.controls and not method.can_try:
            raise Refusal(
                f"method={method.name} cannot make the trial draws that estimand.controls are fitted on. "
                "Use method=self_normalized, or set estimand.controls=null."
            )
        proposal = self.declared if isinstance(self.declared, Proposal) else None
        if proposal:
            check_comparable(self.density, proposal.distribution)
        is_absolute = method.absolute_weights and not (
            target.paths and target.paths.is_normalized is False
        )
        estimand = self.estimand.given_weights(is_absolute)
        return replace(
            self, proposal=proposal, estimand=estimand, method=method, fallback=None, reason=reason
        )

    @property
    def tuner(self) -> Tuner | None:
        """What finds the proposal, if that is still to be done for this method."""
        tuner = self.declared if isinstance(self.declared, Tuner) else None
        return tuner if self.method.takes_proposal(self.target) else None
