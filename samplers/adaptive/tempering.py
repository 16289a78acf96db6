"""From the prior to the posterior, through `prior * likelihood^power`.

Each round raises the power as far as the pooled draws can bear, and fits a mixture of normals and a
triangular map to them. The one that foresaw the round better makes most of the next.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from samplers.adaptive.amis import Amis
from samplers.adaptive.families.candidates import defense_of, map_in_order
from samplers.adaptive.families.gaussian_mixture import (
    NormalMixture,
    capped,
    em_step,
    split_if_better,
    thinned,
)
from samplers.adaptive.peaks import Landscape, unit_normal
from samplers.adaptive.transform import log_normal
from samplers.core.arrays import Array, as_points, as_rows, effective_size, log_sum, relative
from samplers.distributions.mixture import Mixture, blend

_KEPT = 0.35  # of the effective draws, by each rise of the power
_FOR_EACH_COORDINATE = 6  # effective draws, without which a fit is noise
_WIDE_SHARE, _PRIOR_SHARE = 0.2, 0.05
_MOST_STALLS = 3  # rounds in a row in which the power could not rise, or the fit was lost
_LEAST_PACE = 1.3  # the factor by which the power is expected to rise in a round
_LOST = 0.01  # the effective share of such a round
_WINNER, _TO_JUDGE = 0.85, 30  # its share, and the effective draws that decide it
_STARTS, _ROUNDS_KEPT = 200, 5


@dataclass(frozen=True)
class Tempered:
    fit: Mixture
    power: float
    log_total: float
    efficiency: float  # the effective share of the last round's draws
    draws: Array  # some that stand for the density at that power


def temper(land: Landscape, size: int, rng: Generator) -> Tempered | None:
    """In rounds of `size` draws, while they can be afforded. None if no draw had any likelihood."""
    prior, pool = unit_normal(land.transform.dim), Amis(land.transform.dim, _ROUNDS_KEPT)
    normals, curved = NormalMixture([prior], np.ones(1)), None
    source: Mixture = normals
    least, power, stalls, found = _FOR_EACH_COORDINATE * (prior.dim + 2), 0.0, 0, None
    while land.left >= size and stalls < _MOST_STALLS:
        z = as_rows(source.sample(size, rng))
        pool.add(source, z, land.read_as_is(z, with_quantity=False))
        log_prior = log_normal(pool.z)
        log_likelihood = pool.reading.log_f - log_prior
        if not np.isfinite(log_likelihood).any():
            stalls += 1
            continue
        base = np.where(np.isfinite(log_likelihood), log_prior - pool.log_density, -np.inf)
        log_likelihood = np.nan_to_num(log_likelihood, neginf=0.0)
        before, power = power, _next_power(base, log_likelihood, power, least)
        log_weights = base + power * log_likelihood
        share = _share_of(curved, normals, z, pool.of_the_last_round(log_weights))
        points, logs = thinned(pool.z, capped(log_weights, min(least, size / 4)), rng)
        normals = split_if_better(em_step(normals, points, logs), points, logs, rng)
        normals, curved = em_step(normals, points, logs), map_in_order(points, logs)
        efficiency = effective_size(relative(pool.of_the_last_round(log_weights))) / size
        stalls = (stalls + 1) * (power == before or efficiency < _LOST)
        draws = points[rng.choice(len(points), _STARTS, p=np.exp(logs - log_sum(logs)))]
        fit = blend([(normals, 1 - share), *([(curved, share)] if curved else [])])
        found = Tempered(fit, power, log_sum(log_weights), efficiency, draws)
        # At its last pace, or half as fast again, it must be able to arrive.
        pace = math.log(max(power / before, _LEAST_PACE)) if before else math.inf
        if before == 1 or (power and 1.5 * pace * (land.left // size) < -math.log(power)):
            break
        wide, plain = defense_of(normals, land.transform), Mixture([prior], np.ones(1))
        source = blend([(fit, 1 - _WIDE_SHARE), (wide, _WIDE_SHARE), (plain, _PRIOR_SHARE)])
    return found


def _share_of(curved: Mixture | None, normals: Mixture, z: Array, log_weights: Array) -> float:
    """Of the map, by how the two fits do on weighted draws that they had not seen."""
    if curved is None or log_weights.max() == -np.inf:
        return 0.5
    weights = relative(capped(log_weights, _TO_JUDGE))
    points, weights = as_points(z[weights > 0]), weights[weights > 0]
    is_better = weights @ (curved.logpdf(points) - normals.logpdf(points)) > 0
    return _WINNER if is_better else 1 - _WINNER


def _next_power(base: Array, log_likelihood: Array, power: float, least: float) -> float:
    """By bisection on its log, since the first may be 1e-12."""

    def effective(power: float) -> float:
        return effective_size(relative(base + power * log_likelihood))

    if effective(power) < least:
        return power
    wanted, low, high = max(_KEPT * effective(power), least), max(power, 1e-30), 1.0
    if effective(1.0) >= wanted:
        return 1.0
    for _ in range(12):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if effective(middle) >= wanted else (low, middle)
    return low
