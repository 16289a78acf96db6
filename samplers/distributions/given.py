"""Densities that users write down: as a formula, as a Python function, or as just 1."""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array, as_points
from samplers.core.errors import Refusal
from samplers.core.result import Remark
from samplers.distributions.base import Density, Distribution
from samplers.distributions.families import Uniform
from samplers.distributions.freshness import stale_draws
from samplers.distributions.product import independent
from samplers.distributions.support import Support
from samplers.model.blame import blamed_on, name_of, one_each
from samplers.model.evaluator import Evaluator
from samplers.model.formula import Formula
from samplers.model.model import Model

_TESTED_DRAWS = 64
_FLOOR, _TIES, _TOO_COARSE = -1e6, 3, -1e15


class _OnSupport(Density):
    """A density that is asked only about points inside its support."""

    def __init__(self, support: Support) -> None:
        self.support, self.dim = support, len(support.low)

    @abstractmethod
    def _inside(self, points: Array) -> Array: ...

    def logpdf(self, points: Array) -> Array:
        if self.support.holds_all(points):
            return self._inside(points)
        inside = self.support.contains(points)
        logs = np.full(len(points), -np.inf)
        logs[inside] = self._inside(points[inside])
        return logs


class Written(_OnSupport):
    """`source` gives the density, or its log if `is_log`. `claimed` is the user's `normalized`."""

    def __init__(
        self, source: Formula | Model, is_log: bool, support: Support, claimed: bool
    ) -> None:
        super().__init__(support)
        self.source, self.is_log, self.claimed = source, is_log, claimed
        self.has_steps = source.has_steps

    @property
    def normalized(self) -> bool:
        return self.claimed

    def _inside(self, points: Array) -> Array:
        if self.is_log:
            return without_floor(self.source(points))
        sign, logs = self.source.signed_log(points)
        if (negative := (sign < 0) & (logs > -np.inf)).any():
            worst = points[negative][logs[negative].argmax()]
            raise Refusal(
                f"{self.source.label} is negative at {self.show(worst)}, and a density cannot "
                "be. Set target.support to where it is positive, or use logpdf if it is a log."
            )
        return logs

    def landmarks(self) -> Array:
        return self.source.landmarks().reshape(-1, self.dim)

    def __str__(self) -> str:
        everywhere = self.dim == 1 and np.isinf(self.support.interval).all()
        words = f"the {'log density' if self.is_log else 'density'} {self.source}"
        return words if everywhere else f"{words} on {self.support}"


def without_floor(logs: Array) -> Array:
    """With `-inf` for a number that a user wrote to stand for it.

    Such a floor is the same at several points. So is a true likelihood of discrete parameters, however low.
    But a floor is also a power of ten, or all nines, or so low that floats cannot tell its units.
    """
    least = np.fmin.reduce(logs, initial=0.0)
    if not -np.inf < least <= _FLOOR + 1 or (at_floor := logs == least).sum() < _TIES:
        return logs
    is_round = abs(least + 10.0 ** np.round(np.log10(-least))) in (0, 1)
    return np.where(at_floor, -np.inf, logs) if is_round or least < _TOO_COARSE else logs


class Computed(Written):
    """A density that a user's function computes."""

    source: Model

    def through(self, evaluator: Evaluator) -> Self:
        bound = copy.copy(self)
        bound.source = self.source.through(evaluator)
        bound.gradient = self.gradient and self.gradient.through(evaluator)
        return bound

    def fault_at(self, point: Array, value: float) -> Refusal:
        if not np.isnan(value):
            return super().fault_at(point, value)
        return Refusal(
            f"{self.source.failure_at(point)}. Set target.support to where it is defined, or "
            "target.on_failure=zero if the density is zero there."
        )


class Flat(_OnSupport):
    """Density 1, under which an estimand's integral is a plain integral."""

    is_flat = True

    def __init__(self, support: Support) -> None:
        super().__init__(support)
        volume = float(np.log(support.high - support.low).sum())
        self.log_mass = volume if np.isfinite(volume) else None

    def _inside(self, points: Array) -> Array:
        return np.zeros(len(points))

    def distribution(self) -> Distribution | None:
        if self.log_mass is None:
            return None
        sides = {side: Uniform.between(*side) for side in set(self.support.intervals())}
        return independent([sides[side] for side in self.support.intervals()])

    def __str__(self) -> str:
        return f"the flat density on {self.support}"


class Custom(Distribution):
    """A user's object with `sample(size, rng)` and `logpdf(x)`, and perhaps `ppf(u)`."""

    def __init__(self, own: Any, dim: int) -> None:
        self.own, self.dim, self.label = own, dim, f"proposal.function={name_of(own)}"
        self.support = Support.between(-np.inf, np.inf, dim)
        if not ((hasattr(own, "sample") or hasattr(own, "rvs")) and hasattr(own, "logpdf")):
            raise Refusal(f"{self.label} needs the methods sample(size, rng) and logpdf(x).")

    def logpdf(self, points: Array) -> Array:
        with blamed_on(self.label):
            logs = np.atleast_1d(self.own.logpdf(points.copy()))
        return one_each(f"{self.label}.logpdf", logs, len(points)).astype(float)

    def sample(self, size: int, rng: Generator) -> Array:
        with blamed_on(self.label):
            if hasattr(self.own, "sample"):
                points = self.own.sample(size, rng)
            else:  # as SciPy has it, which squeezes out the axis of a single draw
                points = np.reshape(self.own.rvs(size=size, random_state=rng), (size, -1))
        return self._checked("sample", np.asarray(points, dtype=float), size)

    def ppf(self, u: Array) -> Array:
        if not hasattr(self.own, "ppf"):
            return super().ppf(u)
        with blamed_on(self.label):
            points = np.asarray(self.own.ppf(u), dtype=float)
        return self._checked("ppf", points, len(u))

    def flaws(self) -> Iterator[Remark]:
        return stale_draws(f"{self.label}.sample", lambda rng: self.sample(_TESTED_DRAWS, rng))

    def through(self, evaluator: Evaluator) -> Self:
        evaluator.admit()
        return self

    def landmarks(self) -> Array:
        return self.sample(8, np.random.default_rng(0)).reshape(8, self.dim)

    def _checked(self, method: str, points: Array, size: int) -> Array:
        wanted = (size,) if self.dim == 1 else (size, self.dim)
        if points.shape not in (wanted, (size, self.dim)):
            raise Refusal(f"{self.label}.{method} returned shape {points.shape}, not {wanted}.")
        return as_points(points.reshape(size, self.dim))

    def __str__(self) -> str:
        return name_of(self.own)
