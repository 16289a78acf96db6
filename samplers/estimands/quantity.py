"""The function `h` whose mean, variance, quantile or integral is wanted."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from samplers.core import settings
from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.distributions.base import Target
from samplers.estimands.outputs import OfOutputs, params_in
from samplers.model.evaluator import Evaluator
from samplers.model.function import Function, read_vectorized
from samplers.model.model import Model

_MARGINS = {"refuse": math.nan, "hit": -math.inf, "miss": math.inf}  # that a failed call has
_TINY = 1e-300
_ENOUGH_TO_TELL = 30  # answers that are all 0 or 1 are no margins


class Values(NamedTuple):
    """What a search wants to know of a quantity. All three are NaN where a call failed."""

    values: Array
    log_size: Array  # which outlasts a value that overflows
    margin: Array  # at most 0 where its condition holds; NaN if it has none


class Quantity(ABC):
    """A formula or a Python function of the target's points. An `event` is 0 or 1."""

    is_constant = False
    has_steps = True
    link = "that"  # the word between "the probability" and it
    model: Model | None = None
    condition: "Quantity | None" = None  # the event that the target is confined to

    def __init__(self, target: Target, event: bool) -> None:
        self.target, self.event, self.dim = target, event, target.dim

    def __call__(self, points: Array) -> Array:
        return self.read(points).values

    @abstractmethod
    def read(self, points: Array) -> Values: ...

    @abstractmethod
    def fault_at(self, point: Array, value: float) -> Refusal:
        """For a draw at which it has no finite value."""

    def landmarks(self) -> Array:
        return np.empty((0, self.dim))

    def through(self, evaluator: Evaluator) -> Self:
        """The same, with its function called through this door."""
        bound = copy.copy(self)
        bound.model = self.model and self.model.through(evaluator)
        return bound


class ByFormula(Quantity):
    def __init__(
        self, target: Target, of: Any, params: Any, event: bool, setting: str = "estimand.of"
    ) -> None:
        super().__init__(target, event)
        self.formula = target.formula(setting, of, params)
        self.is_constant, self.has_steps = self.formula.is_constant, self.formula.has_steps
        _require_condition(self.formula, event)

    def __call__(self, points: Array) -> Array:
        return self.formula(points)

    def read(self, points: Array) -> Values:
        margin = self.formula.margin(points)
        margin = np.full(len(points), np.nan) if margin is None else margin
        return Values(self.formula(points), self.formula.signed_log(points)[1], margin)

    def fault_at(self, point: Array, value: float) -> Refusal:
        fault = "undefined (NaN)" if math.isnan(value) else "infinite"
        return Refusal(
            f"{self.formula.label} is {fault} at the draw {self.target.show(point)}. "
            "Guard it with a condition, as in sqrt(x) * (x > 0), or narrow target.support."
        )

    def landmarks(self) -> Array:
        return self.formula.landmarks()

    def __str__(self) -> str:
        return str(self.formula)


class ByFunction(Quantity):
    """For an event the function gives booleans, or a margin whose event is `margin <= 0`."""

    model: Model
    link = "of"

    def __init__(self, target: Target, function: Function, event: bool) -> None:
        super().__init__(target, event)
        self.model, self.is_a_margin = Model(function), False

    def read(self, points: Array) -> Values:
        values = self.model(self._inputs(points))
        if not self.event:
            return Values(values, np.log(np.abs(values)), np.full(len(values), np.nan))
        # Draws that hug the boundary of a count give only 0 and 1, so any other number settles it for good.
        self.is_a_margin |= not np.isin(values[~np.isnan(values)], (0, 1)).all()
        if len(values) > _ENOUGH_TO_TELL and not (self.is_a_margin or np.isnan(values).any()):
            raise Refusal(
                f"{self.model.label} returned only the numbers 0 and 1. Numbers are read as a margin "
                "whose event is margin <= 0. Return booleans, or -1 for a hit and 1 for a miss."
            )
        return _of_margin(values)

    def fault_at(self, point: Array, value: float) -> Refusal:
        if math.isinf(value):
            return Refusal(f"{self.model.label} is infinite at the draw {self.target.show(point)}.")
        policy = "set estimand.on_failure=hit or miss to say how such a call counts"
        advice = policy if self.event else "keep the target's inputs to where it works"
        inputs = self._inputs(np.array([point]))[0]
        return Refusal(f"{self.model.failure_at(inputs)}. Mend the model, or {advice}.")

    def _inputs(self, points: Array) -> Array:
        """Of a path, a function sees the last state."""
        return points[:, 0] if self.dim == 1 and points.ndim == 2 else points

    def __str__(self) -> str:
        policies = [
            name for name, margin in _MARGINS.items() if margin == self.model.function.fallback
        ]
        return f"{self.model}" + "".join(f" (a failed call is a {name})" for name in policies)


