"""The four things that a user declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from numpy.random import Generator

from samplers.basics.errors import Refusal
from samplers.distributions.base import Target
from samplers.distributions.proposal import Proposal
from samplers.distributions.weights import check_comparable
from samplers.estimands.base import Estimand
from samplers.methods.base import Method
from samplers.methods.task import Task
from samplers.model.door import Door
from samplers.space.probe import Probe


class Tuner(ABC):
    """A proposal that is still to be found."""

    pilot: int | None = None  # the evaluations that the user gave it

    @abstractmethod
    def usual_pilot(self, problem: "Problem", n: int, available: float) -> int:
        """Its share of the evaluations that it and `n` draws may make, if the user gave none."""

    @abstractmethod
    def tune(
        self, problem: "Problem", probe: Probe, pilot: int, n: int, rng: Generator
    ) -> Proposal:
        """Find it for a run of `n` draws, in about `pilot` evaluations, all through `probe`."""

    def uses_draws(self, problem: "Problem") -> bool:
        """Whether another seed would tune it differently."""
        return True


@dataclass(frozen=True)
class Problem(Task):
    method: Method
    tuner: Tuner | None = None

    @classmethod
    def pose(
        cls, target: Target, proposal: Proposal | Tuner | None, method: Method, estimand: Estimand
    ) -> "Problem":
        """The problem, if its method can serve it."""
        tuner, given = (proposal, None) if isinstance(proposal, Tuner) else (None, proposal)
        is_absolute = method.absolute_weights and not (
            target.paths and target.paths.is_normalized is False
        )
        problem = cls(target, given, estimand.given_weights(is_absolute), method, tuner)
        method.check(problem)
        if estimand.controls and not method.can_try:
            raise Refusal(
                f"method={method.name} cannot make the trial draws that estimand.controls are fitted on. "
                "Use method=self_normalized, or set estimand.controls=null."
            )

        if given:
            check_comparable(problem.density, given.distribution)
        return problem.through(Door())
