"""Claims that a run would otherwise take on trust, and that a few draws can test."""

import math
from collections.abc import Iterator

import numpy as np

from samplers.core.result import Remark, Severity, remark
from samplers.diagnostics import thresholds
from samplers.diagnostics.reference import ACCURACY, Reference
from samplers.estimands.mean import LogNormalizer
from samplers.methods.reduction.state import Reduction
from samplers.methods.task import Task


def of_the_sources(task: Task, reduction: Reduction) -> Iterator[Remark]:
    """That each density is normalized, and that fresh generators give fresh draws."""
    weights_matter = not reduction.estimand.ratio and reduction.kept.log_weights is not None
    for source in (task.target, *([task.drawn] if task.proposal else [])):
        for severity, finding in source.flaws():
            is_harmless = finding.code == "not_normalized" and not weights_matter
            yield Severity.reliable if is_harmless else severity, finding


def of_the_weights(task: Task, reduction: Reduction) -> Iterator[Remark]:
    """That a probability lies in [0, 1], and that the weights of paths average 1 where they must."""
    estimand, summary, estimate = reduction.estimand, reduction.summary, reduction.estimate()
    if estimand.ratio or summary.log_sums is None or summary.ess == 0:
        return
    mean = float(np.exp(summary.log_sums[0] - math.log(summary.n)))
    noise = thresholds.SIGMAS * mean * math.sqrt(max(1 / summary.ess - 1 / summary.n, 0)) + 1e-9
    noise *= math.sqrt(reduction.groups.size if reduction.groups else 1)
    paths, is_event = task.target.paths, estimand.quantity.event
    if paths and not paths.walk and (paths.is_normalized or is_event):
        # Rare large weights make a sound mean look low. Even ones do not, unless all go to the event.
        is_low = (
            paths.is_normalized is None
            and summary.ess > summary.n / 2
            and estimate.high < 0.9 * mean
        )
        is_high = mean > min(1 + noise, thresholds.MARKOV)
        if is_high or (is_low and mean < 1 - noise):
            yield remark(
                Severity.unreliable if is_high else Severity.doubtful,
                "not_normalized",
                f"The paths' weights average {mean:.4g}, and {estimand} needs them to average 1. "
                "Set target.normalized=false to divide by their mean.",
            )
            return
    if is_event and estimate.value - thresholds.SIGMAS * estimate.std_error > 1 + 1e-9:
        yield remark(
            Severity.unreliable,
            "not_normalized",
            f"A probability cannot be {estimate.value:.4g}: a density does not integrate to 1. Use "
            "method=self_normalized.",
        )


def of_the_reference(reference: Reference, reduction: Reduction) -> Iterator[Remark]:
    """Two computations of one number, of which one must be wrong if they are far apart."""
    estimate, truth = reduction.estimate(), reference.value
    if truth is None or not math.isfinite(estimate.low + estimate.high):
        return
    half_width = (estimate.high - estimate.low) / 2 * thresholds.SIGMAS / 1.96
    # A log's error is relative already.
    size = max(abs(truth), abs(estimate.value), isinstance(reduction.estimand, LogNormalizer))
    if abs(estimate.value - truth) > half_width + 10 * ACCURACY * size:
        yield remark(
            Severity.unreliable,
            "contradicted",
            f"Quadrature gives {truth:.8g}, which is far outside the interval. Check that the "
            "densities are normalized and match their samplers.",
        )
