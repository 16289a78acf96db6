"""Chooses how to audit a problem, by what its target can do, and with draws of the audit's own."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem, Reading
from samplers.adaptive.samples.walks import tilted_paths
from samplers.adaptive.samples.weighted import (
    WeightedSample,
    importance_sample,
    quadrature_rule,
    second_moment,
)
from samplers.core.arrays import Array, effective_size, log_sum
from samplers.core.errors import Refusal
from samplers.core.result import Severity, remark
from samplers.diagnostics import reference, thresholds
from samplers.diagnostics.audits.event import by_scouts
from samplers.diagnostics.audits.posterior import by_climbs, claim_of
from samplers.diagnostics.controls import by_quadrature
from samplers.diagnostics.report import Account, AuditReport
from samplers.estimands.controlled import Controlled
from samplers.methods.base import Sampler
from samplers.methods.reduction.state import Reduction
from samplers.methods.task import Task
from samplers.model.batching import BatchesDiffer
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.limit_state import has_limit_state

_FOR_QUADRATURE = 1000  # evaluations; with fewer, a line is surveyed as a space is
_FOR_PEAKS, _FOR_EACH_COORDINATE = 200, 60  # which pay for some scouts and two climbs
_PAST = 30
_LOOKED_FOR = (
    "regions that the draws did not reach",
    "gaps in the proposal",
    "infinite variance",
    "failed calls",
)


def gather(
    task: Task,
    sampler: Sampler,
    reduction: Reduction,
    budget: int | None,
    rng: Generator,
    with_reference: bool = True,
) -> AuditReport:
    """In at most `budget` evaluations, which is None if the audit is off."""
    if task.target.weighed is None:
        return _not_audited(Severity.reliable, "The densities could not be audited")
    if budget is None:
        return _not_audited(Severity.reliable, "The audit is off")
    latent = LatentProblem(task.density, task.estimand.quantity, task.evaluator, budget)
    try:
        found = _gather(task, sampler, reduction, latent, rng, with_reference)
    except BatchesDiffer:
        raise
    except OutOfBudget:
        found = AuditReport(_starved(budget), needed=max(4 * budget, _FOR_QUADRATURE))
    except Refusal as refusal:  # the estimate stands, whatever happens where it did not look
        severity = Severity.doubtful if sampler.weighted_by else Severity.reliable
        found = _not_audited(
            severity, f"The audit could not finish ({str(refusal).splitlines()[0].split('. ')[0]})"
        )
    return replace(found, evaluations=latent.evaluations)


def _gather(
    task: Task,
    sampler: Sampler,
    reduction: Reduction,
    latent: LatentProblem,
    rng: Generator,
    with_reference: bool,
) -> AuditReport:
    if latent.left < 8:
        raise OutOfBudget
    if walk := task.target.walk:
        return _of_a_walk(tilted_paths(walk, latent, latent.left, rng))
    density = task.density
    if density.dim == 1 and (latent.left >= _FOR_QUADRATURE or density.kinds != ("continuous",)):
        return _on_a_line(task, sampler, reduction, latent)
    if has_limit_state(density, task.estimand.quantity):
        return by_scouts(task, reduction, latent, rng)
    claim = claim_of(task) if sampler.weighted_by else None
    found = (
        by_climbs(task, claim, reduction, latent, rng) if claim else _in_space(task, latent, rng)
    )
    is_cheap = task.evaluator.effort.refines and latent.left >= reference.PLANE_EVALUATIONS
    if not (with_reference and is_cheap and found.sample and _is_smooth_plane(task)):
        return found
    return replace(
        found, reference=reference.in_plane(density, found.sample, task.estimand, sampler, latent)
    )


def _of_a_walk(sample: WeightedSample) -> AuditReport:
    if not len(sample.points):
        return _not_audited(Severity.reliable, "The paths are too long to audit")
    summary = (
        f"{len(sample.points):,} paths under other tilts looked for paths that the draws missed. "
        "Those that no one tilt makes likely could still hide."
    )
    return AuditReport(Account(summary, _LOOKED_FOR[:3]), sample)


def _on_a_line(
    task: Task, sampler: Sampler, reduction: Reduction, latent: LatentProblem
) -> AuditReport:
    density, estimand = task.density, task.estimand
    record, proposal = reduction.summary.record, sampler.weighted_by

    def averaged(_: Array, reading: Reading) -> Array:
        return reading.log_f + estimand.log_averaged(reading.values, reading.log_size, record)

    marks = [proposal.landmarks(), np.array(proposal.support.interval)] if proposal else []
    integrands = [averaged, second_moment(estimand, record, proposal)]
    sample = quadrature_rule(density, latent, integrands, latent.left, *marks)
    if not len(sample.points):  # every integral diverges, and only the horizon is left
        return AuditReport(
            Account("A scan of the whole line found no finite integral.", _LOOKED_FOR),
            _at_horizon(sample),
        )
    assert sample.errors is not None
    fixed = sample if task.evaluator.effort.refines else replace(sample, cells=None)
    truth = reference.from_quadrature(fixed, estimand, sampler)
    if isinstance(estimand, Controlled) and truth.value is not None:  # whatever means were stated
        slip = by_quadrature(estimand, sample)[0] - estimand.means
        truth = replace(
            truth, value=truth.value + slip @ estimand.quantity.slopes, plain_variance=None
        )
    error = float(min(sample.errors[1], 1))
    could_hide = error * math.exp(
        min(estimand.log_offset(record) + np.nan_to_num(estimand.log_slope(record)), 700)
    )
    what = (
        f"The {len(sample.points):,} values were summed"
        if sample.is_listed
        else "The whole line was integrated"
    )
    rest = "" if sample.is_listed else " Only a needle between the points of its scan could hide."
    summary = f"{what}, to a relative error of {max(error, 1e-15):.0e}.{rest}"
    account = Account(summary, _LOOKED_FOR, could_hide if error < 1 and estimand.degree else None)
    found = AuditReport(account, sample, sample if _is_claimed(task) else None, reference=truth)
    return (
        _past_the_last_atoms(found, sample, task, reduction) if len(density.last_atoms()) else found
    )


def _past_the_last_atoms(
    found: AuditReport, sample: WeightedSample, task: Task, reduction: Reduction
) -> AuditReport:
    """What lies past the outermost atoms is taken to be many times what they hold themselves."""
    parts = sample.log_masses + sample.log_influence(task.estimand, reduction.summary.record)
    log_rest = log_sum(parts[np.isin(sample.points, task.density.last_atoms())]) + math.log(_PAST)
    if not log_rest < log_sum(parts) + math.log(reference.ACCURACY):
        found = replace(found, reference=reference.Reference())
    if not log_rest > reduction.log_error() + math.log(thresholds.BIAS):
        return found
    message = (
        "The least jumps of target.cdf that floats can show still move the estimate, so those past "
        "them would too. Use target=scipy with a discrete family, or ask for a quantile."
    )
    return replace(found, remarks=(remark(Severity.unreliable, "missed_mass", message),))


def _in_space(task: Task, latent: LatentProblem, rng: Generator) -> AuditReport:
    density, claimed, whole = task.density, _is_claimed(task), latent.left
    share = min(whole, 20_000 + 400 * density.dim) // (1 + claimed)
    sample = importance_sample(density, task.estimand, latent, share, rng)
    own = importance_sample(density, None, latent, share, rng) if claimed else None
    # Where the target can be drawn from, its mass needs no finding.
    least = 0 if density.distribution() else (_FOR_PEAKS + _FOR_EACH_COORDINATE * density.dim)
    if share < least or not sample.settled:
        return AuditReport(
            _starved(whole), sample, own, needed=max(4 * share, least) * (1 + claimed)
        )
    parts = sample.log_masses + sample.log_influence(task.estimand, sample.summary(task.estimand))
    effective = effective_size(np.nan_to_num(np.exp(parts - parts.max())))
    summary = (
        f"{latent.evaluations:,} points of its own, worth {effective:,.0f} from the ideal proposal, looked "
        "for mass that the draws missed. A peak whose slopes none of them landed on could still hide."
    )
    return AuditReport(Account(summary, _LOOKED_FOR), sample, own)


def _is_claimed(task: Task) -> bool:
    return task.density.normalized and task.density.log_mass is None


def _is_smooth_plane(task: Task) -> bool:
    """Two grids can agree by both missing a small step, so only formulas without any will do."""
    is_smooth = not (task.density.has_steps or task.estimand.quantity.has_steps)
    return task.density.kinds == ("continuous",) * 2 and is_smooth and task.estimand.degree > 0


def _at_horizon(sample: WeightedSample) -> WeightedSample:
    assert sample.tails is not None
    points, reading = sample.tails.points, sample.tails.reading.without_nan()
    return WeightedSample(
        points, reading, reading.log_f + np.log(np.gradient(points)), sample.tails
    )


def _starved(budget: int) -> Account:
    return Account(f"{budget:,} evaluations were too few to bound what could hide.", _LOOKED_FOR)


def _not_audited(severity: Severity, why: str) -> AuditReport:
    rests = f"{why}, so the verdict rests on the draws alone."
    note = remark(severity, "not_audited", f"{rests} They cannot show a region that they missed.")
    return AuditReport(Account(rests), remarks=(note,))
