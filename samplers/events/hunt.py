"""Follows each hit that no known part of an event accounts for, to the part that it lies in."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from samplers.basics.arrays import Array
from samplers.events.design_point import Part, cost_of_a_step, follow
from samplers.events.limit_state import LimitState

MOST_PARTS = 24
_DEPTH = 12.0  # a part this many nats less likely than the likeliest is of no account
_ENOUGH_IDLE = 3  # hits in a row that lead nowhere, after which the rest are taken to do the same
_SAME = 0.9  # the cosine between two design points, past which one normal serves both


@dataclass(frozen=True)
class Hunt:
    parts: list[Part]  # those that were not known, likeliest first
    open: Array  # the scouts that hit, and are still not accounted for
    is_settled: bool  # whether none is open, or the last that were followed led to nothing new


def hunt(
    limit: LimitState,
    scouts: Array,
    margins: Array,
    known: list[Part],
    patience: int,
    rng: Generator,
    matters: Callable[[Part], bool] = lambda part: True,
) -> Hunt:
    """It gives up after `patience` hits in a row have led to nothing new that `matters`."""
    hits = limit.hits(margins)
    z, margins, found = scouts[hits], margins[hits], list[Part]()
    is_open, idle = np.ones(len(z), dtype=bool), 0
    planes = list(known)
    while True:
        for plane in planes:
            is_open &= ~(plane.accounts_for(z) & (np.isnan(margins) == plane.has_failures))
        is_spent = limit.left < cost_of_a_step(limit) or len(found) >= MOST_PARTS
        if not is_open.any() or idle >= patience or is_spent:
            is_settled = is_open.sum() <= idle or idle >= min(patience, _ENOUGH_IDLE)
            return Hunt(likeliest(found), z[is_open], is_settled)
        gaps = np.min([each.gap(z) for each in (*known, *found)] or [np.ones(len(z))], axis=0)
        # The hit least like any known part, and of those the nearest.
        index = int(np.where(is_open, gaps / np.linalg.norm(z, axis=1), -np.inf).argmax())
        planes = follow(limit, z[index], float(margins[index]), [*known, *found], rng)
        if not planes:
            if limit.left < 8 * cost_of_a_step(limit):
                return Hunt(likeliest(found), z[is_open], False)
            is_open[index], idle = False, idle + 1
            continue
        # A path may slide from its own part into a known one, so the planes on the way count too.
        new = [
            planes[-1],
            *(replace(each, was_passed=True) for each in planes[-2::-1] if each.is_tangent),
        ]
        new = [each for each in new if _is_new(each, known, found)][:1]
        found += new
        is_open[index], idle = False, 0 if any(map(matters, new)) else idle + 1


def likeliest(parts: list[Part]) -> list[Part]:
    """Likeliest first, without those of no account."""
    ranked = sorted(parts, key=lambda each: each.distance)
    return [each for each in ranked if each.log_mass > ranked[0].log_mass - _DEPTH][:MOST_PARTS]


def _is_new(part: Part, *groups: list[Part]) -> bool:
    others = [each for group in groups for each in group if each.has_failures == part.has_failures]
    if any(part.log_mass < each.log_mass - _DEPTH for each in others):
        return False
    return not any(
        each.distance == 0
        or (
            part.point @ each.point > _SAME * part.distance * each.distance
            and part.distance > each.distance - 0.3
        )
        for each in others
    )
