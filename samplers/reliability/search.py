"""A fit's search for the parts of an event: down the margin's slope, and then by scouts."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.reliability.design_point import FailureMode, cost_of_a_step, follow
from samplers.reliability.exploration import scouts
from samplers.reliability.limit_state import LimitState
from samplers.reliability.multistart import from_near_misses, hunt, likeliest

_PAST_THE_FIRST = 0.8  # scouts aim this much farther out than the first design point
_AIMS = (3.0, 4.5, 6.5, 9.0, 13.0)  # with none, they try each of these until one hits
_MOST_LEADS = 2
_SCOUTS_SHARE, _LEAST_SCOUTS, _MOST_SCOUTS = 0.25, 20, 1200


class Search(NamedTuple):
    parts: list[FailureMode]  # likeliest first
    scouts: Array
    margins: Array  # of the scouts
    is_settled: bool  # whether the parts account for the scouts that hit
    leads: Array  # the hits that it could not follow, and that are least like any part


def find_parts(limit: LimitState, rng: Generator) -> Search:
    origin, whole = np.zeros(limit.dim), limit.left
    count = int(min(max(_SCOUTS_SHARE * whole, _LEAST_SCOUTS), _MOST_SCOUTS, whole // 2))
    margin = limit.at_middle()
    # The slope comes first, but leaves the scouts at least their least.
    first = limit.within(
        max(2 * (whole - count) // 3, min(whole - _LEAST_SCOUTS, 2 * cost_of_a_step(limit)))
    )
    parts = follow(first, origin, margin, [], rng)[-1:]
    if margin <= 0 and not parts:
        parts = [FailureMode.beyond(np.eye(limit.dim)[0], -np.inf)]
    aims = [min(max(parts[0].distance, 1.5), 6.0) + _PAST_THE_FIRST] if parts else _AIMS
    z, margins = origin[None], np.array([margin])
    for aim in aims:
        limit.cover(aim + 1)
        new = scouts(min(count, max(limit.left // 2, _LEAST_SCOUTS)), limit.dim, aim, rng)[
            : limit.left
        ]
        z, margins = np.vstack([z, new]), np.append(margins, limit(new))
        if limit.hits(margins).sum() > 1:
            break
    patience = min(max(limit.left // (25 * cost_of_a_step(limit)), 2), 10)
    found = hunt(limit, z[1:], margins[1:], parts, patience, rng)
    parts = [*parts, *found.parts]
    spared = limit.within(min(limit.left, whole // 4))
    parts += from_near_misses(spared, z, margins, parts, rng).parts
    if not parts and len(found.open):  # it can afford no more than to go where the hits were
        center = found.open.mean(axis=0)
        parts = [FailureMode.beyond(center / np.linalg.norm(center), aim - 1)]
    gaps = np.min([each.gap(found.open) for each in parts], axis=0) if parts else np.empty(0)
    apart = [k for k in np.argsort(-gaps)[:_MOST_LEADS] if gaps[k] > parts[0].distance / 2]
    leads = found.open[[] if found.is_settled else apart]
    return Search(likeliest(parts), z, margins, found.is_settled, leads)
