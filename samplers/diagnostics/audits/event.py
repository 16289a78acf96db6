"""Is there a way to fail that the run never saw?

Scouts of the audit's own are aimed at the distance where a half-space would hold two standard errors. The
parts that the fit claims may account for a hit; any other hit is followed to the part that it lies in.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.weighted import WeightedSample, importance_sample
from samplers.core.arrays import Array
from samplers.core.limits import MAX_SEARCH_DIM
from samplers.diagnostics import thresholds
from samplers.diagnostics.failures import failing_region
from samplers.diagnostics.report import Account, AuditReport
from samplers.methods.reduction.state import Reduction
from samplers.methods.task import Task
from samplers.reliability.around import assumed_around, survey_around
from samplers.reliability.design_point import FailureMode, cost_of_a_step, follow
from samplers.reliability.exploration import miss_chance, scouts
from samplers.reliability.limit_state import LimitState
from samplers.reliability.multistart import Hunt, from_near_misses, hunt, oddness

_LEAST_SCOUTS, _MOST_SCOUTS = 44, 2000
_PATIENCE = 12  # hits in a row that lead to nothing new
_MOST_TOLERATED, _LEAST_TOLERATED = 0.05, 1e-4  # as a probability, and as a share of the estimate
# With so many evaluations left, the parts are surveyed by rounds of draws; with so many, by one.
_FOR_ROUNDS, _FOR_DRAWS = 2000, 150
_FOR_CHECKING = 50  # which is enough to weigh a new part beside those that the fit claims
_MOST_DRAWS = 4000
_AMPLE = 15  # steps, which follow several hits to their design points
_MANY_PARTS, _AS_FAR = 3, 0.25  # so many new parts, at distances so alike, may lie on one sphere
_ROUNDNESS = 0.5  # the share of what lies outside it that is then taken to be in the event


def least_for_scouting(dim: int) -> int:
    """The scouts, and a few steps from those that hit."""
    return _LEAST_SCOUTS + 2 + (dim + 5) * (3 if dim <= 30 else 2 if dim <= 200 else 1)


def by_scouts(
    task: Task, reduction: Reduction, latent: LatentProblem, rng: Generator
) -> AuditReport:
    limit, whole = LimitState(task.density, latent, seeks_failures=True), latent.left
    claims = [each.as_reached() for each in (task.proposal.claims if task.proposal else ())]
    estimate = reduction.estimate()
    error = estimate.std_error if estimate.std_error > 0 else 0.0
    tolerated = max(thresholds.HIDDEN * error, _LEAST_TOLERATED * abs(estimate.value))
    tolerated = min(tolerated or 1 / reduction.summary.n, _MOST_TOLERATED)
    distance = -float(special.ndtri(tolerated))
    limit.cover(distance + 1)

    spare = whole - least_for_scouting(limit.dim)
    count = min(_LEAST_SCOUTS + max(spare - _FOR_CHECKING, 0) // 2, _MOST_SCOUTS, max(whole - 1, 2))
    points = scouts(count, limit.dim, distance, rng)[: limit.left]
    margins, middle = limit(points), limit.at_middle()
    leads = np.reshape(task.proposal.leads if task.proposal else (), (-1, limit.dim))
    first = (
        [] if claims else follow(limit.within(limit.left // 3), 0 * points[0], middle, [], rng)[-1:]
    )

    # A curved event holds far more than its planes do, and so may a part that is like them.
    in_planes = sum(math.exp(each.log_mass) for each in (*claims, *first))
    curving = min(in_planes / estimate.value, 1.0) if in_planes and estimate.value > 0 else 1.0

    def matters(part: FailureMode) -> bool:
        return math.exp(part.log_mass) > curving * tolerated * thresholds.BIAS / thresholds.HIDDEN

    known = [*claims, *first]
    can_spare = spare < _FOR_ROUNDS and known and not len(leads)
    if can_spare and (more := _spare_calls(limit, points, margins, known)) > 1:
        later = scouts(more, limit.dim, distance, rng)
        points, margins = np.vstack([points, later]), np.append(margins, limit(later))
    # Where steps are cheap, calls are kept to weigh a new part, which its planes may overstate.
    kept = _FOR_CHECKING if limit.left - _FOR_CHECKING > _AMPLE * cost_of_a_step(limit) else 0
    following = limit.within(limit.left - kept if spare < _FOR_ROUNDS else limit.left // 2)
    # A lead was a hit once. If no call is left to try it again, it stays open.
    at_leads = limit(leads) if limit.left >= len(leads) > 0 else np.zeros(len(leads))
    hits = np.vstack([leads, points]), np.append(at_leads, margins)
    found = hunt(following, *hits, known, _PATIENCE, rng, matters)
    new, chance = [*first, *found.parts], miss_chance(points, distance, rng)
    is_shared = found.parts or limit.left >= _FOR_DRAWS
    spared = limit.within(min(limit.left // 2, limit.left - kept) if is_shared else limit.left)
    near = from_near_misses(spared, points, margins, [*claims, *new], rng)
    new += near.parts
    sample, is_surveyed = _survey(task, limit, latent, claims, new, rng)
    # Rounds of draws find what lies between the parts, however many there are.
    is_mapped = bool(sample and sample.is_whole and sample.settled)
    found = replace(found, is_settled=is_mapped or (found.is_settled and near.is_settled))
    past_planes = max(estimate.value - in_planes, 0.0)
    is_surveyed &= is_mapped or _between(found.parts, claims) <= past_planes + tolerated
    is_bounded = chance <= thresholds.MISS_CHANCE and found.is_settled and is_surveyed
    # Draws from the target itself reach every region as often as it matters.
    is_exact = reduction.kept.log_weights is None
    needed = max(
        2 * whole,
        least_for_scouting(limit.dim),
        0 if is_surveyed else 3 * _FOR_DRAWS + 6 * limit.dim,
    )
    remarks = failing_region([each for each in new if each.has_failures], limit, reduction)
    return AuditReport(
        _account(len(points), found, tolerated, chance, is_bounded, is_exact),
        sample,
        remarks=tuple(remarks),
        parts=tuple(new),
        needed=None if is_bounded or is_exact else needed,
    )


def _spare_calls(limit: LimitState, z: Array, margins: Array, known: list[FailureMode]) -> int:
    """With no hit to follow, most of the calls that were kept for that can look for narrower parts."""
    if (limit.hits(margins) & ~np.any([each.accounts_for(z) for each in known], axis=0)).any():
        return 0
    for_survey = _FOR_DRAWS if limit.left > 2 * _FOR_DRAWS else 0
    if all(each.is_sharp for each in known) and not oddness(z, margins, known).any():
        return limit.left - for_survey  # the margin is flat, so a stray hit is cause for doubt
    # Otherwise it may be only the bend of a known part, which takes calls to show.
    return limit.left - max(2 * cost_of_a_step(limit), for_survey) - _FOR_CHECKING


def _between(new: list[FailureMode], claims: list[FailureMode]) -> float:
    """The probability that may lie between many new parts, if they are points on one round boundary."""
    if len(new) < _MANY_PARTS:
        return 0.0
    radius = float(np.median([each.distance for each in new]))
    ring = [each for each in (*new, *claims) if abs(each.distance - radius) < _AS_FAR]
    if len(ring) < _MANY_PARTS:
        return 0.0
    rank = np.linalg.matrix_rank(np.array([each.point for each in ring]), tol=_AS_FAR)
    outside = _ROUNDNESS * float(special.chdtrc(rank, radius**2))
    return outside - sum(math.exp(each.log_mass) for each in ring)


def _survey(
    task: Task,
    limit: LimitState,
    latent: LatentProblem,
    claims: list[FailureMode],
    new: list[FailureMode],
    rng: Generator,
) -> tuple[WeightedSample | None, bool]:
    """A survey of the parts, and whether it is enough to judge the proposal by.

    A fitted proposal has a unit normal on each part that it claims, and so needs no survey of those.
    """
    parts, hits = [*claims, *new], [each for each in new if not each.has_failures]
    if limit.left >= _FOR_ROUNDS and limit.dim <= MAX_SEARCH_DIM:
        share, peaks = min(limit.left, 20_000 + 400 * limit.dim), [each.peak for each in parts]
        return importance_sample(task.density, task.estimand, latent, share, rng, peaks), True
    if parts and limit.left >= (_FOR_CHECKING if claims and hits else _FOR_DRAWS):
        return survey_around(limit, [claims, new], min(limit.left, _MOST_DRAWS), rng), True
    sample = assumed_around(limit, hits, rng) if hits else None
    return sample and replace(sample, settled=False), bool(claims or hits)


def _account(
    count: int, found: Hunt, tolerated: float, chance: float, is_bounded: bool, is_exact: bool
) -> Account:
    looked_for = ("other ways to fail", "regions that the draws did not reach", "failed calls")
    if is_exact:
        summary = (
            "The draws are the target's own, so the interval already allows for what they missed."
        )
        return Account(summary, looked_for, 0.0, 0.0)
    if not is_bounded:
        why = "" if found.is_settled else ", and some that hit could not be followed up"
        return Account(f"{count:,} scouts{why}: too few to bound what could hide.", looked_for)
    return Account(
        f"{count:,} scouts looked for other ways to fail. A wide one with probability over {tolerated:.1e} "
        f"would escape them {_as_odds(chance)}; a narrow one more often.",
        looked_for,
        tolerated,
        chance,
    )


def _as_odds(chance: Array | float) -> str:
    return "less than once in 1,000 runs" if chance < 1e-3 else f"once in {1 / chance:.0f} runs"
