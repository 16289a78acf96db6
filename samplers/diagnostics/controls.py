"""Are the means that were stated for the control variates true? A wrong one is a bias."""

import math
from collections.abc import Iterator

import numpy as np

from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.arrays import Array, as_points, log_sum
from samplers.core.blocks import SCRAMBLES, sobol
from samplers.core.errors import Refusal
from samplers.core.result import Remark, Severity, remark
from samplers.diagnostics import thresholds
from samplers.estimands.controlled import Controlled, values_of
from samplers.methods.base import Sampler
from samplers.methods.reduction.state import Reduction

_SOBOL_POINTS, _SOBOL_DIM = 2**12, 64
_QUADRATURE = (
    1e-7  # of a control's size, is as near as a quadrature rule made for another integrand comes
)


def by_quadrature(estimand: Controlled, sample: WeightedSample) -> tuple[Array, Array]:
    """Each control's mean, and its error."""
    alive = sample.log_masses > sample.log_total - 700
    masses = np.exp(sample.log_masses[alive] - sample.log_total * estimand.needs_normalized)
    values = np.nan_to_num(values_of(estimand.controls, sample.points[alive]))
    assert sample.errors is not None
    return masses @ values, masses @ np.abs(values) * max(_QUADRATURE, 10 * sample.errors[1])


def wrong_means(
    sample: WeightedSample | None, sampler: Sampler, reduction: Reduction
) -> Iterator[Remark]:
    estimand = reduction.estimand
    if not isinstance(estimand, Controlled) or all(each.is_exact for each in estimand.controls):
        return
    means, errors = min(
        filter(None, (_by_draws(estimand, sampler, reduction), _by_sobol(estimand))),
        key=lambda found: found[1] @ np.abs(estimand.quantity.slopes),
    )

    is_wrong = np.abs(means - estimand.means) > thresholds.SIGMAS * errors + 1e-12 * np.abs(means)
    if sample and sample.errors is not None and sample.errors[1] < _QUADRATURE:
        means, errors = by_quadrature(estimand, sample)
        biases = (np.abs(means - estimand.means) - errors) * np.abs(estimand.quantity.slopes)
        is_wrong = biases > thresholds.BIAS * reduction.estimate().std_error
    unseen = thresholds.SIGMAS * errors @ np.abs(estimand.quantity.slopes)
    if not is_wrong.any() and unseen > thresholds.GRAVE_BIAS * reduction.estimate().std_error:
        message = (
            "The controls' means are taken on your word: a slip that moves the estimate by "
            f"{unseen:.1g} would not show."
        )
        yield remark(Severity.reliable, "unchecked_control", message)
    for k in np.flatnonzero(is_wrong):
        yield remark(
            Severity.unreliable,
            "wrong_control",
            f"The mean of the control {estimand.controls[k].formula} is given as {estimand.means[k]:.10g}, "
            f"but is about {means[k]:.{max(int(math.log10(abs(means[k]) / (errors[k] or 1) + 1)) + 1, 2)}g}. "
            "The estimate is biased by the difference. Correct it, or leave the control out.",
        )


def _by_sobol(estimand: Controlled) -> tuple[Array, Array] | None:
    """Controls are formulas, so where the target can be drawn from they cost little to check closely."""
    target = estimand.quantity.target.density
    law = target.distribution() if target else None
    if not (law and estimand.needs_normalized and target and target.dim <= _SOBOL_DIM):
        return None
    rng = np.random.default_rng(0)
    try:
        draws = (law.ppf(as_points(sobol(law.dim, _SOBOL_POINTS, rng))) for _ in range(SCRAMBLES))
        means = np.array([values_of(estimand.controls, each).mean(axis=0) for each in draws])
    except Refusal:  # it has no inverse
        return None
    # Scrambles may agree by chance, and are few.
    errors = (
        2 * means.std(axis=0) / math.sqrt(SCRAMBLES) + np.abs(means.mean(axis=0)) / _SOBOL_POINTS
    )
    return means.mean(axis=0), errors + 1 / (_SOBOL_POINTS * SCRAMBLES)


def _by_draws(estimand: Controlled, sampler: Sampler, reduction: Reduction) -> tuple[Array, Array]:
    kept, summary = reduction.kept, reduction.summary
    logs = np.zeros(len(kept.points)) if kept.log_weights is None else kept.log_weights
    values = np.zeros((len(logs), len(estimand.controls)))
    values[logs > -np.inf] = values_of(estimand.controls, kept.points[logs > -np.inf])
    noise = 0.0
    if estimand.ratio:
        weights = np.exp(logs - log_sum(logs))
        means = weights @ values
        terms = weights[:, None] * (values - means)
    else:
        rate = summary.n / summary.candidates
        scale = sampler.log_envelope + math.log(rate) if kept.log_weights is None else 0.0
        terms = np.exp(logs + scale)[:, None] * values / len(logs)
        means, noise = terms.sum(axis=0), math.sqrt((1 - rate) / summary.n)
        terms -= means / len(logs)
    size = reduction.groups.size if reduction.groups else 1
    return means, np.hypot(np.linalg.norm(terms, axis=0) * math.sqrt(size), noise * means)
