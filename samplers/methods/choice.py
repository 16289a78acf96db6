"""Chooses a method for a problem: `method=auto`, and the default when none is named."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from samplers.core import settings
from samplers.core.errors import Refusal
from samplers.distributions.base import Target
from samplers.methods.base import POINTS, Method
from samplers.methods.importance import Importance, SelfNormalized
from samplers.methods.rejection import Rejection
from samplers.methods.sequential import Sequential
from samplers.methods.task import Task, weighted_method_for


class Selection(NamedTuple):
    """The method to begin with, and the one to go on with if that proves unable to serve."""

    method: Method
    fallback: Method | None = None
    reason: str | None = None  # for the choice, if the user did not make it

    def takes_proposal(self, target: Target) -> bool:
        return any(each.takes_proposal(target) for each in (self.method, self.fallback) if each)


class Chooser(ABC):
    """An option of the `method` group that stands for one of the others."""

    own_target = None

    @abstractmethod
    def select(self, task: Task) -> Selection: ...


class AutoMethod(Chooser):
    """`sequential` for paths, `importance` where absolute weights serve, else `self_normalized`."""

    name = "auto"

    def __init__(self, points: str = "random") -> None:
        self.points = settings.choice("method.points", points, POINTS)

    def select(self, task: Task) -> Selection:
        if task.target.paths:
            if self.points != "random":
                raise Refusal(f"Paths cannot use method.points={self.points}. Set it to random.")
            return Selection(Sequential(), reason="the target is made of paths")
        if weighted_method_for(task) == SelfNormalized.name:
            reason = "the target is known only up to a constant"
            return Selection(SelfNormalized(self.points), reason=reason)
        reason = "the target is normalized" if task.target.normalized else "an integral is wanted"
        return Selection(Importance(self.points), reason=reason)


class ExactFirst(Chooser):
    """An exact method wherever it can serve, and otherwise `auto`.

    Some obstacles show only once the run is under way. `samplers.fallback` watches for those.
    """

    def __init__(self, exact: Method) -> None:
        self.exact = exact

    def select(self, task: Task) -> Selection:
        weighted, density = AutoMethod(self.exact.points).select(task), task.target.density
        if density is None:
            return weighted
        if density.is_posterior and density.dim > 1:
            return weighted._replace(reason="exact draws from a posterior waste most calls")
        if density.is_flat and density.log_mass is None:
            return weighted._replace(reason="a flat density with no bounds cannot be drawn from")
        return Selection(self.exact, weighted.method)


def default(bound: Any = settings.AUTO, max_draws: Any = 10**9) -> Method | Chooser:
    """A user who gives a bound means rejection, and must hear if that fails."""
    rejection = Rejection(bound, max_draws)
    return ExactFirst(rejection) if rejection.bound is None else rejection


def select(option: Method | Chooser, task: Task) -> Selection:
    """The methods that an option stands for. Raises `Refusal` if the first cannot serve the task."""
    selection = option.select(task) if isinstance(option, Chooser) else Selection(option)
    selection.method.check(task)
    return selection
