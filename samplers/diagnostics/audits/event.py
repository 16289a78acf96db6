"""The audit of an event: is there a failure mode that the run never saw?

1. Aim exploration points at the distance where a half-space would hold two standard errors.
2. Search from each hit, and each near miss, that the fit's own modes do not account for.
3. Weigh all the modes with draws around them, to see what share the proposal reaches.

A far quantile is audited by the event of exceeding it, and a conditional estimand by its condition. A small
conditional probability is audited by the event that both it and the condition hold.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from samplers.adaptive.families.defensive import wider
from samplers.adaptive.samples.space import importance_sample
from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.arrays import Array
from samplers.core.limits import MAX_SEARCH_DIM
from samplers.diagnostics import thresholds
from samplers.diagnostics.audits import allotment
from samplers.diagnostics.audits.allotment import Allotment
from samplers.diagnostics.audits.around import assumed_around, sample_around
from samplers.diagnostics.audits.space import audit_space, enough_for_a_sample
from samplers.diagnostics.failures import failing_region
from samplers.diagnostics.report import Account, AuditReport, Inspection
from samplers.estimands.quantile import Quantile
from samplers.estimands.quantity import Quantity
from samplers.reliability.curved import mass_between, on_one_boundary
from samplers.reliability.exploration import exploration_points, miss_chance
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.limit_state import LimitState
from samplers.reliability.multistart import explained, from_hits, from_near_misses, oddness
from samplers.reliability.search import from_the_origin
from samplers.tuning.start import on_design_points

_PATIENCE = 12  # searches in a row that lead to nothing new
_MOST_TOLERATED, _LEAST_TOLERATED = 0.05, 1e-4  # as a probability, and as a share of the estimate
_LOOKED_FOR = ("other failure modes", "regions that the draws did not reach", "failed calls")


class _Event(NamedTuple):
    """The event that decides the estimand, with its probability and the mass that would bias that."""

    quantity: Quantity
    probability: float
    tolerated: float

    @property
    def distance(self) -> float:
        return -float(special.ndtri(self.tolerated))


@dataclass(frozen=True)
class _Search:
    points: Array
    new: list[FailureMode]  # that the fit did not know of
    is_settled: bool
    is_curved: bool  # whether much may lie between the new modes


def audit_event(run: Inspection) -> AuditReport:
    if (event := _audited_event(run)) is None:
        return audit_space(run)
    latent, proposal, whole = run.latent, run.task.proposal, run.latent.left
    fitted = list(proposal.failure_modes) if proposal else []
    # Within a condition, the modes of the condition itself would explain every hit.
    is_the_fits = event.quantity.condition is None
    search = _search(
        run,
        event,
        fitted if is_the_fits else [],
        Allotment.of(whole, latent.dim, needs_draws=not _is_indicator(run)),
    )
    chance = miss_chance(search.points, event.distance, run.rng)
    sample, is_weighed = _weighed(run, fitted, search.new)
    # Rounds of draws find what lies between the modes, however many there are.
    is_mapped = bool(sample and sample.is_settled)
    is_settled, is_weighed = (
        is_mapped or search.is_settled,
        is_mapped or (is_weighed and not search.is_curved),
    )
    is_bounded = chance <= thresholds.MISS_CHANCE and is_settled and is_weighed
    # Draws from the target itself reach every region as often as it matters.
    is_exact = run.sampler.weighted_by is None
    to_weigh = 0 if is_weighed else 3 * allotment.FOR_DRAWS + 6 * latent.dim
    needed = max(2 * whole, allotment.least_for_an_event(latent.dim), to_weigh)
    crashes = [each for each in search.new if each.is_crash]
    # A fit has a unit normal on each of its modes, under which an event's terms there are bounded.
    is_covered = is_bounded and bool(fitted) and len(crashes) == len(search.new)
    account = _account(run, len(search.points), event, chance if is_bounded else None, is_settled)
    return AuditReport(
        account,
        sample,
        remarks=tuple(failing_region(crashes, latent, run.reduction)),
        failure_modes=tuple(search.new),
        bounds_terms=is_covered and _is_indicator(run),
        needed=None if is_bounded or is_exact else needed,
    )


def _is_indicator(run: Inspection) -> bool:
    """Whether the estimand only counts hits. A mean also depends on the size of its quantity there."""
    return run.latent.quantity.event or not run.task.estimand.degree


def _audited_event(run: Inspection) -> _Event | None:
    """None for a quantile that has no estimate."""
    estimand, summary, estimate = run.task.estimand, run.reduction.summary, run.reduction.estimate()
    if quantity := estimand.quantity.condition:
        assert summary.log_sums is not None
        log_mass = (run.task.density.log_mass or 0.0) if run.sampler.weighted_by else 0.0
        probability = float(np.exp(summary.log_sums[0] - log_mass)) / summary.n
        error = probability / math.sqrt(max(summary.ess, 1))
        if estimand.quantity.event and estimate.value < 0.5:  # the smaller of its two parts decides
            quantity, error = estimand.quantity, probability * estimate.std_error
            probability *= estimate.value
    elif isinstance(estimand, Quantile):
        if not math.isfinite(estimate.value):
            return None
        quantity, probability = estimand.exceedance(estimate.value), estimand.tail
        error = float(np.exp(run.reduction.log_error()))
    else:
        quantity, probability, error = estimand.quantity, estimate.value, estimate.std_error
    tolerated = max(
        thresholds.HIDDEN * error if error > 0 else 0.0, _LEAST_TOLERATED * abs(probability)
    )
    return _Event(
        quantity, probability, min(tolerated if tolerated > 0 else 1 / summary.n, _MOST_TOLERATED)
    )


def _search(run: Inspection, event: _Event, fitted: list[FailureMode], calls: Allotment) -> _Search:
    limit, rng = LimitState(run.latent.asking(event.quantity)), run.rng
    limit.allow(event.distance + 1)
    limit.origin()
    z = exploration_points(calls.points, limit.dim, event.distance, rng)
    margins = limit(z)
    first = [] if fitted else from_the_origin(limit.on(limit.latent.stage("audit's origin")), rng)
    known = [*fitted, *first]
    if (more := min(_more_points(z, margins, known, calls), limit.latent.left)) > 1:
        later = exploration_points(more, limit.dim, event.distance, rng)
        z, margins = np.vstack([z, later]), np.append(margins, limit(later))

    is_start = ~(margins > 0)  # nobody knows that a failed call is not a hit
    least_mass = event.tolerated * thresholds.BIAS / thresholds.HIDDEN
    searching = limit.on(limit.latent.leaving(calls.weighing + calls.tests))
    hits = from_hits(searching, z[is_start], margins[is_start], known, _PATIENCE, rng, least_mass)
    if hits.modes or searching.latent.affords(allotment.FOR_DRAWS):
        searching = searching.on(searching.latent.stage("audit's near misses"))
    misses = from_near_misses(searching, z, margins, [*known, *hits.modes], rng)

    ring = on_one_boundary(limit, [*hits.modes, *known]) if hits.modes else []
    in_planes = sum(math.exp(each.log_mass) for each in known)
    is_curved = mass_between(ring) > max(event.probability - in_planes, 0.0) + event.tolerated
    return _Search(
        z, [*first, *hits.modes, *misses.modes], hits.is_settled and misses.is_settled, is_curved
    )


def _more_points(z: Array, margins: Array, known: list[FailureMode], calls: Allotment) -> int:
    """With no hit to search from, the calls that were kept for that can look for narrower modes."""
    if not known or (~(margins > 0) & ~explained(known, z, margins)).any():
        return 0
    is_flat = all(each.is_exact for each in known) and not oddness(z, margins, known).any()
    return calls.more_if_flat if is_flat else calls.more_if_curved


def _weighed(
    run: Inspection, fitted: list[FailureMode], new: list[FailureMode]
) -> tuple[WeightedSample | None, bool]:
    """A weighted sample of the modes, and whether that is enough to judge the proposal by.

    A fit has a unit normal on each of its own modes, and so an indicator needs no sample of those.
    """
    latent, estimand, rng = run.latent, run.task.estimand, run.rng
    modes, new_hits = [*fitted, *new], [each for each in new if not each.is_crash]
    if latent.affords(allotment.FOR_ROUNDS) and latent.dim <= MAX_SEARCH_DIM:
        part = latent.within(enough_for_a_sample(latent.dim))
        return importance_sample(
            part, estimand, on_design_points(part, estimand, modes, rng), rng
        ), True
    is_covered = bool(fitted) and _is_indicator(run)
    if modes and latent.affords(
        allotment.FOR_A_NEW_MODE if is_covered and new_hits else allotment.FOR_DRAWS
    ):
        scale = 1.0 if _is_indicator(run) else wider(latent.dim)
        return sample_around(latent, [fitted, new], scale, rng), True
    if new_hits and latent.quantity.event and not latent.quantity.condition:
        return assumed_around(latent, new_hits, rng), True
    return None, is_covered and not new_hits


def _account(
    run: Inspection, count: int, event: _Event, chance: float | None, is_settled: bool
) -> Account:
    """`chance` is that of a miss, if the audit could bound it."""
    if run.sampler.weighted_by is None:
        summary = (
            "The draws are the target's own, so the interval already allows for what they missed."
        )
        return Account(summary, _LOOKED_FOR, 0.0, 0.0)
    if chance is None:
        why = "" if is_settled else ", and some that hit could not be followed up"
        return Account(
            f"{count:,} exploration points{why}: too few to bound what could hide.", _LOOKED_FOR
        )
    odds = "less than once in 1,000 runs" if chance < 1e-3 else f"once in {1 / chance:.0f} runs"
    summary = (
        f"{count:,} exploration points looked for other failure modes. A wide one with probability over "
        f"{event.tolerated:.1e} would escape them {odds}; a narrow one more often."
    )
    account = Account(summary, _LOOKED_FOR, miss_chance=chance)
    return (
        replace(account, could_hide=event.tolerated)
        if event.quantity is run.latent.quantity and not event.quantity.condition
        else account
    )
