"""The variance of a quantity under the target."""

from typing import Any, Self

from samplers.core.arrays import Array
from samplers.core.moments import LOG_2, Moments, Weights, halved
from samplers.distributions.base import Target
from samplers.estimands.base import Estimand, Terms
from samplers.estimands.quantity import quantity_of


class Variance(Estimand):
    """`sum(w (h - mean)^2) / sum(w)`. Its influence is `(h - mean)^2 - variance`."""

    degree = 2

    def __init__(
        self,
        target: Target,
        of: Any = "x",
        function: Any = None,
        params: Any = None,
        model: Any = None,
        vectorized: Any = None,
        given: Any = None,
    ) -> None:
        self.quantity = quantity_of(target, of, function, params, model, vectorized, given=given)

    def given_weights(self, absolute: bool) -> Self:
        """Always a ratio: `mean(w h^2) - mean(w h)^2` can be negative, and changes with a shift."""
        return self

    def summarize(self, values: Array, weights: Weights | None, candidates: int) -> Moments:
        return Moments.of(values, weights, degree=2)

    def value(self, summary: Moments) -> float:
        return float(halved(summary.central(2), -2 * max(summary.exponent, -2000)))

    def terms(self, summary: Moments) -> Terms:
        sums = summary.term_sums([-summary.central(2), 0, 1])
        return Terms.from_sums(sums, 2 * summary.exponent * LOG_2)

    def averaged(self, values: Array, summary: Moments) -> Array:
        return (values - halved(summary.center, -summary.exponent)) ** 2

    def offset(self, summary: Moments) -> float:
        return self.value(summary)

    def __str__(self) -> str:
        return f"the variance of {self.quantity}"
