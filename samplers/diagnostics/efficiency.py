"""How well a run used its draws, as the draws themselves show it."""

import math

import numpy as np

from samplers.core.arrays import Array, log_sum
from samplers.core.weights import effective_size
from samplers.estimands.base import Estimand
from samplers.methods.reduction.state import Reduction


def as_weighted(reduction: Reduction) -> Estimand:
    """Its estimand, in the form that importance sampling from the target itself would give it.

    Exact draws then have the terms that weighted ones have, and the two can be compared.
    """
    estimand = reduction.estimand
    is_exact = reduction.summary.log_sums is None
    return estimand.given_weights(estimand.quantity.target.normalized) if is_exact else estimand


def scaled_terms(reduction: Reduction) -> Array:
    """The term of each kept draw, over the largest. Under the ideal proposal they all have one size."""
    terms = reduction.kept.terms(as_weighted(reduction), reduction.summary.record)[0]
    return terms / (np.abs(terms).max() or 1)


def estimand_ess(reduction: Reduction) -> float:
    """`sum(|t|)^2 / sum(t^2)`, scaled from the kept draws to all."""
    sizes = np.abs(scaled_terms(reduction))
    return effective_size(sizes) * reduction.summary.n / len(sizes) if sizes.any() else 0.0


def relative_work_error(reduction: Reduction) -> float:
    """From the noise of the variance, and under rejection that of the number of candidates."""
    summary = reduction.summary
    of_cost = math.sqrt(max(1 / summary.n - 1 / summary.candidates, 0.0))
    return min(math.hypot(reduction.variance_noise(), of_cost), 1.0)


def plain_variance(reduction: Reduction, is_exact: bool) -> float:
    """The variance of one draw from the target itself, by importance sampling. NaN if it has no meaning.

    `is_exact` says that the draws are the target's own.
    """
    estimand, kept, record = reduction.estimand, reduction.kept, reduction.summary.record
    target, condition = estimand.quantity.target, estimand.quantity.condition
    log_mass = target.log_mass if target.log_mass is not None else 0.0
    is_known = (
        target.normalized or target.log_mass is not None or (estimand.ratio and not condition)
    )
    is_plain_sum = not (estimand.controls or estimand.quantity.is_constant)
    if not (is_known and is_plain_sum and kept.log_factors is None):
        return math.nan
    logs = np.zeros(len(kept.values)) if kept.log_weights is None else kept.log_weights
    logs = logs + log_mass * is_exact - math.log(len(logs))  # which add up to the target's mass
    log_squares = log_sum(logs + 2 * np.log(np.abs(estimand.influence(kept.values, record))))
    if not estimand.ratio:
        variance = np.exp(log_squares + log_mass) - estimand.offset(record) ** 2
    else:  # under a condition, only a share of the draws counts
        log_whole = log_mass if condition else log_sum(logs)
        variance = np.exp(log_squares + log_whole - 2 * log_sum(logs))
    # A quantile's terms are probabilities, and its own error shows how they turn into its units.
    slope = estimand.estimate(record, reduction.summary.ess).std_error
    slope /= np.exp(estimand.terms(record).log_error)
    return float(variance * slope**2) if variance > 0 else math.nan
