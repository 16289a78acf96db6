"""Follows each hit that no known part of an event accounts for, to the part that it lies in."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.reliability.design_point import FailureMode, cost_of_a_step, follow, slopes_at
from samplers.reliability.limit_state import LimitState

MOST_PARTS = 24
_DEPTH = 12.0  # a part this many nats less likely than the likeliest is of no account
_ENOUGH_IDLE = 3  # hits in a row that lead nowhere, after which the rest are taken to do the same
_SAME = 0.9  # the cosine between two rough design points, past which they are taken for one
_DEAR, _MANY_DIM = 4, 50  # steps' worth of calls for one search, and dimensions
_MOST_NEAR_MISSES, _DOWNHILL_STEPS = 3, 4
# A curved margin makes most scouts a little odd. Another way to fail makes a few of them very odd.
_PLAINLY_ODD, _FEW_ODD = 0.2, 0.15
_INSIDE, _LONGEST_STEP = 0.3, 5.0  # how far past a tangent plane a step goes, and how far at all
_OUTSIDE = 0.05  # the share of a sharp part that must lie outside another


@dataclass(frozen=True)
class Hunt:
    parts: list[FailureMode]  # those that were not known, likeliest first
    open: Array  # the scouts that hit, and are still not accounted for
    is_settled: bool  # whether none is open, or the last that were followed led to nothing new


def hunt(
    limit: LimitState,
    scouts: Array,
    margins: Array,
    known: list[FailureMode],
    patience: int,
    rng: Generator,
    matters: Callable[[FailureMode], bool] = lambda part: True,
) -> Hunt:
    """It gives up after `patience` hits in a row have led to nothing new that `matters`."""
    hits = limit.hits(margins)
    z, margins, found = scouts[hits], margins[hits], list[FailureMode]()
    is_open, idle = np.ones(len(z), dtype=bool), 0
    planes, is_cut_short, is_as_far_as_it_goes = list(known), False, False
    while True:
        for plane in planes:
            is_open &= ~(plane.accounts_for(z) & (np.isnan(margins) == plane.has_failures))
        is_spent = limit.left < cost_of_a_step(limit) or len(found) >= MOST_PARTS
        if not is_open.any() or idle >= patience or is_spent:
            is_settled = is_as_far_as_it_goes or idle >= min(patience, _ENOUGH_IDLE, is_open.sum())
            return Hunt(likeliest(found), z[is_open], is_settled and not is_cut_short)
        gaps = np.min([each.gap(z) for each in (*known, *found)] or [np.ones(len(z))], axis=0)
        # The hit least like any known part, and of those the nearest.
        index = int(np.where(is_open, gaps / np.linalg.norm(z, axis=1), -np.inf).argmax())
        before = limit.left
        planes = follow(limit, z[index], float(margins[index]), [*known, *found], rng)
        if not planes:
            if limit.left < 8 * cost_of_a_step(limit):
                return Hunt(likeliest(found), z[is_open], False)
            is_open[index], idle = False, idle + 1
            continue
        # A search that stopped far short may have been on its way to a part as likely as its last planes.
        if planes[-1].is_cut_short:
            best = planes[-1].at_best()
            is_cut_short |= matters(best) and _is_new(best, known, found)
        found += (new := _new_on(planes, known, found))
        # A rough margin in many dimensions can be followed only once. The hit least like the known
        # parts then speaks for the rest, if it led back to one of them.
        is_as_far_as_it_goes = (
            before - limit.left > max(limit.left, _DEAR * cost_of_a_step(limit))
            and limit.dim > _MANY_DIM
            and not found
        )
        is_open[index], idle = False, 0 if any(map(matters, new)) else idle + 1


def from_near_misses(
    limit: LimitState, scouts: Array, margins: Array, known: list[FailureMode], rng: Generator
) -> Hunt:
    """New parts, downhill from scouts whose margin is too low for their distance from the known ones.

    Such a margin is another way's, which may be too narrow for any scout to land in. The hunt is not
    settled if the calls ran out on a plain sign of one.
    """
    z, margins, found = scouts[margins > 0], margins[margins > 0], list[FailureMode]()
    is_open = np.isfinite(margins)
    for _ in range(_MOST_NEAR_MISSES if known and len(z) and not limit.is_stepped else 0):
        odd = oddness(z, margins, [*known, *found]) * is_open
        if not odd[index := odd.argmax()]:
            break
        part = _below(limit, z[index], float(margins[index]), known, found, rng)
        is_plain = odd[index] > _PLAINLY_ODD and np.mean(odd > 0) < _FEW_ODD
        if part and all(_is_apart(part, each) for each in (*known, *found)):
            found, is_open[index], is_plain = [*found, part], False, True
        if is_plain and not (part and part.is_sharp) and _is_too_dear(limit):
            return Hunt(found, z[[index]], False)
        if is_open[index]:
            break  # the margin is merely curved
    return Hunt(found, z[:0], True)


def oddness(z: Array, margins: Array, known: list[FailureMode]) -> Array:
    """For each point, the share of all that are nearer to a known part, and yet have a higher margin."""
    gaps = np.min([each.gap(z) for each in known], axis=0)
    return ((gaps < gaps[:, None]) & (margins > margins[:, None])).mean(axis=1)


def likeliest(parts: list[FailureMode]) -> list[FailureMode]:
    """Likeliest first, without those of no account."""
    ranked = sorted(parts, key=lambda each: each.distance)
    return [each for each in ranked if each.log_mass > ranked[0].log_mass - _DEPTH][:MOST_PARTS]


def _new_on(
    path: list[FailureMode], known: list[FailureMode], found: list[FailureMode]
) -> list[FailureMode]:
    """At most one. A path may slide from its own part into a known one, so the hits on its way count too."""
    passed = [
        replace(each, was_passed=True) for each in path[-2::-1] if _stands_alone(each, path[-1])
    ]
    return [each for each in (*path[-1:], *passed) if _is_new(each, known, found)][:1]


def _is_too_dear(limit: LimitState) -> bool:
    """Whether a step to a hit, and one from there, would cost more calls than are left."""
    return limit.left < 2 * cost_of_a_step(limit)


def _below(
    limit: LimitState,
    z: Array,
    margin: float,
    known: list[FailureMode],
    found: list[FailureMode],
    rng: Generator,
) -> FailureMode | None:
    """The new part that lies downhill, or failing that a bare hit that is far from the known ones."""
    if _is_too_dear(limit) or not (hit := _downhill(limit, z, margin)):
        return None
    if new := _new_on(follow(limit, *hit, [*known, *found], rng), known, found):
        return new[0]
    far = float(np.linalg.norm(hit[0]))
    is_apart = all(each.gap(hit[0][None]) > each.distance / 2 for each in known)
    return FailureMode.beyond(hit[0] / far, far) if is_apart else None


def _downhill(limit: LimitState, z: Array, margin: float) -> tuple[Array, float] | None:
    """The nearest hit, by Newton's method, which keeps to the margin that it starts on."""
    for _ in range(_DOWNHILL_STEPS):
        if limit.left <= limit.dim or (slopes := slopes_at(limit, z, margin)) is None:
            return None
        slope = float(np.linalg.norm(slopes))
        z = z - slopes / slope * min(margin / slope + _INSIDE, _LONGEST_STEP)
        if not (margin := float(limit(z[None])[0])) > 0:
            return (z, margin) if margin <= 0 else None
    return None


def _stands_alone(passed: FailureMode, last: FailureMode) -> bool:
    """Whether a hit on the way is a design point, or is near one and far from where the path ended."""
    return passed.is_tangent or _is_apart(passed, last)


def _is_apart(part: FailureMode, other: FailureMode) -> bool:
    """Whether it was reached, and faces over 60 degrees away from the other."""
    along = float(part.point @ other.point)
    return not part.is_cut_short and along < part.distance * other.distance / 2


def _is_new(part: FailureMode, *groups: list[FailureMode]) -> bool:
    others = [each for group in groups for each in group if each.has_failures == part.has_failures]
    if any(part.log_mass < each.log_mass - _DEPTH for each in others):
        return False
    return not any(_holds(each, part) for each in others)


def _holds(known: FailureMode, part: FailureMode) -> bool:
    if not (known.distance and part.distance):
        return known.distance == 0
    if known.is_sharp and part.is_sharp and not part.was_passed:
        return part.share_outside(known) < _OUTSIDE
    return bool(known.cosine(part) > _SAME and part.distance > known.distance - 0.3)
