"""The function `h` whose mean, variance, quantile or integral is wanted."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from samplers.core import settings
from samplers.core.arrays import Array, as_rows
from samplers.core.errors import Refusal
from samplers.core.names import Names
from samplers.distributions.base import Target
from samplers.estimands.outputs import OfOutputs, Part, VectorAnswer, params_in
from samplers.model.evaluator import Evaluator
from samplers.model.external import External, ExternalFunction
from samplers.model.formula.events import SINGLE, Event, System, has_event, signed
from samplers.model.formula.tree import Node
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
    has_guard = False  # whether it is zero outside an event, as `x * (x > 4)` is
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

    @property
    def comparisons(self) -> Event | None:
        """Those of which its event is written. A model's are known only once it has answered."""
        return None

    @property
    def system(self) -> System:
        """How its limit states make up its event."""
        return self.comparisons.system if self.comparisons else SINGLE

    @property
    def tree(self) -> Node | None:
        """Its formula, if it has one. A model's is known only once that has answered."""
        return None

    def variables(self, points: Array) -> Array:
        """The rows at which its `tree` is evaluated."""
        return as_rows(points)

    def limit_state_names(self) -> list[str]:
        """A margin that a function returns has an empty one."""
        outputs = self.model.outputs.columns if self.model and self.model.outputs else ()
        return self.comparisons.names(self.target.columns, outputs) if self.comparisons else [""]

    def limit_states(self, points: Array) -> Array:
        """A column for each comparison in its event, which is at most 0 exactly where that holds.

        An infinite one tells only the side, and NaN marks a failed call.
        """
        values, _, margin = self.read(points)
        return signed(margin, values)[:, None]

    def landmarks(self) -> Array:
        return np.empty((0, self.dim))

    def through(self, evaluator: Evaluator) -> Self:
        """The same, with its function called through this evaluator."""
        bound = copy.copy(self)
        bound.model = self.model and self.model.through(evaluator)
        return bound


class ByFormula(Quantity):
    def __init__(
        self, target: Target, of: Any, params: Any, event: bool, setting: str = "estimand.of"
    ) -> None:
        super().__init__(target, event)
        part = Part.of(of)
        self.formula = target.formula(setting, part.text, params, entry=part.entry)
        self.is_constant, self.has_steps = self.formula.is_constant, self.formula.has_steps
        self.has_guard = has_event(self.formula.tree)
        _require_condition(self.formula, event)

    def __call__(self, points: Array) -> Array:
        return self.formula(points)

    def read(self, points: Array) -> Values:
        log_size = self.formula.signed_log(points)[1]
        return Values(self.formula(points), log_size, self.formula.margin(points))

    @property
    def comparisons(self) -> Event | None:
        return self.formula.event

    @property
    def tree(self) -> Node:
        return self.formula.tree

    def limit_states(self, points: Array) -> Array:
        event = self.formula.event
        return event.limit_states(as_rows(points)) if event else super().limit_states(points)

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

    def __init__(
        self, target: Target, function: Function, event: bool, entry: int | None = None
    ) -> None:
        super().__init__(target, event)
        self.entry = entry  # of the vector that it returns
        self.model, self.is_a_margin, self.answered = Model(function), False, 0

    def read(self, points: Array) -> Values:
        values = self._answers(points)
        if not self.event:
            return Values(values, np.log(np.abs(values)), np.full(len(values), np.nan))
        # Draws that hug the boundary of a count give only 0 and 1, so any other number settles it for good.
        self.is_a_margin |= not np.isin(values[~np.isnan(values)], (0, 1)).all()
        self.answered += int(np.isfinite(values).sum())
        if self.answered > _ENOUGH_TO_TELL and not self.is_a_margin:
            raise Refusal(
                f"{self.model.label} returned only the numbers 0 and 1. Numbers are read as a margin "
                "whose event is margin <= 0. Return booleans, or -1 for a hit and 1 for a miss."
            )
        return of_margin(values)

    def fault_at(self, point: Array, value: float) -> Refusal:
        if math.isinf(value):
            return Refusal(f"{self.model.label} is infinite at the draw {self.target.show(point)}.")
        policy = "set estimand.on_failure=hit or miss to say how such a call counts"
        advice = policy if self.event else "keep the target's inputs to where it works"
        inputs = self._inputs(np.array([point]))[0]
        return Refusal(f"{self.model.failure_at(inputs)}. Mend the model, or {advice}.")

    def _answers(self, points: Array) -> Array:
        answers = self.model.answers(self._inputs(points))
        if answers.shape[1] > 1 and self.entry is None:
            raise VectorAnswer(self.model.outputs or Names())
        own = answers[:, min(self.entry or 0, answers.shape[1] - 1)]
        return self.model.with_fallback(own, np.isnan(own))

    def _inputs(self, points: Array) -> Array:
        """Of a path, a function sees the last state."""
        return points[:, 0] if self.dim == 1 and points.ndim == 2 else points

    def __str__(self) -> str:
        policies = [
            name for name, margin in _MARGINS.items() if margin == self.model.function.fallback
        ]
        which = "" if self.entry is None else f"entry {self.entry} of "
        return f"{which}{self.model}" + "".join(
            f" (a failed call is a {name})" for name in policies
        )


