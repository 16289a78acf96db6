"""A quantile, in one pass and in bounded memory."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from samplers.core import settings
from samplers.core.arrays import EPSILON, Array
from samplers.core.moments import POWERS, Weights, halved
from samplers.distributions.base import Target
from samplers.estimands.base import Estimand, Estimate, Terms, critical_value
from samplers.estimands.exceedance import Exceedance
from samplers.estimands.quantity import quantity_of

# This many values on each side of the quantile are kept singly. Past them, a bucket holds this
# fraction of the draws between it and the quantile. Later draws move the quantile by about one
# standard error, so it is always resolved to well under a hundredth of one.
_SINGLES = 600


@dataclass(frozen=True)
class Sketch:
    """Sorted values, each standing for a bucket of draws around it.

    `sums[j]` is each bucket's sum of `w^j`, for `j` from 0 to 4, with `w` in units of
    `2^exponent`. Weight is counted from the top if `p > 1/2`: that is where floats are finer, and
    where a proposal for an upper tail has its draws.
    """

    p: float
    ratio: bool
    count: int
    exponent: int
    values: Array
    sums: Array

    def __add__(self, other: "Sketch") -> "Sketch":
        exponent = max(self.exponent, other.exponent)
        powers = np.arange(5)[:, None]
        sums = [halved(s.sums, min(exponent - s.exponent, 4000) * powers) for s in (self, other)]
        values = np.append(self.values, other.values)
        order = np.argsort(values, kind="stable")
        both = (self.count + other.count, exponent, values[order], np.hstack(sums)[:, order])
        return Sketch(self.p, self.ratio, *both).compressed()

    @property
    def upper(self) -> bool:
        return self.p > 0.5

    @property
    def tail(self) -> float:
        return min(self.p, 1 - self.p)

    @property
    def total(self) -> float:
        """The weight that stands for probability 1."""
        return float(self.sums[1].sum() if self.ratio else halved(self.count, self.exponent))

    def locate(self, tail: float) -> int:
        """The least value whose distribution function reaches this tail probability, or 1 less it."""
        slack = (4 * EPSILON if self.upper else -4 * EPSILON * tail) + tail
        if self.upper:
            inward = np.cumsum(self.sums[1, ::-1]).searchsorted(slack * self.total, side="right")
            return len(self.values) - 1 - int(inward)
        return int(np.cumsum(self.sums[1]).searchsorted(slack * self.total))

    @property
    def middle(self) -> int:
        return min(max(self.locate(self.tail), 0), len(self.values) - 1)

    def compressed(self) -> "Sketch":
        if not len(self.values):
            return self
        starts = _run_starts(self.values)
        if len(starts) < len(self.values):
            tied = np.add.reduceat(self.sums, starts, axis=1)
            return replace(self, values=self.values[starts], sums=tied).compressed()
        ranks = np.cumsum(self.sums[0]) - self.sums[0] / 2
        away = (ranks - ranks[self.middle]) / _SINGLES
        scale = np.where(np.abs(away) <= 1, away, np.sign(away) * (1 + np.log(np.abs(away))))
        starts = _run_starts(np.round(scale * _SINGLES))
        sums = np.add.reduceat(self.sums, starts, axis=1)
        ends = np.cumsum(self.sums[0])
        medians = ends.searchsorted(ends[starts] - self.sums[0, starts] + sums[0] / 2)
        return replace(self, values=self.values[medians], sums=sums)

    def sides(self) -> tuple[Array, Array]:
        """Sums of the four powers of `w / total` in the tail and out of it.

        The bucket at the quantile is shared between them, as if its ties were broken at random.
        """
        sums = self.sums[1:, :: -1 if self.upper else 1] / self.total ** POWERS[:, None]
        before = np.cumsum(sums[0]) - sums[0]
        inside = np.clip(np.nan_to_num((self.tail - before) / sums[0]), 0, 1)
        return (sums * inside).sum(axis=1), (sums * (1 - inside)).sum(axis=1)


class Quantile(Estimand):
    """Its interval inverts that of the distribution function, so it needs no density."""

    degree = 0

    def __init__(
        self,
        target: Target,
        p: Any = 0.5,
        of: Any = "x",
        function: Any = None,
        params: Any = None,
        model: Any = None,
        vectorized: Any = None,
        given: Any = None,
    ) -> None:
        self.p = settings.number("estimand.p", p, above=0, below=1)
        self.quantity = quantity_of(target, of, function, params, model, vectorized, given=given)

    @property
    def tail(self) -> float:
        """The probability beyond it, on its nearer side."""
        return min(self.p, 1 - self.p)

    def exceedance(self, threshold: float) -> Exceedance:
        """The event that the quantity lies beyond `threshold`, on that side."""
        return Exceedance(self.quantity, threshold, 1 if self.p > 0.5 else -1)

    def summarize(self, values: Array, weights: Weights | None, candidates: int) -> Sketch:
        count = len(values) if self.ratio else candidates
        if weights is None:
            sums = np.ones((5, len(values)))
            return Sketch(self.p, self.ratio, count, 0, np.sort(values), sums).compressed()
        order = np.argsort(values)
        order = order[weights.scaled[order] > 0]
        w = weights.scaled[order]
        sums = np.array([np.ones(len(w)), w, w * w, w * w * w, (w * w) ** 2])
        return Sketch(self.p, self.ratio, count, weights.exponent, values[order], sums).compressed()

    def value(self, summary: Sketch) -> float:
        return float(summary.values[summary.middle]) if len(summary.values) else math.nan

    def terms(self, summary: Sketch) -> Terms:
        inside, outside = summary.sides()
        if self.ratio:
            tail = summary.tail
            return Terms.from_sums(inside * (1 - tail) ** POWERS + outside * (-tail) ** POWERS)
        raw, mean = np.append(summary.count, inside), inside[0] / summary.count
        central = [
            sum(math.comb(j, i) * raw[i] * (-mean) ** (j - i) for i in range(j + 1)) for j in POWERS
        ]
        return Terms.from_sums(np.array(central))

    def averaged(self, values: Array, summary: Sketch) -> Array:
        below = values <= self.value(summary)
        return (~below if summary.upper else below).astype(float)

    def offset(self, summary: Sketch) -> float:
        return summary.tail

    def hits_among(self, values: Array) -> float:
        return len(values) * self.tail

    def is_stepped(self, summary: Sketch) -> bool:
        return bool(len(summary.values) and summary.sums[0, summary.middle] > 3)

    def margin(self, values: Array, own: Array) -> Array:
        return -values if self.p > 0.5 else values

    def log_slope(self, summary: Sketch) -> float:
        return math.nan

    def estimate(self, summary: Sketch, ess: float) -> Estimate:
        return self._inverted(summary, 1.0, ess if self.ratio else summary.count)

    def variance_noise(self, summary: Sketch) -> float:
        """The error is read from the gaps between the draws inside the interval, of which there are few."""
        half_width = critical_value(math.inf) * math.exp(self.terms(summary).log_error)
        first, last = sorted(summary.locate(summary.tail + side * half_width) for side in (-1, 1))
        inside = summary.sums[0, max(first, 0) : last + 1].sum()
        return math.hypot(super().variance_noise(summary), 2 / math.sqrt(max(inside, 1)))

    def in_groups(self, summary: Sketch, found: Estimate, factor: float, groups: float) -> Estimate:
        """At an atom the factor was measured on only one side of it."""
        return self._inverted(summary, max(factor, float(self.is_stepped(summary))), groups)

    def _inverted(self, summary: Sketch, factor: float, count: float) -> Estimate:
        z = critical_value(count - 1)
        half_width = z * factor * math.exp(self.terms(summary).log_error)
        outer, inner = summary.tail - half_width, summary.tail + half_width
        places = [summary.locate(outer) if outer > 0 else -1, summary.locate(inner)]
        ends = [summary.values[i] if 0 <= i < len(summary.values) else math.nan for i in places]
        low, high = map(float, ends[::-1] if summary.upper else ends)
        return Estimate(self.value(summary), (high - low) / (2 * z), low, high)

    def __str__(self) -> str:
        return f"the {self.p:.12g} quantile of {self.quantity}"


def _run_starts(labels: Array) -> Array:
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
