"""With no method named, notices that exact draws will not serve, while calls remain for weighted ones."""

import numpy as np
from scipy import special

from samplers.core.errors import Unsuited
from samplers.diagnostics import thresholds
from samplers.estimands.base import Estimand
from samplers.methods.reduction.state import Reduction
from samplers.methods.reduction.streaming import Listener
from samplers.methods.reduction.summary import Draws

_CONFIDENCE = 0.95


class TooRare(Unsuited):
    """Exact draws can be made, but too few of them would count."""

    def __init__(self) -> None:
        super().__init__("Too few exact draws would count toward the estimate.")


class HitCounter(Listener):
    """Passes the draws on, and raises `TooRare` once it expects too few of them to count.

    A hit is a draw that meets the condition and has a value other than zero; for a quantile, one beyond it.
    The run is given up as soon as enough hits are unlikely. Under a budget it is also given up halfway,
    unless enough are then likely, since the weighted method needs the other half.
    """

    def __init__(self, inner: Listener, estimand: Estimand, has_budget: bool) -> None:
        self.inner, self.estimand, self.has_budget = inner, estimand, has_budget
        self.wanted, self.done = inner.wanted, 0
        self.needed = thresholds.LOW_ESS if estimand.quantity.condition else thresholds.FEW_HITS

    def started(self, n: int) -> None:
        self.n, self.done, self.hits = n, 0, 0.0
        # A run of a few draws is a request for those draws, whatever they hit.
        self.is_watching = n > 2 * self.needed
        self.inner.started(n)

    def drew(self, count: int, draws: Draws | None) -> None:
        self.inner.drew(count, draws)
        self.done += count
        if not (self.is_watching and draws):
            return
        values = draws.values
        if draws.log_weights is not None:
            values = values[draws.log_weights > -np.inf]
        self.hits += self.estimand.hits_among(values)
        is_halfway = self.has_budget and 2 * self.done >= self.n
        if self.hits < self.needed and self._chance_of_enough() < (
            _CONFIDENCE if is_halfway else 1 - _CONFIDENCE
        ):
            raise TooRare
        self.is_watching = self.hits < self.needed and not is_halfway

    def _chance_of_enough(self) -> float:
        """The hits to come are negative binomial, given a flat prior on their rate."""
        return float(
            special.betainc(self.needed - self.hits, self.hits + 1, 1 - self.done / self.n)
        )


def require_even_terms(reduction: Reduction) -> None:
    """Raises `TooRare` if a few draws carry an integral, as they do when its integrand has a peak."""
    terms = reduction.estimand.terms(reduction.summary.record)
    is_uneven = abs(terms.skewness) > thresholds.SKEWNESS
    if (
        is_uneven
        and not reduction.estimand.needs_normalized
        and reduction.summary.n > thresholds.LOW_ESS
    ):
        raise TooRare
