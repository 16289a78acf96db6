"""The search for further design points, from exploration points that the known modes do not explain.

A hit that no known mode accounts for starts a design-point search. So does a *near miss*: a point whose
margin is oddly low for its distance from the known modes, as it is beside a mode too narrow for any point
to land in.
Both rules are our own.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import Array
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.design_point import DesignPointSearch, cost_of_a_step
from samplers.reliability.failure_mode import MOST_MODES, FailureMode, least_gap, likeliest
from samplers.reliability.limit_state import LimitState, Trial
from samplers.reliability.smoothing import smoothed_search

# Searches in a row that find nothing new, after which the rest are taken to do so too.
_ENOUGH_FRUITLESS = 3
_FAR_SHORT = 1.0  # a search that stopped this far from where it was heading is unfinished
_APART = 0.5  # the cosine of 60 degrees
_DEAR, _MANY_INPUTS = 4, 50  # steps' worth of calls for one search, and a dimension
_MOST_NEAR_MISSES, _DOWNHILL_STEPS = 3, 4
# A curved margin makes most points a little odd. Another failure mode makes a few of them very odd.
_PLAINLY_ODD, _FEW_ODD = 0.2, 0.15
# How far past a tangent plane a downhill step goes, and how far at all.
_INSIDE, _LONGEST_STEP = 0.3, 5.0


class Found(NamedTuple):
    modes: list[FailureMode]  # that were not known, likeliest first
    is_settled: bool  # whether there is no reason to think that the points show any more
    unexplained: Array  # rows that hit, and that no mode accounts for


def search_from(
    limit: LimitState, start: Trial, known: Sequence[FailureMode], rng: Generator
) -> list[FailureMode]:
    """The modes on the way from one point, likeliest first. Empty if it could reach none."""
    search = DesignPointSearch(limit, known)
    if math.isfinite(start.margin) and not limit.has_steps:
        search.run(start)
    if (search.was_misled or not search.path) and start.margin != math.inf:
        start = Trial(search.path[-1].design_point, -math.inf) if search.path else start
        if smoothed := smoothed_search(limit, start, search.was_misled, rng):
            return [smoothed]
    return sorted(search.path, key=lambda each: each.distance - 0.1 * each.is_exact)


def from_hits(
    limit: LimitState,
    z: Array,
    margins: Array,
    known: Sequence[FailureMode],
    patience: int,
    rng: Generator,
    least_mass: float = 0.0,
) -> Found:
    """Search from each of these hits, or failed calls, that the modes so far do not account for.

    It gives up after `patience` searches in a row have found no new mode likelier than `least_mass`.
    """
    found, step = list[FailureMode](), cost_of_a_step(limit.dim)
    is_open, fruitless, is_unfinished, is_vouched_for = (
        ~explained(known, z, margins),
        0,
        False,
        False,
    )
    while (
        is_open.any()
        and fruitless < patience
        and limit.latent.affords(step)
        and len(found) < MOST_MODES
    ):
        # The hit least like any known mode comes first, and among such the nearest.
        unlikeness = np.minimum(least_gap([*known, *found], z), 1e9) / np.linalg.norm(z, axis=1)
        index, before = int(np.where(is_open, unlikeness, -np.inf).argmax()), limit.latent.left
        path = _search_own_branch(
            limit, Trial(z[index], float(margins[index])), [*known, *found], rng
        )
        if not path and not limit.latent.affords(8 * step):
            return Found(likeliest(found), False, z[is_open])
        is_unfinished |= any(
            _is_unfinished(each, [*known, *found], least_mass) for each in path[:1]
        )
        found += (new := _new_on(path, [*known, *found]))
        is_open &= ~explained(path, z, margins)
        is_open[index] = False
        fruitless = (
            0 if any(math.exp(each.log_mass) > least_mass for each in new) else fruitless + 1
        )
        # A rough margin in many dimensions can be followed only once. The hit least like the known
        # modes then speaks for the rest, if it led back to one of them.
        is_dear = before - limit.latent.left > max(limit.latent.left, _DEAR * step)
        is_vouched_for = is_dear and limit.dim > _MANY_INPUTS and bool(path) and not found
    is_settled = is_vouched_for or fruitless >= min(patience, _ENOUGH_FRUITLESS, is_open.sum())
    return Found(likeliest(found), is_settled and not is_unfinished, z[is_open])


def from_near_misses(
    limit: LimitState, z: Array, margins: Array, known: Sequence[FailureMode], rng: Generator
) -> Found:
    """Search downhill from the oddest misses. It is not settled if the calls ran out on a plain sign."""
    z, margins, found = z[margins > 0], margins[margins > 0], list[FailureMode]()
    is_open = np.isfinite(margins)
    for _ in range(_MOST_NEAR_MISSES if known and len(z) and not limit.has_steps else 0):
        modes = [*known, *found]
        odd = oddness(z, margins, modes) * is_open
        if not odd[index := int(odd.argmax())]:
            break
        mode = _downhill_from(limit, Trial(z[index], float(margins[index])), modes, rng)
        is_new = mode is not None and all(_is_apart(mode, each) for each in modes)
        found += [mode] if mode and is_new else []
        is_plain = is_new or (odd[index] > _PLAINLY_ODD and np.mean(odd > 0) < _FEW_ODD)
        if is_plain and not (mode and mode.is_exact) and not _affords_two_steps(limit):
            return Found(found, False, z[:0])
        if not is_new:  # the margin is merely curved
            break
        is_open[index] = False
    return Found(found, True, z[:0])


def explained(modes: Sequence[FailureMode], z: Array, margins: Array) -> Array:
    """Which of these hits, and failed calls, some mode of their own kind accounts for."""
    own = [each.accounts_for(z) & (np.isnan(margins) == each.is_crash) for each in modes]
    return np.any([np.zeros(len(z), dtype=bool), *own], axis=0)


def oddness(z: Array, margins: Array, known: Sequence[FailureMode]) -> Array:
    """For each point, the share of all that are nearer to a known mode, and yet have a higher margin."""
    gaps = least_gap(known, z)
    return ((gaps < gaps[:, None]) & (margins > margins[:, None])).mean(axis=1)


def _search_own_branch(
    limit: LimitState, start: Trial, known: list[FailureMode], rng: Generator
) -> list[FailureMode]:
    """In a union that is written out, no other branch's margin can then lead the search astray."""
    if start.is_hit and len(limit.latent.quantity.system.branches()) > 1:
        limit, start = limit.branch_at(start.z)
    return search_from(limit, start, known, rng)


