"""A method prepares once, and returns an immutable sampler that makes blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from numpy.random import Generator

from samplers.adaptive.budget import Budget
from samplers.adaptive.latent import LatentProblem
from samplers.core import settings
from samplers.core.blocks import BLOCK_NUMBERS, Block, Schedule, Slot
from samplers.core.errors import Refusal
from samplers.core.result import Remark
from samplers.distributions.base import Distribution, Target
from samplers.methods.task import Task
from samplers.model.workers import Workers

POINTS = ("random", "sobol", "antithetic")
_LEAST_BLOCK = 16
_BLOCKS_IN_BUDGET = 16  # so that little is lost if the last one cannot be paid for


class Sampler(ABC):
    """Makes blocks, and declares what the shared code must know about them."""

    rejects: ClassVar[bool] = False  # whether it turns candidates away, at an acceptance rate
    is_independent: ClassVar[bool] = True  # whether its draws are known to be, as a chain's are not
    # Whether each draw is a family of many points. Its cost is then a matter of chance, and the estimate is
    # skewed as a lognormal is.
    is_branching: ClassVar[bool] = False

    @abstractmethod
    def draw(self, slot: Slot) -> Block: ...

    @property
    def weighted_by(self) -> Distribution | None:
        """The `g` of the weights `f/g`, if they are of that form."""
        return None

    @property
    def log_envelope(self) -> float:
        """For exact draws, the log mass of their envelope: the target's own, if none is rejected."""
        return 0.0

    @property
    def envelope_error(self) -> float:
        """The error of `log_envelope`, where it had to be integrated."""
        return 0.0

    @property
    def pace(self) -> float:
        """The size of its blocks, as a multiple of the usual: less where a draw takes long."""
        return 1.0

    @property
    def evaluations_per_draw(self) -> float:
        """What a budget must allow for each."""
        return 1.0

    def group_size(self) -> int:
        """So many draws in a row depend on each other, and are independent of all others."""
        return 1

    def of_row(self, index: int) -> "Sampler":
        """As one of several quantities sees it."""
        return self

    def for_run(self, schedule: Schedule, workers: Workers) -> "Sampler":
        """The sampler for one run. Only one that must first see all of its blocks differs."""
        return self

    def remarks(self, n: int, cut_off: int) -> Iterator[Remark]:
        """What the result must say about these draws."""
        yield from ()


class Method(ABC):
    name: ClassVar[str]
    absolute_weights: ClassVar[bool] = False  # whether estimates rest on `f/g` having mean 1
    uses_proposal: ClassVar[bool] = False
    needs_bound: ClassVar[bool] = False  # whether a proposal is judged by the supremum of `f/g`
    can_stop: ClassVar[bool] = True  # whether a run may end early, once it is precise enough
    can_try: ClassVar[bool] = True  # whether it can make a few draws apart from a run's
    points = "random"

    own_target: Target | None = None  # for a method that brings its draws with it
    own_n: int | None = None

    @property
    def is_exact(self) -> bool:
        """Whether its draws follow the target without weights."""
        return self.needs_bound or not (self.uses_proposal or self.absolute_weights or self.own_n)

    @property
    def sobol(self) -> bool:
        return self.points == "sobol"

    def takes_proposal(self, target: Target) -> bool:
        return self.uses_proposal

    def check(self, problem: Task) -> None:
        """Refuse, before any work, a problem that the method cannot serve."""
        if problem.target.density is None:
            raise Refusal(
                f"method={self.name} needs a density, and the target is {problem.target}. "
                "Use method=sequential."
            )
        is_endless = problem.density.is_flat and problem.density.log_mass is None
        if is_endless and not problem.estimand.needs_normalized and self.is_exact:
            raise Refusal(
                f"method={self.name} draws from the target, and {problem.target} has infinite mass. "
                "Use method=importance, which needs only the integrand to have a finite one."
            )

    def check_budget(self, problem: Task, budget: Budget) -> None:  # noqa: B027
        """Raise `OutOfBudget`, before any is spent on a fit, if it could not then prepare."""

    @abstractmethod
    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        """Do all that depends only on the set-up, evaluating the target through `latent`."""

    def piloted(self, latent: LatentProblem, n: int, rng: Generator) -> "Method":
        """The method after the random draws that it makes before `prepare`, if it makes any."""
        return self

    def require_one_dimension(self, problem: Task, continuous: bool) -> None:
        Method.check(self, problem)
        if problem.target.dim > 1:
            raise Refusal(
                f"method={self.name} works in one dimension, and the target has dim "
                f"{problem.target.dim}. Use method=rejection or method=self_normalized."
            )
        if continuous and problem.density.kinds != ("continuous",):
            raise Refusal(
                f"method={self.name} needs a continuous target, and this one has discrete values. "
                "Use method=inverse_cdf."
            )


class PointsMethod(Method):
    """A method that turns each uniform point into one draw, and so can take other points."""

    def __init__(self, points: str = "random") -> None:
        self.points = settings.choice("method.points", points, POINTS)


def block_size(problem: Task, sampler: Sampler, n: int) -> int:
    """Draws in a full block. Python code gets many small blocks, for processes to share out."""
    size = max(int(max(BLOCK_NUMBERS // problem.target.dim, 256) * sampler.pace), 1)
    blocks = (
        problem.evaluator.effort.blocks if problem.evaluator.budget is None else _BLOCKS_IN_BUDGET
    )
    blocks *= 2 if sampler.is_branching and problem.evaluator.budget else 1
    has_program = any(each.function.is_external for each in problem.evaluator.models.values())
    step = _LEAST_BLOCK if has_program else 1  # which 2, 4, 8 or 16 workers share evenly
    return size if blocks == 1 else min(size, max(n // blocks // step * step, _LEAST_BLOCK))
