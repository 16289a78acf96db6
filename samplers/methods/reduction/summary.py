"""What is kept of some draws: a summary that merges, and the first draws themselves."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.core.moments import LOG_2, Weights
from samplers.estimands.base import Estimand


@dataclass(frozen=True)
class FailedDraws:
    """Draws at which the model failed, far out where a fitted proposal strays. They count as zero."""

    size: float  # the most that their terms could add up to
    refusal: Refusal  # for the heaviest

    def __add__(self, other: "FailedDraws | None") -> "FailedDraws":
        if other is None:
            return self
        return FailedDraws(self.size + other.size, max(self, other, key=lambda u: u.size).refusal)


@dataclass(frozen=True)
class Summary:
    n: int
    candidates: int
    evaluations: int
    density_evaluations: int
    cut_off: int
    log_sums: Array | None  # of the weights and of their squares
    record: Any  # the estimand's own summary
    failed: FailedDraws | None = None
    foreseen: float | None = None  # the variance that a control variate expects of the terms' sum

    def __add__(self, other: "Summary") -> "Summary":
        ours, theirs = self.log_sums, other.log_sums
        return Summary(
            self.n + other.n,
            self.candidates + other.candidates,
            self.evaluations + other.evaluations,
            self.density_evaluations + other.density_evaluations,
            self.cut_off + other.cut_off,
            None if ours is None or theirs is None else np.logaddexp(ours, theirs),
            self.record + other.record,
            self.failed + other.failed if self.failed else other.failed,
            None if self.foreseen is None else self.foreseen + (other.foreseen or 0),
        )

    @property
    def ess(self) -> float:
        if self.log_sums is None:
            return float(self.n)
        first, second = self.log_sums
        return min(math.exp(2 * first - second), self.n) if first > -math.inf else 0.0


@dataclass(frozen=True)
class Draws:
    """Points with their weights and values. A value is 0 where the weight is."""

    points: Array
    log_weights: Array | None
    values: Array
    copies: Array | None
    shifts: Array | None = None  # that a control variate adds to the values
    log_factors: Array | None = None  # taken out of the values that would overflow

    @classmethod
    def join(cls, parts: list["Draws"], most: int) -> "Draws":
        if any(part.log_factors is not None for part in parts):
            parts = [
                p if p.log_factors is not None else replace(p, log_factors=0 * p.values)
                for p in parts
            ]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        joined: list[Any] = [None if c[0] is None else np.concatenate(c)[:most] for c in columns]
        return cls(*joined)

    def summed(self) -> tuple[Array, Array | None]:
        """The values and the log weights whose products the estimate sums."""
        values = self.values if self.shifts is None else self.values + self.shifts
        if self.log_weights is None or self.log_factors is None:
            return values, self.log_weights
        return values, self.log_weights + self.log_factors

    def terms(self, estimand: Estimand, record: Any) -> tuple[Array, float]:
        """Each draw's weight times its influence, and the log of their unit."""
        values, logs = self.summed()
        influence = estimand.influence(values, record)
        if logs is None:
            return influence, 0.0
        weights = Weights.of(np.where(influence != 0, logs, -np.inf))
        return weights.scaled * influence, weights.exponent * LOG_2