def _new_on(path: list[FailureMode], known: list[FailureMode]) -> list[FailureMode]:
    """At most one. A search may slide from its own mode into a known one, so the hits on its way count."""
    passed = [replace(each, is_exact=False) for each in path[1:] if _is_apart(each, path[0])]
    return [each for each in (*path[:1], *passed) if each.is_new_beside(known)][:1]


def _is_unfinished(mode: FailureMode, known: list[FailureMode], least_mass: float) -> bool:
    """Whether its search stopped far short, on the way to a mode that may be new and may matter."""
    return (
        mode.could_be_at < mode.distance - _FAR_SHORT
        and special.ndtr(-mode.could_be_at) > least_mass
    )


def _is_apart(mode: FailureMode, other: FailureMode) -> bool:
    """Whether it was reached, and faces well away from the other."""
    return mode.could_be_at > mode.distance - _FAR_SHORT and mode.cosine(other) < _APART


def _affords_two_steps(limit: LimitState) -> bool:
    """One to a hit, and one from there."""
    return limit.latent.affords(2 * cost_of_a_step(limit.dim))


def _downhill_from(
    limit: LimitState, miss: Trial, known: list[FailureMode], rng: Generator
) -> FailureMode | None:
    """The new mode that lies downhill, or failing that a bare hit that is far from the known ones."""
    if not _affords_two_steps(limit) or (hit := _newton(limit, miss)) is None:
        return None
    if new := _new_on(search_from(limit, hit, known, rng), known):
        return new[0]
    is_far = all(each.region.gap(hit.z) > each.distance / 2 for each in known)
    return FailureMode.at(hit.z) if is_far else None


def _newton(limit: LimitState, here: Trial) -> Trial | None:
    """The hit nearest a miss. Newton's method keeps to the margin that it starts on, as HL-RF would not."""
    with contextlib.suppress(OutOfBudget):
        for _ in range(_DOWNHILL_STEPS):
            if not math.isfinite(here.margin) or (gradient := limit.gradient(here)) is None:
                return None
            slope = float(np.linalg.norm(gradient))
            z = here.z - gradient / slope * min(here.margin / slope + _INSIDE, _LONGEST_STEP)
            if (here := Trial(z, float(limit(z[None])[0]))).is_hit:
                return here
    return None
