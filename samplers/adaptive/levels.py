"""The path to the ideal proposal, by way of levels while hits are too few to fit.

The proposal of least variance is proportional to `|influence| f`. Where that is zero at nearly every draw,
the event `margin <= 0` is widened to `margin <= level`, with the level set so that a tenth of a round is
inside. This is the multilevel cross-entropy method (Rubinstein, 1997).
"""

import numpy as np

from samplers.adaptive.amis import Amis
from samplers.core.arrays import Array, log_sum
from samplers.estimands.base import Estimand

_LEAST_HITS = 10
_ELITE = 0.1  # the share of a round that a level takes in


class Levels:
    """With no estimand, the aim is the density itself."""

    def __init__(self, estimand: Estimand | None) -> None:
        self.estimand, self.needs_quantity, self.has_arrived = estimand, estimand is not None, False

    def advance(self, sample: Amis) -> Array:
        estimand, ideal = self.estimand, log_ideal(sample, self.estimand)
        is_event = estimand is not None and estimand.quantity.event
        hits = sample.log_masses + sample.evaluation.log_size if is_event else ideal
        self.has_arrived = estimand is None or np.isfinite(hits).sum() >= _LEAST_HITS
        if self.has_arrived or estimand is None:
            return ideal
        widened = _next_level(sample, estimand)
        if estimand.ratio and np.isfinite(ideal).any() and np.isfinite(widened).any():
            return np.logaddexp(widened - log_sum(widened), ideal - log_sum(ideal))
        return widened if np.isfinite(widened).any() else ideal


def log_ideal(sample: Amis, estimand: Estimand | None) -> Array:
    """Log weights for `|influence| f`. A ratio must also cover `f` where its influence is zero."""
    log_masses, (_, values, log_size, _) = sample.log_masses, sample.evaluation
    if estimand is None or log_masses.max(initial=-np.inf) == -np.inf:
        return log_masses
    logs = estimand.log_influence(values, log_size, estimand.summarize_sum(values, log_masses))
    if not estimand.ratio:
        return log_masses + logs
    typical = log_sum(log_masses + logs) - log_sum(log_masses)
    if typical == -np.inf:
        return log_masses
    return log_masses + np.logaddexp(2 * logs, 2 * typical - 1) / 2


def _next_level(sample: Amis, estimand: Estimand) -> Array:
    log_f, values, log_size, margin = sample.evaluation
    margin = np.where(log_f > -np.inf, estimand.margin(values, margin), np.nan)
    elite = min(max(int(_ELITE * sample.last_size), _LEAST_HITS), len(margin) - 1)
    level = np.sort(margin)[elite]
    is_inside = margin <= level if level < np.inf else log_size > -np.inf
    return np.where(is_inside, sample.log_masses, -np.inf)
