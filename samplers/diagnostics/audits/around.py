"""Weighted samples of an event from few calls, or none: unit normals around its design points."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import Evaluation, LatentProblem
from samplers.adaptive.samples.weighted import FailedPoints, WeightedSample
from samplers.adaptive.transform import log_normal
from samplers.core.arrays import Array, log_sum
from samplers.reliability.failure_mode import FailureMode, least_gap, shares_of

_MOST_DRAWS, _ASSUMED_DRAWS = 4000, 400
_SPREAD = 3.0  # how far past a design point its draws may take an input


def sample_around(
    latent: LatentProblem, groups: Sequence[Sequence[FailureMode]], rng: Generator
) -> WeightedSample:
    """With the calls that are left. Each group of modes gets an equal share of them."""
    z, log_density = _draws(groups, min(latent.left, _MOST_DRAWS), rng)
    latent.clipping.allow(
        max(np.abs(each.center).max() for group in groups for each in group) + _SPREAD
    )
    return _sample(latent, z, log_density, latent.evaluate(z))


def assumed_around(
    latent: LatentProblem, modes: Sequence[FailureMode], rng: Generator
) -> WeightedSample:
    """With no calls: each mode of an event is taken to be all that lies beyond its planes."""
    z, log_density = _draws([modes], _ASSUMED_DRAWS, rng)
    values = ((margins := least_gap(modes, z)) <= 0).astype(float)
    log_f = log_normal(z) + (latent.density.log_mass or 0.0)
    return _sample(latent, z, log_density, Evaluation(log_f, values, np.log(values), margins))


def _draws(
    groups: Sequence[Sequence[FailureMode]], count: int, rng: Generator
) -> tuple[Array, Array]:
    """Rows of `z`, and the log of their density times their number."""
    centers = np.array([each.center for group in groups for each in group])
    shares = np.concatenate([shares_of(group) for group in groups])
    shares /= shares.sum()
    z = centers[rng.choice(len(centers), count, p=shares)]
    z = z + rng.standard_normal(z.shape)
    log_ratios = z @ centers.T - (centers**2).sum(axis=1) / 2 + np.log(shares)
    return z, log_normal(z) + log_sum(log_ratios, axis=1) + math.log(count)


def _sample(
    latent: LatentProblem, z: Array, log_density: Array, found: Evaluation
) -> WeightedSample:
    points, log_jacobian = latent.transform.to_x(z)
    log_masses = found.log_f - log_density - (latent.density.log_mass or 0.0)
    failed, known = (
        FailedPoints(points[found.failed], log_masses[found.failed]),
        found.without_nan(),
    )
    return WeightedSample(
        points,
        known._replace(log_f=known.log_f - log_jacobian),
        np.where(known.log_f > -np.inf, log_masses, -np.inf),
        None,
        is_settled=False,
        scores=z,
        failed=failed,
        is_whole=latent.quantity.condition is not None,  # outside which the target has no mass
    )
