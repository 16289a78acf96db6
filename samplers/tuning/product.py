"""Lets a product density compete with the Gaussian mixture, for a smooth integrand or discrete inputs."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.explore import Exploration
from samplers.adaptive.families.vegas import ProductDensity
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.levels import log_ideal
from samplers.core.arrays import Array, as_points, as_rows, log_sum
from samplers.core.blocks import sobol
from samplers.core.weights import normalized, relative
from samplers.distributions.base import Density
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand
from samplers.tuning.pilot import Pilot

Shape = Mixture | ProductDensity

# Smoothness gains more with every further Sobol' point than a pilot can show, so each step toward
# a rougher shape must cut the variance by this factor.
_ROUGHNESS = 1.3
_FEW_VALUES = 30
_HITS = 100  # a shape should leave this many draws to carry its variance
_TRIALS, _TRIAL_SIZE = 3, 256
TRIAL_EVALUATIONS = 4 * _TRIALS * _TRIAL_SIZE  # for the four shapes


def best_shape(pilot: Pilot, found: Exploration, mixture: Mixture, has_trials: bool) -> Shape:
    """By the variance on the pilot's draws. With `has_trials`, Sobol' points may try out the close ones."""
    latent, estimand, sample = pilot.latent, pilot.problem.estimand, found.sample
    weights = relative(found.log_ideal)
    shapes: list[Shape]
    if chances := few_values(latent.density):  # normals follow steps badly
        shapes = [ProductDensity.tilting(sample.z, weights, chances), mixture]
        return min(shapes, key=lambda shape: _cost(found, shape, pilot.n))
    if estimand.quantity.event or not latent.transform.standard:
        return mixture
    fits = [
        ProductDensity.fit(sample.z, weights, -sample.log_density, fine) for fine in (False, True)
    ]
    shapes = [ProductDensity.level(latent.dim), *fits, mixture]
    costs = np.array([_cost(found, shape, pilot.n) for shape in shapes])
    # Where the terms change sign, no proposal makes them level, and only a trial tells what is smooth.
    changes_sign = estimand.degree and (estimand.ratio or sample.evaluation.values.min() < 0)
    if has_trials and changes_sign and latent.affords(TRIAL_EVALUATIONS):
        # A shape that misses the mass would do well in a small trial, so it gets none.
        near = costs < costs.min() + 1
        costs[near] = [_tried(pilot, found, shapes[k]) for k in np.flatnonzero(near)]
        costs[~near] = np.inf
    return shapes[int(np.nanargmin(costs * _ROUGHNESS ** np.arange(len(shapes))))]


def few_values(density: Density) -> list[Array] | None:
    """The chances of each coordinate's values, if all are independent and have few."""
    marginals = density.marginals()
    if not marginals or any(each.kinds != ("discrete",) for each in marginals):
        return None
    chances = [np.exp(each.atoms()[1]) for each in marginals]
    return (
        chances
        if all(len(each) <= _FEW_VALUES and each.min() > 1e-12 for each in chances)
        else None
    )


def with_a_tilted_round(
    found: Exploration,
    chances: list[Array],
    estimand: Estimand,
    latent: LatentProblem,
    rng: Generator,
) -> Exploration:
    """One more round, from a product density. Normals' draws are worth little on many discrete inputs."""
    if not latent.affords(2):
        return found
    tilted = ProductDensity.tilting(found.sample.z, relative(found.log_ideal), chances)
    z = as_rows(tilted.sample(latent.left, rng))
    found.sample.add(tilted, z, latent.evaluate(z))
    return replace(found, log_ideal=log_ideal(found.sample, estimand))


def _cost(found: Exploration, shape: Shape, n: int) -> float:
    """The relative variance of the ideal's weights, raised if few of `n` draws would carry it."""
    own = normalized(shape.logpdf(as_points(found.sample.z)) - found.sample.log_density)
    excess = normalized(found.log_ideal) / own - 1
    second, fourth = (np.nansum(excess**power * own) for power in (2, 4))
    return float(second + (n * second**2 < _HITS * fourth) / 2)


def _tried(pilot: Pilot, found: Exploration, shape: Shape) -> float:
    """The variance of a few small estimates from Sobol' points, in a unit that all shapes share."""
    estimand, estimates = pilot.problem.estimand, []
    log_unit = 0.0 if estimand.ratio else log_sum(found.log_ideal)
    for _ in range(_TRIALS):
        z = shape.ppf(as_points(sobol(shape.dim, _TRIAL_SIZE, pilot.rng)))
        evaluation = pilot.latent.evaluate(as_rows(z)).without_nan()
        log_masses = evaluation.log_f - shape.logpdf(z) - math.log(_TRIAL_SIZE) - log_unit
        estimates.append(estimand.value(estimand.summarize_sum(evaluation.values, log_masses)))
    return float(np.nan_to_num(np.var(estimates), nan=1e300))
