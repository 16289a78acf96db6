"""The event that decides an estimand, which its audit then explores.

That of a far quantile is its exceedance, and that of a conditional estimand its condition. That of a small
conditional probability is that both it and the condition hold.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from samplers.diagnostics import thresholds
from samplers.diagnostics.report import Inspection
from samplers.estimands.quantile import Quantile
from samplers.estimands.quantity import Quantity

_MOST_TOLERATED, _LEAST_TOLERATED = 0.05, 1e-4  # as a probability, and as a share of the estimate
LOOKED_FOR = ("other failure modes", "regions that the draws did not reach", "failed calls")


class Decisive(NamedTuple):
    """With its probability and the mass that would bias that."""

    quantity: Quantity
    probability: float
    tolerated: float

    @property
    def distance(self) -> float:
        return -float(special.ndtri(self.tolerated))


def decisive_event(run: Inspection) -> Decisive | None:
    """None for a quantile that has no estimate."""
    estimand, summary, estimate = run.task.estimand, run.reduction.summary, run.reduction.estimate()
    if quantity := estimand.quantity.condition:
        assert summary.log_sums is not None
        log_mass = (run.task.density.log_mass or 0.0) if run.sampler.weighted_by else 0.0
        probability = float(np.exp(summary.log_sums[0] - log_mass)) / summary.n
        error = probability / math.sqrt(max(summary.ess, 1))
        if estimand.quantity.event and estimate.value < 0.5:  # the smaller of its two parts decides
            quantity, error = estimand.quantity, probability * estimate.std_error
            probability *= estimate.value
    elif isinstance(estimand, Quantile):
        if not math.isfinite(estimate.value):
            return None
        quantity, probability = estimand.exceedance(estimate.value), estimand.tail
        error = float(np.exp(run.reduction.log_error()))
    else:
        quantity, probability, error = estimand.quantity, estimate.value, estimate.std_error
    tolerated = max(
        thresholds.HIDDEN * error if error > 0 else 0.0, _LEAST_TOLERATED * abs(probability)
    )
    return Decisive(
        quantity, probability, min(tolerated if tolerated > 0 else 1 / summary.n, _MOST_TOLERATED)
    )
