"""Weights and moments in a form that merges, overflows nowhere, and loses no digits to a mean.

Every unit is a power of two, so that changing it is exact. Inner products are taken by `dot`,
which lets other threads run, as `@` on two vectors does not.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from samplers.core.arrays import Array

LOG_2 = math.log(2)
POWERS = np.arange(1, 5)  # of a term: for its mean, its variance, its skewness and its kurtosis
NOTHING = -(2**62)  # the exponent of a unit for numbers that are all zero

# A weight this far below the largest is dropped, lest a huge value beside it set the unit.
_NEGLIGIBLE_WEIGHT = 1e-150


def halved(numbers: Array | float, times: Array | int) -> Array:
    """`numbers / 2^times`, for any integer `times`."""
    return np.ldexp(np.asarray(numbers, dtype=float), -np.clip(times, -4000, 4000).astype(np.int32))


@dataclass(frozen=True)
class Weights:
    """`exp(logs)`, as `scaled * 2^exponent` with the largest of `scaled` of a moderate size."""

    logs: Array
    scaled: Array
    exponent: int

    @classmethod
    def of(cls, logs: Array) -> "Weights":
        top = float(logs.max(initial=-np.inf))
        if top == -np.inf:
            return cls(logs, np.zeros(len(logs)), NOTHING)
        if abs(top) < 20:
            return cls(logs, np.exp(logs), 0)
        exponent = min(max(math.ceil(top / LOG_2), NOTHING // 8), -NOTHING // 8)
        # Past 1e15 the product below is coarser than 1, and only the top itself is safe to use.
        shifted = logs - (exponent * LOG_2 if abs(top) < 1e15 else top)
        return cls(logs, np.exp(shifted, out=shifted), exponent)

    def log_sums(self) -> Array:
        """The logs of `sum(w)` and `sum(w^2)`."""
        sums = np.array([self.scaled.sum(), self.scaled.dot(self.scaled)])
        return np.log(sums) + self.exponent * LOG_2 * POWERS[:2]


@dataclass(frozen=True)
class Moments:
    """`sums[j - 1, k]` is the sum of `w^j (y - center)^k`, for `j` up to 4.

    `y` and `center` are in units of `2^exponent`, and `w` in units of `2^weight_exponent`.
    """

    count: int
    center: float
    sums: Array
    exponent: int
    weight_exponent: int = 0

    @classmethod
    def of(cls, values: Array, weights: Weights | None = None, degree: int = 1) -> "Moments":
        """Enough moments for the first four of `w P(y)`, with `P` of this degree."""
        if weights and weights.scaled.min(initial=1) < _NEGLIGIBLE_WEIGHT:
            values = np.where(weights.scaled < _NEGLIGIBLE_WEIGHT, 0.0, values)
        exponent = _unit_for(values)
        # A huge value under a tiny weight must not set the unit, or every term would underflow.
        roots = weights.scaled ** (1 / degree) if weights and exponent > 0 else None
        if roots is not None:
            exponent = _unit_for(roots * values)
        values = halved(values, exponent) if exponent else values
        total = weights.scaled.sum() if weights else len(values)
        center = (
            float((weights.scaled.dot(values) if weights else values.sum()) / total)
            if total
            else 0.0
        )
        d = values - center
        if roots is not None:
            sums = _sums_of_terms(d, roots, degree)
        else:
            sums = _weighted_sums(d, weights.scaled, degree) if weights else _plain_sums(d, degree)
        weight_exponent = weights.exponent if weights else 0
        return cls(len(d), center, sums, exponent, weight_exponent)

    @classmethod
    def of_products(cls, values: Array, weights: Weights, count: int) -> "Moments":
        """The moments of `w * values`, with zeros added to make up `count` terms."""
        found = cls.of(weights.scaled * values)
        if found.exponent < math.log2(_NEGLIGIBLE_WEIGHT):  # the weights that count underflowed
            weights = Weights.of(weights.logs + np.log(np.abs(values)))
            found = cls.of(weights.scaled * np.sign(values))
        exponent = max(found.exponent + weights.exponent, NOTHING)
        found = cls(found.count, found.center, found.sums, exponent)
        if zeros := count - found.count:
            return found + cls(zeros, 0.0, np.tile([zeros, 0.0, 0, 0, 0], (4, 1)), NOTHING)
        return found

    def __add__(self, other: "Moments") -> "Moments":
        exponent = max(self.exponent, other.exponent)
        weight_exponent = max(self.weight_exponent, other.weight_exponent)
        (a, a_sums), (b, b_sums) = (m._in_units(exponent, weight_exponent) for m in (self, other))
        total = a_sums[0, 0] + b_sums[0, 0]
        light, heavy = sorted([(a_sums[0, 0], a), (b_sums[0, 0], b)])
        center = float(heavy[1] + (light[1] - heavy[1]) * light[0] / total) if total else a
        sums = _moved(a_sums, a - center) + _moved(b_sums, b - center)
        return Moments(self.count + other.count, center, sums, exponent, weight_exponent)

    def central(self, power: int) -> float:
        """The weighted mean of `(y - center)^power`, in the unit."""
        return float(self.sums[0, power] / self.sums[0, 0])

    def term_sums(self, polynomial: list[float]) -> Array:
        """Sums of the four powers of `w P(y - center) / sum(w)`. `P` is by rising powers."""
        power, found = np.ones(1), []
        for row in self.sums:
            power = np.convolve(power, polynomial)
            found.append((power * row[: len(power)]).sum())
        return np.array(found) / self.sums[0, 0] ** POWERS

    def _in_units(self, exponent: int, weight_exponent: int) -> tuple[float, Array]:
        if (exponent, weight_exponent) == (self.exponent, self.weight_exponent):
            return self.center, self.sums
        coarser = min(exponent - self.exponent, 4000)
        lighter = min(weight_exponent - self.weight_exponent, 4000)
        times = lighter * POWERS[:, None] + coarser * np.arange(self.sums.shape[1])
        return math.ldexp(self.center, -coarser), halved(self.sums, times)


def _unit_for(values: Array) -> int:
    """An exponent under which the eighth powers of the values and their differences are floats."""
    if 1e-30 < values.dot(values) < 1e30:
        return 0
    largest = np.abs(values).max(initial=0)
    return math.frexp(largest)[1] if largest else NOTHING


def _plain_sums(d: Array, degree: int) -> Array:
    powers = [d, d * d]
    if degree == 2:
        powers += [powers[1] * d, powers[1] * powers[1]]
    row = [len(d), 0.0]
    row += [powers[k // 2 - 1].dot(powers[(k - 1) // 2]) for k in range(2, 4 * degree + 1)]
    return np.array([row] * 4)


def _weighted_sums(d: Array, w: Array, degree: int) -> Array:
    sums = np.zeros((4, 4 * degree + 1))
    w_powers = list(itertools.accumulate([w] * 4, np.multiply))
    sums[:, 0] = [each.sum() for each in w_powers]
    for k, d_power in enumerate(itertools.accumulate([d] * 4 * degree, np.multiply), start=1):
        for j in POWERS[degree * POWERS >= k]:
            sums[j - 1, k] = w_powers[j - 1].dot(d_power)
    return sums


def _sums_of_terms(d: Array, roots: Array, degree: int) -> Array:
    """As `_weighted_sums` for the weights `roots^degree`, where a power of `d` alone would overflow."""
    sums = np.zeros((4, 4 * degree + 1))
    for j in POWERS:
        for k in range(degree * j + 1):
            sums[j - 1, k] = ((roots * d) ** k).dot(roots ** (degree * j - k))
    return sums


def _moved(sums: Array, offset: float) -> Array:
    """Sums of powers of `d + offset`, by the binomial theorem."""
    binomials, gaps = _pascal(sums.shape[1])
    return np.einsum("ji,ki->jk", sums, binomials * offset**gaps)


@cache
def _pascal(size: int) -> tuple[Array, Array]:
    binomials = np.array([[math.comb(k, i) for i in range(size)] for k in range(size)], dtype=float)
    return binomials, np.maximum(np.subtract.outer(range(size), range(size)), 0)
