"""Control variates: the mean of `h - slopes . c - level`, to which what was taken away is added back."""

import copy
import math
from typing import Self

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.core.moments import Moments
from samplers.distributions.base import Target
from samplers.estimands.base import Control, Estimand
from samplers.estimands.mean import Mean
from samplers.estimands.quantity import Quantity, Values
from samplers.model.evaluator import Evaluator

_EVEN = 4.0  # four standard deviations of weights that are even enough
_LEFT_IN = 1e-3  # of a control that may fit exactly, so that the error stays above that of rounding


def values_of(controls: tuple[Control, ...], points: Array) -> Array:
    """A column for each."""
    return np.column_stack([each.formula(points) for each in controls])


class Residual(Quantity):
    def __init__(self, of: Estimand, slopes: Array, level: float) -> None:
        super().__init__(of.quantity.target, False)
        self.inner, self.controls, self.slopes, self.level = of.quantity, of.controls, slopes, level
        self.model = self.inner.model

    def read(self, points: Array) -> Values:
        values = self.inner(points) - values_of(self.controls, points) @ self.slopes - self.level
        return Values(values, np.log(np.abs(values)), np.full(len(points), np.nan))

    def fault_at(self, point: Array, value: float) -> Refusal:
        return undefined_control(
            self.controls, np.array([point]), self.inner
        ) or self.inner.fault_at(point, value)

    def landmarks(self) -> Array:
        return self.inner.landmarks()

    def through(self, evaluator: Evaluator) -> Self:
        bound = copy.copy(self)
        bound.inner = self.inner.through(evaluator)
        bound.model = bound.inner.model
        return bound

    def __str__(self) -> str:
        return str(self.inner)


class Controlled(Mean):
    """The slopes come from other draws than it is given, so it is as unbiased as `of` is."""

    quantity: Residual

    def __init__(self, of: Estimand, slopes: Array, level: float) -> None:
        self.of, self.quantity, self.controls = of, Residual(of, slopes, level), of.controls
        self.ratio, self.needs_normalized = of.ratio, of.needs_normalized  # type: ignore[misc]
        self.means = np.array([each.mean for each in of.controls])
        self.known = float(slopes @ self.means) + level

    @classmethod
    def less(cls, of: Estimand, control: Control) -> "Controlled":
        """With a control that was fitted to the quantity itself, and needs no slope."""
        of = copy.copy(of)
        of.controls = (control,)
        return cls(of, np.array([1 - _LEFT_IN]), 0.0)

    @classmethod
    def fit(
        cls, of: Estimand, points: Array, log_weights: Array | None, covers: bool
    ) -> "Controlled":
        """By least squares on the terms of some draws. If `covers`, they may fall on all of the target."""
        logs = np.zeros(len(points)) if log_weights is None else log_weights
        w, alive = np.exp(logs - max(logs.max(), -1e300)), logs > -np.inf
        if fault := undefined_control(of.controls, points[alive], of.quantity):
            raise fault
        columns = np.zeros((len(w), len(of.controls) + 2))
        own = (
            of.quantity(points[alive]),
            values_of(of.controls, points[alive]),
            np.ones(alive.sum()),
        )
        columns[alive] = np.nan_to_num(np.column_stack(own), posinf=0, neginf=0)
        if of.ratio:
            terms = w[:, None] * (columns - w @ columns / (w.sum() or 1))
        else:
            terms = w[:, None] * columns - w @ columns / len(w)
        # The weight itself is a control too, where it must average 1 and the draws show that it does.
        error = np.exp(logs).std() / math.sqrt(len(w))
        is_sound = covers and abs(np.exp(logs).mean() - 1) < 4 * error < _EVEN / math.sqrt(len(w))
        is_known = is_sound and of.needs_normalized and not of.ratio
        is_used = np.append(np.ones(len(of.controls), bool), is_known)
        sizes = np.linalg.norm(terms[:, 1:], axis=0)
        is_used &= sizes > 1e-10 * np.linalg.norm(w[:, None] * columns[:, 1:], axis=0)
        found = np.zeros(len(is_used))
        if is_used.any():
            scaled = terms[:, 1:][:, is_used] / sizes[is_used]
            found[is_used] = np.linalg.lstsq(scaled, terms[:, 0], rcond=1e-8)[0] / sizes[is_used]
        return cls(of, found[:-1], float(found[-1]))

    def value(self, summary: Moments) -> float:
        return self.offset(summary) + self.known

    def __str__(self) -> str:
        is_ours = all(each.is_exact for each in self.controls)
        return str(self.of) + ", or the mean of one of its controls," * (not is_ours)

    def of_target(self, target: Target) -> str:
        return self.of.of_target(target)


def undefined_control(
    controls: tuple[Control, ...], points: Array, quantity: Quantity
) -> Refusal | None:
    for row, column in np.argwhere(~np.isfinite(values_of(controls, points)))[:1]:
        return Refusal(
            f"{controls[column].formula.label} has no finite value at the draw "
            f"{quantity.target.show(points[row])}. Guard it with a condition, or use another."
        )
    return None
