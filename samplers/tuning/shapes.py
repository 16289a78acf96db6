"""Makes an exploration into proposals that are safe to estimate from, and picks the best."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.explore import Exploration
from samplers.adaptive.families.defensive import at_least_unit, tail_guard, widened
from samplers.adaptive.families.gaussian_mixture import least_variance
from samplers.adaptive.families.vegas import ProductDensity
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.peaks import Landscape
from samplers.adaptive.transform import log_normal
from samplers.core.arrays import Array, as_points, as_rows, log_sum, relative
from samplers.core.blocks import sobol
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand

Shape = Mixture | ProductDensity

_WIDE_SHARE, _GUARD_SHARE = 0.03, 0.008  # the least weight of the wide copies, and of the guard
_BETWEEN_SHARE = 0.08  # of the draws, at least, go between an event's parts
_MOST_DOUBT, _MOST_STRETCH = 0.2, 0.3  # the wide copies' share and extra width, for a shaky fit
_DOUBT_A_SETTING = 5.0  # so doubt is at its most with under 25 good points for each setting
_THIN = 15.0  # a term of so many times the mean, at a design point, shows that its part was lost
_LOST_SHARE = 0.02  # of the draws go to such parts
_WIDER = 1.5  # a second moment that noise alone would not reach
_ENVELOPE_CAUTION = 6  # an envelope is judged by its worst point, so it needs more of both
_WEIGHT_STEP = 1 / 256  # weights in whole steps give each component whole nets of Sobol' points

# Smoothness gains more with every further Sobol' point than a pilot can show, so each step toward
# a rougher shape must cut the variance by this factor.
_ROUGHNESS = 1.3
_FEW_VALUES = 30
_HITS = 100  # a shape should leave this many draws to carry its variance
_TRIALS, _TRIAL_SIZE = 3, 256
TRIAL_EVALUATIONS = 4 * _TRIALS * _TRIAL_SIZE


def best_shape(
    found: Exploration,
    estimand: Estimand | None,
    latent: LatentProblem,
    n: int,
    trial: Generator | None,
    design_points: Sequence[Affine] = (),
) -> Shape:
    """For an envelope if there is no `estimand`. With `trial`, Sobol' points try out the choices."""
    is_event = estimand is not None and estimand.quantity.event
    tail = tail_guard(found.mixture, Landscape(found.transform, latent), estimand)
    mixture = _guarded(found, tail, is_event, design_points, for_envelope=estimand is None)
    pool, weights = found.pool, np.exp(found.log_ideal - found.log_ideal.max())
    if estimand and (chances := few_values(latent)):  # normals follow steps badly
        rivals: list[Shape] = [ProductDensity.tilting(pool.z, weights, chances), mixture]
        return min(rivals, key=lambda shape: _cost(found, shape, n))
    if estimand is None or is_event or not found.transform.standard:
        return mixture
    plain = ProductDensity.level(mixture.dim)
    tables = [
        ProductDensity.fit(pool.z, weights, -pool.log_density, fine) for fine in (False, True)
    ]
    shapes: list[Shape] = [plain, *tables, mixture]
    costs = np.array([_cost(found, shape, n) for shape in shapes])
    # Where the terms change sign, no proposal makes them level, and only a trial tells what is smooth.
    if trial and estimand.degree and (estimand.ratio or pool.reading.values.min() < 0):
        # A shape that misses the mass would do well in a small trial, so it gets none.
        near = costs < costs.min() + 1
        costs[near] = [
            _tried(found, shapes[k], estimand, latent, trial) for k in np.flatnonzero(near)
        ]
        costs[~near] = np.inf
    return shapes[int(np.nanargmin(costs * _ROUGHNESS ** np.arange(len(shapes))))]


def with_tilted_round(
    found: Exploration,
    chances: list[Array],
    estimand: Estimand,
    latent: LatentProblem,
    rng: Generator,
) -> Exploration:
    """One more round, from tables. Normals' draws are worth little on many discrete coordinates."""
    tables = ProductDensity.tilting(found.pool.z, relative(found.log_ideal), chances)
    z = as_rows(tables.sample(latent.left, rng))
    found.pool.add(tables, z, Landscape(found.transform, latent).read_as_is(z))
    return replace(found, log_ideal=found.pool.log_ideal(estimand))


def few_values(latent: LatentProblem) -> list[Array] | None:
    """The chances of each coordinate's values, if all are independent and have few."""
    marginals = latent.density.marginals() if latent.density else None
    if not marginals or any(each.kinds != ("discrete",) for each in marginals):
        return None
    chances = [np.exp(each.atoms()[1]) for each in marginals]
    return (
        chances
        if all(len(each) <= _FEW_VALUES and each.min() > 1e-12 for each in chances)
        else None
    )


def _cost(found: Exploration, shape: Shape, n: int) -> float:
    """The relative variance of the ideal's weights, raised if few of `n` draws would carry it."""
    log_own = shape.logpdf(as_points(found.pool.z)) - found.pool.log_density
    ideal, own = (np.exp(logs - log_sum(logs)) for logs in (found.log_ideal, log_own))
    second, fourth = (np.nansum((ideal / own - 1) ** power * own) for power in (2, 4))
    return float(second + (n * second**2 < _HITS * fourth) / 2)


