"""The search for further design points, from exploration points that the known modes do not explain.

A hit that no known mode accounts for starts a design-point search. So does a *near miss*: a point whose
margin is oddly low for its distance from the known modes, as it is beside a mode too narrow for any point
to land in. Both rules are our own.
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
_MANY_INPUTS = 50
_COSTLY = 4  # steps' worth of calls, for one search
_MOST_NEAR_MISSES, _DOWNHILL_STEPS = 3, 4
# A curved margin makes most points a little odd. Another failure mode makes a few of them very odd.
_PLAINLY_ODD, _FEW_ODD = 0.2, 0.15
# How far past a tangent plane a downhill step goes, and how far at all.
_INSIDE, _LONGEST_STEP = 0.3, 5.0


class Found(NamedTuple):
    modes: list[FailureMode]  # that were not known, likeliest first
    is_settled: bool  # whether there is no reason to think that the points show any more


def search_from(
    limit: LimitState, start: Trial, known: Sequence[FailureMode], rng: Generator
) -> list[FailureMode]:
    """The modes on the way from one point, likeliest first. Empty if it could reach none."""
    search = DesignPointSearch(limit, known)
    if math.isfinite(start.margin) and not limit.has_steps:
        search.run(start)
    if not search.path and start.margin != math.inf:
        smoothed = smoothed_search(limit, start, rng)
        search.path += [smoothed] if smoothed else []
    path = [replace(each, branch=limit.branch) for each in search.path]
    return sorted(path, key=lambda each: each.distance - 0.1 * each.is_exact)


def from_hits(
    limit: LimitState,
    z: Array,
    margins: Array,
    known: Sequence[FailureMode],
    patience: int,
    rng: Generator,
    least_mass: float = 0.0,
    may_give_up: bool = False,
) -> Found:
    """Search from each of these hits, or failed calls, that the modes so far do not account for.

    It gives up after `patience` searches in a row have found no new mode likelier than `least_mass`. With
    `may_give_up` it does so too once the hits show more modes than it could search.
    """
    found, step = list[FailureMode](), cost_of_a_step(limit.dim)
    is_open, fruitless, is_unfinished = ~explained(known, z, margins), 0, False
    at_first, calls = is_open.sum(), limit.latent.left
    while is_open.any() and fruitless < patience and len(found) < MOST_MODES:
        if not limit.latent.affords(step):
            break
        # The hit least like any known mode comes first, and among such the nearest.
        modes = [*known, *found]
        unlikeness = np.minimum(least_gap(modes, z), 1e9) / np.linalg.norm(z, axis=1)
        index, before = int(np.where(is_open, unlikeness, -np.inf).argmax()), limit.latent.left
        path = _search_own_branch(limit, Trial(z[index], float(margins[index])), modes, rng)
        if not path and not limit.latent.affords(8 * step):
            return Found(likeliest(found), False)
        is_unfinished |= bool(path) and _is_unfinished(path[0], least_mass)
        found += (new := [each for each in path[:1] if each.is_new_beside(modes)])
        is_open &= ~explained(path, z, margins)
        is_open[index] = False
        fruitless = 0 if new and math.exp(new[0].log_mass) > least_mass else fruitless + 1
        to_come = is_open.sum() / (at_first - is_open.sum())  # for each search so far
        is_endless = (
            to_come * (calls - limit.latent.left) > 2 * limit.latent.left
            or to_come * len(found) > 2 * MOST_MODES
        )
        if may_give_up and len(found) > 2 and is_endless:
            return Found(likeliest(found), False)
        if path and not found and _was_the_only_search(limit, before):
            return Found([], not is_unfinished)
    is_settled = fruitless >= min(patience, _ENOUGH_FRUITLESS, is_open.sum())
    return Found(likeliest(found), is_settled and not is_unfinished)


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
            return Found(found, False)
        if not is_new:  # the margin is merely curved
            break
        is_open[index] = False
    return Found(found, True)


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


def _was_the_only_search(limit: LimitState, calls_before: int) -> bool:
    """Whether the last search was too costly to repeat, as smoothing in many dimensions is.

    It began at the hit least like the known modes. If that led back to one, it speaks for the other hits.
    """
    cost, left = calls_before - limit.latent.left, limit.latent.left
    return limit.dim > _MANY_INPUTS and cost > max(left, _COSTLY * cost_of_a_step(limit.dim))


def _is_unfinished(mode: FailureMode, least_mass: float) -> bool:
    """Whether its search stopped far short, on the way to a mode that may matter."""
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
    if (path := search_from(limit, hit, known, rng)) and path[0].is_new_beside(known):
        return path[0]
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
