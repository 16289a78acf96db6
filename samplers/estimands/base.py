"""What every estimand provides.

To first order, each estimate's error is a sum of one term for each draw: `w * influence(h) / D`,
less its mean. `D` is `sum(w)` for a *ratio* estimate, and otherwise the number of candidates. The
standard error, the diagnostics, the audit and the tuning all work from that one form.
"""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from scipy import special

from samplers.core.arrays import EPSILON, Array
from samplers.core.moments import Weights
from samplers.distributions.base import Target
from samplers.estimands.quantity import Quantity
from samplers.model.evaluator import Evaluator

LEVEL = 0.95


def critical_value(degrees_of_freedom: float) -> float:
    return float(special.stdtrit(max(degrees_of_freedom, 1), (1 + LEVEL) / 2))


@dataclass(frozen=True)
class Terms:
    """The shape of the centered terms of the error."""

    log_error: float  # log sqrt(sum t^2): the standard error, in the units of the influence
    log_largest: float  # log (sum t^4)^(1/4), which no term exceeds
    skewness: float  # of their sum
    hits: float  # how many equal terms would give their variance the same uncertainty

    @classmethod
    def from_sums(cls, sums: Array, log_unit: float = 0.0) -> "Terms":
        """From the sums of their first four powers."""
        _, second, third, fourth = sums
        if not (second > 0 and fourth > 0):
            return cls(-math.inf, -math.inf, 0.0, 0.0)
        return cls(
            math.log(second) / 2 + log_unit,
            math.log(fourth) / 4 + log_unit,
            float(third / second**1.5),
            float(second**2 / fourth),
        )


@dataclass(frozen=True)
class Estimate:
    """NaN or infinity stands for what the draws cannot tell."""

    value: float
    std_error: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, std_error: float, degrees_of_freedom: float) -> "Estimate":
        half_width = critical_value(degrees_of_freedom) * std_error
        return cls(value, std_error, value - half_width, value + half_width)


class Expression(Protocol):
    """A function of the target's points that costs no call. `label` names it in a refusal."""

    @property
    def label(self) -> str: ...

    def __call__(self, points: Array) -> Array: ...


@dataclass(frozen=True)
class Control:
    """A formula whose mean is known: under the target, or for an integral against its density."""

    formula: Expression
    mean: float
    is_exact: bool = False  # whether we worked out that mean, and did not take the user's word


class Estimand(ABC):
    """A summary is the estimand's own record of some draws. Summaries merge by `+`."""

    degree: ClassVar[int] = 1  # the influence grows as this power of `h`
    needs_normalized: ClassVar[bool] = True  # whether it is of the normalized target
    quantity: Quantity
    ratio = True
    controls: tuple["Control", ...] = ()

    @property
    def is_linear(self) -> bool:
        """Whether the estimate is a plain sum of `w h`, so that a factor may move from `h` to `w`."""
        return self.degree == 1 and not self.ratio

    def given_weights(self, absolute: bool) -> Self:
        """The estimand as it is computed from weights that are, or are not, `f/g` itself."""
        bound = copy.copy(self)
        bound.ratio = self.needs_normalized and not (absolute and self.quantity.condition is None)
        return bound

    def of_target(self, target: Target) -> str:
        """The problem in words."""
        return f"{self}{',' * bool(self.quantity.condition)} under {target.title}"

    def through(self, evaluator: Evaluator) -> Self:
        bound = copy.copy(self)
        bound.quantity = self.quantity.through(evaluator)
        return bound

    @abstractmethod
    def summarize(self, values: Array, weights: Weights | None, candidates: int) -> Any: ...

    @abstractmethod
    def value(self, summary: Any) -> float: ...

    @abstractmethod
    def terms(self, summary: Any) -> Terms: ...

    @abstractmethod
    def averaged(self, values: Array, summary: Any) -> Array:
        """The function of `h` whose weighted mean decides the estimate."""

    @abstractmethod
    def offset(self, summary: Any) -> float:
        """That weighted mean, which a ratio estimate subtracts to get the influence."""

    @abstractmethod
    def __str__(self) -> str: ...

    def summarize_sum(self, values: Array, log_masses: Array) -> Any:
        """The summary of points whose masses add up to an integral, as a quadrature's do."""
        return self.summarize(values, Weights.of(log_masses + math.log(len(values))), len(values))

    def hits_among(self, values: Array) -> float:
        """How many of these values of exact draws count toward the estimate."""
        return int(np.count_nonzero(values))

    def is_stepped(self, summary: Any) -> bool:
        """Whether the estimate jumps between atoms, so that estimates from parts do not average to it."""
        return False

    def margin(self, values: Array, own: Array) -> Array:
        """What falls as a point nears those that count: the quantity's `own` margin, as a rule."""
        return own

    def log_slope(self, summary: Any) -> float:
        """The log of the estimate's change for a unit of the terms' sum; NaN if it is unknown."""
        return 0.0

    def estimate(self, summary: Any, ess: float) -> Estimate:
        log_error = self.terms(summary).log_error + self.log_slope(summary)
        bessel = math.sqrt(summary.count / (summary.count - 1)) if summary.count > 1 else math.nan
        # Terms that are all zero, or have no weight, say nothing of the error.
        is_blank = not (log_error > -math.inf or self.log_offset(summary) > -math.inf)
        error = math.nan if is_blank else float(np.exp(log_error)) * bessel
        return Estimate.around(
            self.value(summary), error, (ess if self.ratio else summary.count) - 1
        )

    def variance_noise(self, summary: Any) -> float:
        """The relative standard error of the squared standard error, for independent draws."""
        hits = self.terms(summary).hits
        return math.sqrt(max(1 / hits - 1 / summary.count, 0.0)) if hits else 0.0

    def in_groups(self, summary: Any, found: Estimate, factor: float, groups: float) -> Estimate:
        """`found`, where the draws are so many groups, and the error is `factor` times what it seems."""
        error = max(found.std_error * factor, 4 * EPSILON * abs(found.value))
        return Estimate.around(found.value, error, groups - 1)

    def influence(self, values: Array, summary: Any) -> Array:
        return self.averaged(values, summary) - (self.offset(summary) if self.ratio else 0.0)

    def log_influence(self, values: Array, log_size: Array, summary: Any) -> Array:
        """The log of the influence's size. `log_size` is `log|h|`, which outlasts `h` itself."""
        if not self.ratio:
            return self.log_averaged(values, log_size, summary)
        return self._log(self.influence(values, summary), log_size)

    def log_averaged(self, values: Array, log_size: Array, summary: Any) -> Array:
        return self._log(self.averaged(values, summary), log_size)

    def log_offset(self, summary: Any) -> float:
        return float(np.log(abs(self.offset(summary))))

    def _log(self, terms: Array, log_size: Array) -> Array:
        return np.where(np.isinf(terms), self.degree * log_size, np.log(np.abs(terms)))