class ByOutputs(ByFunction):
    link = "that"

    def __init__(self, target: Target, function: Function, formula: OfOutputs, event: bool) -> None:
        super().__init__(target, function, event)
        self.formula = formula
        _require_condition(formula.guess, event)

    def read(self, points: Array) -> Values:
        return self.read_from(points, self.answers(points))

    def answers(self, points: Array) -> Array:
        return self.model.answers(self._inputs(points))

    def read_from(self, points: Array, answers: Array) -> Values:
        values, margin, failed = self.formula.read(self.model, points, answers)
        if failed.any():
            settled = self.model.with_fallback(margin, failed)
            values = np.where(failed, _of_margin(settled).values, values)
        return Values(values, np.log(np.abs(values)), np.where(failed, np.nan, margin))

    def __str__(self) -> str:
        return f"{self.formula.guess} in {super().__str__()}"


class Conditional(Quantity):
    """`inner` where a condition holds, and 0 elsewhere. Its margin is the condition's, and tells which."""

    condition: Quantity

    def __init__(self, inner: Quantity, condition: Quantity) -> None:
        super().__init__(inner.target, inner.event)
        self.inner, self.condition, self.model, self.link = (
            inner,
            condition,
            inner.model,
            inner.link,
        )

    def read(self, points: Array) -> Values:
        inner, condition = self.inner, self.condition
        if isinstance(inner, ByOutputs) and isinstance(condition, ByOutputs):
            answers = inner.answers(points)
            holds, _, margin = condition.read_from(points, answers)
            values, log_size, _ = inner.read_from(points, answers)
        else:
            holds, _, margin = condition.read(points)
            values, log_size = np.zeros((2, len(points)))
            if (inside := holds == 1).any():
                values[inside], log_size[inside], _ = inner.read(points[inside])
        values = np.where(np.isnan(holds), np.nan, np.where(holds == 1, values, 0.0))
        margin = np.where(holds == 0, np.fmax(margin, _TINY), np.fmin(margin, 0.0))
        return Values(values, np.where(holds == 1, log_size, -np.inf), margin)

    def fault_at(self, point: Array, value: float) -> Refusal:
        is_conditions = self.condition.model is None and np.isnan(
            self.condition(np.array([point]))[0]
        )
        return (self.condition if is_conditions else self.inner).fault_at(point, value)

    def landmarks(self) -> Array:
        return np.vstack([self.condition.landmarks(), self.inner.landmarks()])

    def through(self, evaluator: Evaluator) -> Self:
        inner, condition = self.inner.through(evaluator), copy.copy(self.condition)
        condition.model = condition.model and inner.model
        return type(self)(inner, condition)

    def __str__(self) -> str:
        given = (
            self.condition.formula.guess
            if isinstance(self.condition, ByOutputs)
            else self.condition
        )
        return f"{self.inner}, given {given}"


def quantity_of(
    target: Target,
    of: Any,
    function: Any = None,
    params: Any = None,
    model: Any = None,
    vectorized: Any = None,
    on_failure: Any = None,
    event: bool = False,
    given: Any = None,
) -> Quantity:
    """From an estimand's settings."""
    function = of if callable(of) else function
    policy = settings.choice("estimand.on_failure", on_failure or "refuse", _MARGINS)
    in_batches = read_vectorized("estimand", vectorized)
    if policy != "refuse" and not (event and (function or model)):
        raise Refusal(
            f"estimand.on_failure={policy} says how a failed call counts toward a probability. "
            "It needs estimand=probability, with estimand.function or estimand.model."
        )
    if function is not None and model is not None:
        raise Refusal("Give estimand.function, or estimand.model with estimand.of, and not both.")
    own, names = settings.mapping("estimand.params", params), target.names
    if model is not None:
        formula = OfOutputs(target, of, own)
        condition = OfOutputs(target, of if given is None else given, own, "estimand.given")
        own, wanted = (
            formula.params_for(model, own, condition),
            frozenset(formula.used | condition.used),
        )
        declared = Function(
            "estimand.model", model, own, names, in_batches, _MARGINS[policy], wanted
        )
        found = ByOutputs(target, declared, formula, event)
        return (
            found
            if given is None
            else Conditional(found, ByOutputs(target, declared, condition, True))
        )
    plain: Quantity
    if function is None:
        plain = ByFormula(target, of, own, event)
    else:
        declared = Function(
            "estimand.function", function, own, names, in_batches, _MARGINS[policy], None, event
        )
        plain = ByFunction(target, declared, event)
    if given is None:
        return plain
    return Conditional(
        plain, ByFormula(target, given, params_in(given, own), True, "estimand.given")
    )


def _of_margin(margin: Array) -> Values:
    """An infinite margin says on which side a point lies, and no more."""
    values = np.where(np.isnan(margin), np.nan, margin <= 0)
    return Values(values, np.log(values), np.where(np.isinf(margin), np.nan, margin))


def _require_condition(formula: Any, event: bool) -> None:
    if event and not formula.is_condition:
        raise Refusal(
            f"{formula.label} is not a condition, so it has no probability. Write one such as "
            f"{formula.setting}='x > 4'{', or use estimand=mean' * (formula.setting == 'estimand.of')}."
        )
