"""Where the model fails the truth is unknown. Could that region hold enough to matter?"""

import math
from collections.abc import Iterator

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.arrays import Array, log_sum
from samplers.core.result import Remark, Severity, remark
from samplers.diagnostics import thresholds
from samplers.estimands.quantity import Quantity
from samplers.methods.reduction.state import Reduction
from samplers.reliability.failure_mode import FailureMode


def failing_region(
    modes: list[FailureMode], latent: LatentProblem, reduction: Reduction
) -> Iterator[Remark]:
    """From the design points of the regions in which calls fail."""
    if modes:
        log_mass = float(log_sum(np.array([each.log_mass for each in modes])))
        point = latent.transform.place(modes[0].design_point[None])[0]
        # Under a condition, masses are relative to that of the condition.
        is_conditional = latent.quantity.condition is not None
        summary = reduction.summary
        log_whole = (
            summary.log_sums[0] - math.log(summary.n)
            if is_conditional and summary.log_sums is not None
            else 0
        )
        yield from _judged(log_mass - log_whole, log_mass, point, reduction)


def failing_points(sample: WeightedSample, reduction: Reduction) -> Iterator[Remark]:
    """From a sample's points that had no answer. The quantity there is taken to be of its usual size."""
    lost, estimand = sample.failed, reduction.estimand
    if lost is None or not len(lost.points) or (log_mass := log_sum(lost.log_masses)) == -np.inf:
        return
    log_total = sample.log_total if sample.is_whole else 0.0
    log_size = 0.0
    if estimand.degree and not estimand.quantity.event:
        log_influence = sample.log_influence(estimand, reduction.summary.record)
        log_size = log_sum(sample.log_masses + 2 * log_influence) / 2 - log_total / 2
        # A quantity may be largest just where the model gives up.
        log_size = max(
            log_size, log_influence[sample.log_masses > sample.log_masses.max() - 12].max()
        )
    log_bias = log_mass + log_size - (log_total if estimand.ratio else 0.0)
    yield from _judged(
        log_bias, log_mass - log_total, lost.points[lost.log_masses.argmax()], reduction
    )


def _judged(
    log_bias: float, log_share: float, point: Array, reduction: Reduction
) -> Iterator[Remark]:
    quantity: Quantity = reduction.estimand.quantity
    if (excess := log_bias - reduction.log_error()) > math.log(thresholds.BIAS):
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
