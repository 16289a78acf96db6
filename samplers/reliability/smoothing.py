"""The design point of a margin that has no gradient: a count, a boolean, or a function of discrete inputs.

The mean of such a margin over standard normal noise around a point is smooth, and by Stein's lemma its
gradient is the regression of the margin on the noise. Each round takes that as the normal of a plane,
puts the plane where the right share of the draws lies beyond it, and moves to its nearest point. This use
of it is our own.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import Array
from samplers.reliability.failure_mode import FailureMode, Polyhedron
from samplers.reliability.limit_state import LimitState, Trial

_ROUNDS, _HALVINGS = 4, 4
_FOR_EACH_INPUT, _LEAST_DRAWS = 8, 40  # in a round
_MEMORY = 0.6  # of the last round's regression, which the next one keeps
_LONGEST_STEP = 3.0


def smoothed_search(
    limit: LimitState, start: Trial, rng: Generator, by_side: bool = False
) -> FailureMode | None:
    """None if no draw hit, or the budget is too small. From a failed call, it seeks where calls fail.

    With `by_side` it heeds only the sign of each margin.
    """
    dim, is_crash = limit.dim, math.isnan(start.margin)
    if not (
        start.z.any() or start.margin > 0
    ):  # the origin is in it, and so is its own design point
        return None
    affordable = (limit.latent.left - _HALVINGS - 1) // _ROUNDS
    if (size := min(max(_FOR_EACH_INPUT * dim, _LEAST_DRAWS), affordable)) < max(dim // 2, 6):
        return None

    def is_in(margins: Array) -> Array:
        return np.isnan(margins) if is_crash else margins <= 0

    center, hits = start.z, np.empty((0, dim))
    if is_in(np.array(start.margin)):
        for share in 0.5 ** np.arange(1, _HALVINGS + 1):
            nearer = limit.at(center * (1 - share))
            center = nearer.z if is_in(np.array(nearer.margin)) else center
        hits = center[None]
    direction, plane = np.zeros(dim), None
    for _ in range(_ROUNDS):
        noise = rng.standard_normal((size, dim))
        limit.allow(float(np.abs(center).max()) + 2)
        margins = limit(center + noise)
        inside = is_in(margins)
        hits = np.vstack([hits, center + noise[inside]])
        depths = _depths(margins, inside, by_side or is_crash)
        if depths is None:  # all alike, so the boundary is not near
            plane = plane if inside.any() else None
            center = center * (0.75 if inside.any() else 1.25)
            continue
        direction = _MEMORY * direction + _regression(noise, depths)
        normal = direction / np.linalg.norm(direction)
        offset = float(center @ normal) + _way_ahead(noise @ normal, margins, inside)
        plane, center = Polyhedron.half_space(normal, offset), normal * max(offset, 0)
    if not len(hits):
        return None
    if plane and is_in(np.array(limit.at(center).margin)):
        hits = center[None]
    nearest = hits[np.linalg.norm(hits, axis=1).argmin()]
    if plane is None:
        return FailureMode(nearest, Polyhedron.beyond(nearest), nearest, is_crash=is_crash)
    return FailureMode(nearest, plane, center, is_crash=is_crash)


def _depths(margins: Array, inside: Array, by_side: bool) -> Array | None:
    """How deep in the event each draw is, by ranks, since units may differ from mode to mode."""
    if not by_side and np.isfinite(margins).all() and np.ptp(margins) > 0:
        ordered = np.sort(-margins)
        ranks = (ordered.searchsorted(-margins) + ordered.searchsorted(-margins, side="right")) / 2
        return special.ndtri(ranks / len(margins))
    return inside / inside.std() if 0 < inside.sum() < len(inside) else None


def _regression(noise: Array, depths: Array) -> Array:
    """With a ridge, since there may be fewer draws than inputs."""
    centered, dim = noise - noise.mean(axis=0), noise.shape[1]
    matrix = centered.T @ centered + dim / 2 * np.eye(dim)
    return np.linalg.solve(matrix, centered.T @ (depths - depths.mean()))


def _way_ahead(along: Array, margins: Array, inside: Array) -> float:
    """How far along the normal the boundary lies, from the draws' places along it."""
    if 0 < inside.sum() < len(inside):
        return float(np.quantile(along, 1 - inside.mean()))
    slope, level = np.polyfit(along, margins, 1)
    return float(np.clip(-level / min(slope, -1e-300), -_LONGEST_STEP, _LONGEST_STEP))
