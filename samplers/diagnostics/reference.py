"""True values by quadrature, where they can be had to a known accuracy. No verdict rests on them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.line import from_cells
from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.arrays import Array, finite_or_none, log_sum
from samplers.estimands.base import Estimand
from samplers.methods.base import Sampler

ACCURACY = 1e-7  # of a reference, as a share of the integral of the integrand's absolute value
_LOG_TINY = -690.0  # below it a float begins to lose its digits
_VARIANCE_ACCURACY = 1e-5
_GRIDS = (161, 242)  # points on each side of two grids in the plane, which share few of them
PLANE_EVALUATIONS = sum(side**2 for side in _GRIDS)


@dataclass(frozen=True)
class Reference:
    value: float | None = None
    variance: float | None = None  # of one draw, by the method at hand
    plain_variance: float | None = None  # of one draw from the target itself


def from_quadrature(sample: WeightedSample, estimand: Estimand, sampler: Sampler) -> Reference:
    """`sample.errors` are for the density, the integrand and the second moment."""
    assert sample.errors is not None
    of_density, of_integrand, of_moment = sample.errors
    if of_integrand > ACCURACY or (estimand.needs_normalized and of_density > ACCURACY):
        return Reference()
    if _has_blanks(sample, estimand) or (sharp := _sharpened(sample, estimand)) is None:
        return Reference()
    sample = sharp
    if estimand.needs_normalized and not estimand.ratio:  # whatever the user claimed
        truth = replace(sample, log_masses=sample.log_masses - sample.log_total)
    else:
        truth = sample
    summary = truth.summary(estimand)
    value = estimand.value(summary)
    if abs(estimand.offset(summary)) < 1e-13 * np.exp(
        log_sum(_log_parts(truth, estimand, summary))
    ):
        value = 0.0 if value == estimand.offset(summary) else value  # what cancels, cancels exactly

    log_total, rate = sample.log_total, 1.0
    if estimand.quantity.condition:  # a draw from the whole target weighs all of that
        log_mass = estimand.quantity.target.log_mass
        log_total = math.nan if log_mass is None else log_mass
    log_weights: Any = log_total
    if sampler.weighted_by:
        log_weights = sample.log_weights(sampler.weighted_by)
    elif not estimand.ratio:
        log_weights, rate = sampler.log_envelope, math.exp(log_total - sampler.log_envelope)
    plain = None
    if of_density <= ACCURACY and not sample.variance_diverges(estimand, summary, None):
        plain = _variance(sample, estimand, log_total)
    variance = (
        _variance(sample, estimand, log_weights) * rate if of_moment < _VARIANCE_ACCURACY else None
    )
    return Reference(finite_or_none(value), finite_or_none(variance), finite_or_none(plain))


def in_plane(
    latent: LatentProblem, sample: WeightedSample, estimand: Estimand, sampler: Sampler
) -> Reference:
    """By the trapezoid rule around the mass, which for a smooth integrand converges very fast."""
    transform = latent.transform
    rows, weights = sample.cloud(
        sample.log_masses + sample.log_influence(estimand, sample.summary(estimand))
    )
    z = transform.to_z(rows[weights > 1e-9])[0]
    if not (len(z) > 10 and np.isfinite(z).all()):
        return Reference()
    center = np.average(z, axis=0, weights=weights[weights > 1e-9])
    variances, axes = np.linalg.eigh(np.cov(z.T, aweights=weights[weights > 1e-9], ddof=0))
    found = []
    for side in _GRIDS:
        t = np.linspace(-1, 1, side) * (4.5 + side / 200)
        grid = np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2)
        points, log_jacobian = transform.to_x(center + np.sinh(grid) * np.sqrt(variances) @ axes.T)
        log_volumes = np.log(np.cosh(grid) * (t[1] - t[0]) * np.sqrt(variances)).sum(axis=1)
        evaluation = latent.read(points).without_nan()
        log_masses = np.nan_to_num(
            evaluation.log_f + log_jacobian + log_volumes, nan=-np.inf, neginf=-np.inf
        )
        nodes = WeightedSample(points, evaluation, log_masses, sample.tails, np.zeros(3))
        found.append(from_quadrature(nodes, estimand, sampler))
    coarse, fine = found
    scale = abs(fine.value or 0) + math.sqrt(min(fine.variance or 0, fine.plain_variance or 0))
    if not _agree(coarse.value, fine.value, ACCURACY * scale):
        return Reference()
    pairs = ((coarse.variance, fine.variance), (coarse.plain_variance, fine.plain_variance))
    return Reference(
        fine.value, *(b if _agree(a, b, _VARIANCE_ACCURACY * (b or 0)) else None for a, b in pairs)
    )


def _has_blanks(sample: WeightedSample, estimand: Estimand) -> bool:
    """Whether nodes that count are missing, for a failed call, an overflow or an underflow."""
    log_f, values, log_size, _ = sample.evaluation
    parts = sample.log_masses + estimand.degree * np.nan_to_num(
        log_size, nan=0.0, neginf=-np.inf
    ).clip(min=-1e300)
    lost = np.isnan(values) | (np.isinf(values) & ~(estimand.is_linear & np.isfinite(log_size)))
    if sample.tails and not sample.is_listed:
        lost |= (log_f < _LOG_TINY) & sample.tails.has_underflowed
    return bool(log_sum(parts[lost]) > log_sum(parts[~lost]) + math.log(ACCURACY / 10))


def _agree(a: float | None, b: float | None, tolerance: float) -> bool:
    return a is not None and b is not None and abs(a - b) <= tolerance


def _log_parts(sample: WeightedSample, estimand: Estimand, summary: Any) -> Array:
    normalizer = sample.log_total if estimand.ratio else 0.0
    return sample.log_masses + sample.log_influence(estimand, summary) - normalizer


def _variance(sample: WeightedSample, estimand: Estimand, log_weights: Any) -> float:
    """`integral(influence^2 f w) - integral(influence f)^2`, in the estimate's units."""
    summary = sample.summary(estimand)
    parts, log_slope = _log_parts(sample, estimand, summary), estimand.log_slope(summary)
    logs = parts + sample.log_influence(estimand, summary) + log_weights
    logs -= sample.log_total if estimand.ratio else 0.0
    second = np.exp(log_sum(logs[parts > -np.inf]) + 2 * log_slope)
    first = 0.0 if estimand.ratio else np.exp(2 * (estimand.log_offset(summary) + log_slope))
    return 0.0 if second - first < 1e-11 * first else float(second - first)


def _sharpened(sample: WeightedSample, estimand: Estimand) -> WeightedSample | None:
    """Halve the cells in which a quantile lies, until it is pinned between two close nodes."""
    if estimand.degree or sample.is_listed:
        return sample
    for _ in range(40):
        if sample.cells is None:
            break
        mass, function = sample.cells
        values = sample.evaluation.values.reshape(len(mass.left), -1)
        value = estimand.value(sample.summary(estimand))
        low, high = values.min(axis=1), values.max(axis=1)
        shares = log_sum(sample.log_masses.reshape(values.shape), axis=1)
        wide = shares > estimand.log_offset(sample.summary(estimand)) + sample.log_total - 20
        if not len(cells := np.flatnonzero((low <= value) & (value <= high) & (low < high) & wide)):
            return sample
        if len(cells) > 8:  # it is reached in too many places to afford
            break
        sample = from_cells(mass.halved(cells, function), function, sample.tails)
    return None