class ByOutputs(ByFunction):
    link = "that"

    def __init__(self, target: Target, function: Function, formula: OfOutputs, event: bool) -> None:
        super().__init__(target, function, event)
        self.formula, self.has_guard = formula, has_event(formula.guess.tree)
        _require_condition(formula.guess, event)

    def read(self, points: Array) -> Values:
        return self.read_from(points, self.answers(points))

    @property
    def comparisons(self) -> Event | None:
        return self.formula.event(self.model)

    @property
    def tree(self) -> Node | None:
        return self.formula.known.tree if self.formula.known else None

    def variables(self, points: Array) -> Array:
        return np.hstack([as_rows(points), self.answers(points)])

    def limit_states(self, points: Array) -> Array:
        answers = self.answers(points)
        if (event := self.formula.event(self.model)) is None:
            values, _, margin = self.read_from(points, answers)
            return signed(margin, values)[:, None]
        found = event.limit_states(np.hstack([as_rows(points), answers]))
        return self.model.with_fallback(found, np.isnan(answers.max(axis=1, keepdims=True)))

    def answers(self, points: Array) -> Array:
        return self.model.answers(self._inputs(points))

    def read_from(self, points: Array, answers: Array) -> Values:
        values, margin, failed = self.formula.read(self.model, points, answers)
        if failed.any():
            settled = self.model.with_fallback(margin, failed)
            values = np.where(failed, of_margin(settled).values, values)
        return Values(values, np.log(np.abs(values)), np.where(failed, np.nan, margin))

    def __str__(self) -> str:
        return f"{self.formula.guess} in {super().__str__()}"


class Conditional(Quantity):
    """`inner` where a condition holds, and 0 elsewhere. Its margin is the condition's, and tells which."""

    condition: Quantity

    def __init__(self, inner: Quantity, condition: Quantity) -> None:
        super().__init__(inner.target, inner.event)
        self.inner, self.condition = inner, condition
        self.model, self.link = inner.model, inner.link

    def read(self, points: Array) -> Values:
        return self._read(points)[0]

    def limit_states(self, points: Array) -> Array:
        """Of the event that the condition and `inner` both hold: that of whichever is the nearer to fail."""
        (values, _, margin), own = self._read(points)
        gap = np.where(margin > 0, margin, np.where(values == 1, np.fmax(margin, own), own))
        return signed(gap, values)[:, None]

    def _read(self, points: Array) -> tuple[Values, Array]:
        """With the margin of `inner`."""
        inner, condition = self.inner, self.condition
        if isinstance(inner, ByOutputs) and isinstance(condition, ByOutputs):
            answers = inner.answers(points)
            holds, _, margin = condition.read_from(points, answers)
            values, log_size, own = inner.read_from(points, answers)
        else:
            holds, _, margin = condition.read(points)
            values, log_size, own = np.zeros((3, len(points)))
            if (inside := holds == 1).any():
                values[inside], log_size[inside], own[inside] = inner.read(points[inside])
        values = np.where(np.isnan(holds), np.nan, np.where(holds == 1, values, 0.0))
        margin = np.where(holds == 0, np.fmax(margin, _TINY), np.fmin(margin, 0.0))
        return Values(values, np.where(holds == 1, log_size, -np.inf), margin), own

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
    part = Part.of(of)
    function = part.text if callable(part.text) else function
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
        condition = formula if given is None else OfOutputs(target, given, own, "estimand.given")
        own, wanted = (
            formula.params_for(model, own, condition),
            frozenset(formula.wanted | condition.used),
        )
        kind, in_batches = (
            (ExternalFunction, False) if isinstance(model, External) else (Function, in_batches)
        )
        declared = kind("estimand.model", model, own, names, in_batches, _MARGINS[policy], wanted)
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
        plain = ByFunction(target, declared, event, part.entry)
    if given is None:
        return plain
    return Conditional(
        plain, ByFormula(target, given, params_in(given, own), True, "estimand.given")
    )


def of_margin(margin: Array) -> Values:
    """An infinite margin says on which side a point lies, and no more."""
    values = np.where(np.isnan(margin), np.nan, margin <= 0)
    return Values(values, np.log(values), np.where(np.isinf(margin), np.nan, margin))


def _require_condition(formula: Any, event: bool) -> None:
    if event and not formula.is_condition:
        raise Refusal(
            f"{formula.label} is not a condition, so it has no probability. Write one such as "
            f"{formula.setting}='x > 4'{', or use estimand=mean' * (formula.setting == 'estimand.of')}."
        )
