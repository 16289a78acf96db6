"""Finds the failure modes of an event: from the origin, and then from exploration points.

A probability, a condition and a far quantile all come here, each as the event that decides it.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.adaptive.budget import SHARES
from samplers.core.arrays import Array, as_points
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.design_point import cost_of_a_step
from samplers.reliability.exploration import exploration_points
from samplers.reliability.failure_mode import (
    MOST_MODES,
    FailureMode,
    Polyhedron,
    likeliest,
)
from samplers.reliability.limit_state import LimitState
from samplers.reliability.multistart import from_hits, from_near_misses, search_from

_PAST_THE_FIRST = 0.8  # exploration points aim this much farther out than the first design point
_AIMS = (3.0, 4.5, 6.5, 9.0, 13.0)  # with none, they try each of these until some hit
_LEAST_POINTS, _MOST_POINTS = 20, 1200


class Search(NamedTuple):
    modes: list[FailureMode]  # likeliest first
    z: Array  # the exploration points, and any that were inherited
    margins: Array


def find_failure_modes(limit: LimitState, rng: Generator) -> Search:
    """Within the budget of `limit`, which must afford at least the origin."""
    latent, step = limit.latent, cost_of_a_step(limit.dim)
    count = int(
        min(max(SHARES["exploration"] * latent.left, _LEAST_POINTS), _MOST_POINTS, latent.left // 2)
    )
    for_near_misses = SHARES["near misses"] * latent.left
    two_steps = min(2 * step, latent.left - _LEAST_POINTS)
    modes = from_the_origin(limit.on(latent.stage("from the origin", least=max(two_steps, 1))), rng)
    z, margins = _inherited(limit)
    for aim in [min(max(modes[0].distance, 1.5), 6.0) + _PAST_THE_FIRST] if modes else _AIMS:
        limit.allow(aim + 1)
        new = exploration_points(
            min(count, max(latent.left // 2, _LEAST_POINTS)), limit.dim, aim, rng
        )
        new = new[: latent.left]
        z, margins = np.vstack([z, new]), np.append(margins, limit(new))
        if (margins <= 0).sum() > 1:
            break
    hits, patience = margins <= 0, min(max(latent.left // (25 * step), 2), 10)
    modes += from_hits(limit, z[hits], margins[hits], modes, patience, rng).modes
    downhill = limit.on(latent.within(for_near_misses))
    modes += from_near_misses(downhill, z, margins, modes, rng).modes
    if not modes and hits.any():  # and no calls were left to search from them
        modes = [FailureMode.at(min(z[hits], key=np.linalg.norm))]
    return Search(likeliest(modes), z, margins)


def from_the_origin(limit: LimitState, rng: Generator) -> list[FailureMode]:
    """FORM for each branch of the event, the nearest by its tangent plane first."""
    modes: list[FailureMode] = []
    with contextlib.suppress(OutOfBudget):
        branches = limit.branches()
        if limit.origin().is_hit or limit.has_steps or not limit.latent.affords(limit.dim):
            branches = [limit]
        elif len(branches) > 1:
            branches = sorted(branches, key=_tangent_distance)[:MOST_MODES]
        for branch in branches:
            best = search_from(branch, branch.origin(), modes, rng)[:1]
            modes += [each for each in best if each.is_new_beside(modes)]
        if not modes and limit.origin().is_hit:
            everywhere = Polyhedron.half_space(np.eye(limit.dim)[0], -np.inf)
            return [FailureMode(np.zeros(limit.dim), everywhere, np.zeros(limit.dim))]
    return likeliest(modes)


def _tangent_distance(branch: LimitState) -> float:
    origin = branch.origin()
    gradient = branch.gradient(origin) if math.isfinite(origin.margin) else None
    return math.inf if gradient is None else origin.margin / float(np.linalg.norm(gradient))


def _inherited(limit: LimitState) -> tuple[Array, Array]:
    """The points that an earlier attempt at the run paid for, and their margins, which cost nothing."""
    latent = limit.latent
    if limit.whitening or not len(points := as_points(latent.inherited[-_MOST_POINTS:])):
        return np.empty((0, limit.dim)), np.empty(0)
    z, limit_states = latent.transform.scores(points), latent.quantity.limit_states(points)
    is_usable = np.isfinite(z).all(axis=1) & z.any(axis=1)
    return z[is_usable], limit.margins_of(limit_states)[is_usable]
