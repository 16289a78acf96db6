"""Findings on a model itself: where its calls fail, its noise, and the parts that it hides."""

import math
from collections.abc import Iterator

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.arrays import Array, log_sum
from samplers.core.result import Remark, Severity, remark
from samplers.diagnostics import thresholds
from samplers.diagnostics.report import Inspection
from samplers.estimands.quantity import Quantity
from samplers.methods.reduction.state import Reduction
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.faults import scattered_crash

HIDDEN_PARTS = "Have the model return each output by name, and join them with `or` in estimand.of."


def scattered_crashes(run: Inspection) -> Iterator[Remark]:
    """Crashes that count as hits lie all over the target, where draws aimed at an event seldom go."""
    evaluator, target = run.task.evaluator, run.latent.quantity.target
    share = evaluator.failed / max(evaluator.calls, 1)
    if run.sampler.weighted_by and (point := scattered_crash(run.latent, run.rng)) is not None:
        yield remark(
            Severity.unreliable,
            "model_failed",
            f"Calls fail at scattered points, such as {target.show(point, 3)}, and each counts as a hit. "
            f"{evaluator.failed:,} of {evaluator.calls:,} failed, so the probability may be near {share:.1g} "
            "by those alone. Mend the model, or use method=monte_carlo.",
        )


def hidden_parts() -> Remark:
    message = (
        "The model's one number seems to have several failure modes. If it is the worst of several "
        f"outputs, a narrow mode can hide behind it from any search. {HIDDEN_PARTS}"
    )
    return remark(Severity.reliable, "hidden_parts", message)


def noisy(noise: float) -> Iterator[Remark]:
    """`noise` is a share of the margin's spread."""
    if noise:
        yield remark(
            Severity.reliable,
            "noisy_model",
            f"The model is noisy: two calls at the same point differ by {100 * noise:.2g}% of its "
            "spread. The estimate includes that noise, but it misleads the search. Make the noise an "
            "input, fix the model's seed, or tighten the solver's tolerance.",
        )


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
