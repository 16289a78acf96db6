"""Where the model fails the truth is unknown. Could that region hold enough to matter?"""

import math
from collections.abc import Iterator

import numpy as np

from samplers.adaptive.samples.weighted import Survey
from samplers.core.arrays import Array, log_sum
from samplers.core.result import Remark, Severity, remark
from samplers.diagnostics import thresholds
from samplers.estimands.quantity import Quantity
from samplers.methods.reduction.state import Fold
from samplers.reliability.design_point import Part
from samplers.reliability.limit_state import LimitState


def failing_region(parts: list[Part], limit: LimitState, fold: Fold) -> Iterator[Remark]:
    """From the design points of the regions in which calls fail."""
    if parts:
        log_mass = float(log_sum(np.array([each.log_mass for each in parts])))
        point = limit.frame.place(parts[0].point[None])[0]
        yield from _judged(log_mass, log_mass, point, fold)


def failing_points(survey: Survey, fold: Fold) -> Iterator[Remark]:
    """From a survey's points that had no answer. The quantity there is taken to be of its usual size."""
    lost, estimand = survey.unanswered, fold.estimand
    if lost is None or not len(lost.points) or (log_mass := log_sum(lost.log_masses)) == -np.inf:
        return
    log_total = survey.log_total if survey.is_whole else 0.0
    log_size = 0.0
    if estimand.degree and not estimand.quantity.event:
        log_influence = survey.log_influence(estimand, fold.summary.record)
        log_size = log_sum(survey.log_masses + 2 * log_influence) / 2 - log_total / 2
        # A quantity may be largest just where the model gives up.
        log_size = max(
            log_size, log_influence[survey.log_masses > survey.log_masses.max() - 12].max()
        )
    log_bias = log_mass + log_size - (log_total if estimand.ratio else 0.0)
    yield from _judged(log_bias, log_mass - log_total, lost.points[lost.log_masses.argmax()], fold)


def _judged(log_bias: float, log_share: float, point: Array, fold: Fold) -> Iterator[Remark]:
    quantity: Quantity = fold.estimand.quantity
    if (excess := log_bias - fold.log_error()) > math.log(thresholds.BIAS):
        policy = (
            "or say how such a call counts, with on_failure"
            if quantity.event
            else "or narrow the target"
        )
        yield remark(
            Severity.unreliable if excess > math.log(thresholds.GRAVE_BIAS) else Severity.doubtful,
            "model_failed",
            f"There is no answer near {quantity.target.show(point, 3)}, in a region with probability "
            f"about {min(math.exp(log_share), 1):.1g}, which is enough to move the estimate. Mend "
            f"the model there, {policy}.",
        )