def _tried(
    found: Exploration, shape: Shape, estimand: Estimand, latent: LatentProblem, rng: Generator
) -> float:
    """The variance of a few small estimates from Sobol' points, in a unit that all shapes share."""
    land, estimates = Landscape(found.transform, latent), []
    log_unit = 0.0 if estimand.ratio else log_sum(found.log_ideal)
    for _ in range(_TRIALS):
        z = shape.ppf(as_points(sobol(shape.dim, _TRIAL_SIZE, rng)))
        reading = land.read(as_rows(z))
        log_masses = reading.log_f - shape.logpdf(z) - math.log(_TRIAL_SIZE) - log_unit
        estimates.append(estimand.value(estimand.summarize_sum(reading.values, log_masses)))
    return float(np.nan_to_num(np.var(estimates), nan=1e300))


def _guarded(
    found: Exploration,
    tail: Affine,
    is_event: bool,
    design_points: Sequence[Affine],
    for_envelope: bool,
) -> Mixture:
    """The fit, a wider copy of each part and a heavy tail, weighted for the least variance."""
    transform, fit = found.transform, found.mixture
    kept = np.flatnonzero(fit.weights > 1e-5)
    parts, shares = [fit.components[k] for k in kept], fit.weights[kept]
    wide, wide_share = [widened(part, transform) for part in parts], _WIDE_SHARE
    if (
        is_event and transform.standard
    ):  # beyond its boundary the mass falls off as the target's does
        doubt = _doubt(len(parts), found)
        stretch = 1 + doubt / _MOST_DOUBT * min(_MOST_STRETCH, transform.dim**-0.5)
        wide, wide_share = [at_least_unit(part, stretch) for part in parts], max(doubt, wide_share)
    components = [*parts, *wide, tail]
    least = np.concatenate([0 * shares, wide_share * shares, [_GUARD_SHARE]])
    weights = np.concatenate([0.8 * shares, 0.18 * shares, [0.02]])
    if is_event and transform.standard and len(parts) > 1:
        components.insert(-1, _around_the_middle(found))
        least, weights = (np.insert(each, -1, _BETWEEN_SHARE) for each in (least, weights))
    least *= _ENVELOPE_CAUTION if for_envelope else 1

    alive = found.log_ideal > found.log_ideal.max() - 30
    logs = np.array([each.logpdf(found.pool.z[alive]) for each in components])
    log_squares = 2 * found.log_ideal[alive] + found.pool.log_density[alive]
    weights = least_variance(logs, log_squares, weights, least)

    if lost := _lost(design_points, Mixture(components, weights), found):
        components[-1:-1] = lost
        weights = np.insert(
            weights, -1, np.full(len(lost), max(_LOST_SHARE / len(lost), _WEIGHT_STEP))
        )

    steps = np.round(weights / weights.sum() / _WEIGHT_STEP)
    steps[: len(parts)] = np.maximum(steps[: len(parts)], 1)
    steps[-1] = max(steps[-1], 1)
    steps[steps.argmax()] += 1 / _WEIGHT_STEP - steps.sum()
    order = [k for k in np.argsort(-steps, kind="stable") if steps[k] > 0]
    turn = _facing_outward if is_event else lambda part: part
    return Mixture([turn(components[k]) for k in order], steps[order])


def _lost(design_points: Sequence[Affine], fit: Mixture, found: Exploration) -> list[Affine]:
    """The unit normals on those design points where the fit is thin. EM lets a light part go."""
    z = np.reshape([each.mean for each in design_points], (-1, fit.dim))
    log_terms = log_normal(z) - fit.logpdf(as_points(z)) - log_sum(found.log_ideal)
    return [design_points[k] for k in np.flatnonzero(log_terms > math.log(_THIN)).tolist()]


def _doubt(parts: int, found: Exploration) -> float:
    """The settings of all parts but one, for each good pilot point. A fit with many hugs its points,
    and leaves gaps between its parts that those points cannot show.
    """
    settings = (parts - 1) * found.transform.dim * (found.transform.dim + 3) / 2
    return min(_DOUBT_A_SETTING * settings / max(found.effective_draws, 1), _MOST_DOUBT)


def _around_the_middle(found: Exploration) -> Affine:
    """As wide as the event is far, in the directions that it takes. It covers what lies between parts."""
    weights = np.exp(found.log_ideal - log_sum(found.log_ideal))
    moments, axes = np.linalg.eigh((found.pool.z.T * weights) @ found.pool.z)
    return Affine(np.zeros(len(axes)), axes * np.sqrt(np.where(moments > _WIDER, moments, 1)))


def _facing_outward(part: Affine) -> Affine:
    """The same normal, with one coordinate alone crossing its thinnest direction.

    An event's boundary then lies nearly along the other axes, which is what Sobol' points like.
    """
    if part.standard.name != "norm":
        return part
    axes, sizes, _ = np.linalg.svd(part.factor)
    if sizes[-1] < 0.9 * sizes[0]:
        return Affine(part.mean, (axes * sizes)[:, ::-1])
    toward = np.linalg.qr(np.column_stack([part.factor.T @ part.mean, np.eye(part.dim)]))[0]
    return Affine(part.mean, part.factor @ toward)
