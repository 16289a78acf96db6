"""Chooses how to audit a problem, by what its target can do, and with draws of the audit's own."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import Probe, Reading
from samplers.adaptive.samples.walks import survey_walk
from samplers.adaptive.samples.weighted import Survey, second_moment, survey_line, survey_space
from samplers.core.arrays import Array, effective_size, log_sum
from samplers.core.errors import Refusal
from samplers.core.result import Severity, remark
from samplers.diagnostics import reference, thresholds
from samplers.diagnostics.audits.event import by_scouts
from samplers.diagnostics.audits.posterior import by_climbs, claim_of
from samplers.diagnostics.controls import by_quadrature
from samplers.diagnostics.report import Account, Evidence
from samplers.estimands.controlled import Controlled
from samplers.methods.base import Sampler
from samplers.methods.reduction.state import Fold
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
    fold: Fold,
    budget: int | None,
    rng: Generator,
    with_reference: bool = True,
) -> Evidence:
    """In at most `budget` evaluations, which is None if the audit is off."""
    if task.target.weighed is None:
        return _not_audited(Severity.reliable, "The densities could not be audited")
    if budget is None:
        return _not_audited(Severity.reliable, "The audit is off")
    probe = Probe(task.density, task.estimand.quantity, task.door, budget)
    try:
        found = _gather(task, sampler, fold, probe, rng, with_reference)
    except BatchesDiffer:
        raise
    except OutOfBudget:
        found = Evidence(_starved(budget), needed=max(4 * budget, _FOR_QUADRATURE))
    except Refusal as refusal:  # the estimate stands, whatever happens where it did not look
        severity = Severity.doubtful if sampler.weighted_by else Severity.reliable
        found = _not_audited(
            severity, f"The audit could not finish ({str(refusal).splitlines()[0].split('. ')[0]})"
        )
    return replace(found, evaluations=probe.evaluations)


def _gather(
    task: Task, sampler: Sampler, fold: Fold, probe: Probe, rng: Generator, with_reference: bool
) -> Evidence:
    if probe.left < 8:
        raise OutOfBudget
    if walk := task.target.walk:
        return _of_a_walk(survey_walk(walk, probe, probe.left, rng))
    density = task.density
    if density.dim == 1 and (probe.left >= _FOR_QUADRATURE or density.kinds != ("continuous",)):
        return _on_a_line(task, sampler, fold, probe)
    if has_limit_state(density, task.estimand.quantity):
        return by_scouts(task, fold, probe, rng)
    claim = claim_of(task) if sampler.weighted_by else None
    found = by_climbs(task, claim, fold, probe, rng) if claim else _in_space(task, probe, rng)
    is_cheap = task.door.effort.refines and probe.left >= reference.PLANE_EVALUATIONS
    if not (with_reference and is_cheap and found.survey and _is_smooth_plane(task)):
        return found
    return replace(
        found, reference=reference.in_plane(density, found.survey, task.estimand, sampler, probe)
    )


def _of_a_walk(survey: Survey) -> Evidence:
    if not len(survey.points):
        return _not_audited(Severity.reliable, "The paths are too long to audit")
    summary = (
        f"{len(survey.points):,} paths under other tilts looked for paths that the draws missed. "
        "Those that no one tilt makes likely could still hide."
    )
    return Evidence(Account(summary, _LOOKED_FOR[:3]), survey)


def _on_a_line(task: Task, sampler: Sampler, fold: Fold, probe: Probe) -> Evidence:
    density, estimand = task.density, task.estimand
    record, proposal = fold.summary.record, sampler.weighted_by

    def averaged(_: Array, reading: Reading) -> Array:
        return reading.log_f + estimand.log_averaged(reading.values, reading.log_size, record)

    marks = [proposal.landmarks(), np.array(proposal.support.interval)] if proposal else []
    integrands = [averaged, second_moment(estimand, record, proposal)]
    survey = survey_line(density, probe, integrands, probe.left, *marks)
    if not len(survey.points):  # every integral diverges, and only the horizon is left
        return Evidence(
            Account("A scan of the whole line found no finite integral.", _LOOKED_FOR),
            _at_horizon(survey),
        )
    assert survey.errors is not None
    fixed = survey if task.door.effort.refines else replace(survey, cells=None)
    truth = reference.from_quadrature(fixed, estimand, sampler)
    if isinstance(estimand, Controlled) and truth.value is not None:  # whatever means were stated
        slip = by_quadrature(estimand, survey)[0] - estimand.means
        truth = replace(
            truth, value=truth.value + slip @ estimand.quantity.slopes, plain_variance=None
        )
    error = float(min(survey.errors[1], 1))
    could_hide = error * math.exp(
        min(estimand.log_offset(record) + np.nan_to_num(estimand.log_slope(record)), 700)
    )
    what = (
        f"The {len(survey.points):,} values were summed"
        if survey.is_listed
        else "The whole line was integrated"
    )
    rest = "" if survey.is_listed else " Only a needle between the points of its scan could hide."
    summary = f"{what}, to a relative error of {max(error, 1e-15):.0e}.{rest}"
    account = Account(summary, _LOOKED_FOR, could_hide if error < 1 and estimand.degree else None)
    found = Evidence(account, survey, survey if _is_claimed(task) else None, reference=truth)
    return _past_the_last_atoms(found, survey, task, fold) if len(density.last_atoms()) else found


def _past_the_last_atoms(found: Evidence, survey: Survey, task: Task, fold: Fold) -> Evidence:
    """What lies past the outermost atoms is taken to be many times what they hold themselves."""
    parts = survey.log_masses + survey.log_influence(task.estimand, fold.summary.record)
    log_rest = log_sum(parts[np.isin(survey.points, task.density.last_atoms())]) + math.log(_PAST)
    if not log_rest < log_sum(parts) + math.log(reference.ACCURACY):
        found = replace(found, reference=reference.Reference())
    if not log_rest > fold.log_error() + math.log(thresholds.BIAS):
        return found
    message = (
        "The least jumps of target.cdf that floats can show still move the estimate, so those past "
        "them would too. Use target=scipy with a discrete family, or ask for a quantile."
    )
    return replace(found, remarks=(remark(Severity.unreliable, "missed_mass", message),))


def _in_space(task: Task, probe: Probe, rng: Generator) -> Evidence:
    density, claimed, whole = task.density, _is_claimed(task), probe.left
    share = min(whole, 20_000 + 400 * density.dim) // (1 + claimed)
    survey = survey_space(density, task.estimand, probe, share, rng)
    own = survey_space(density, None, probe, share, rng) if claimed else None
    # Where the target can be drawn from, its mass needs no finding.
    least = 0 if density.distribution() else (_FOR_PEAKS + _FOR_EACH_COORDINATE * density.dim)
    if share < least or not survey.settled:
        return Evidence(_starved(whole), survey, own, needed=max(4 * share, least) * (1 + claimed))
    parts = survey.log_masses + survey.log_influence(task.estimand, survey.summary(task.estimand))
    effective = effective_size(np.nan_to_num(np.exp(parts - parts.max())))
    summary = (
        f"{probe.evaluations:,} points of its own, worth {effective:,.0f} from the ideal proposal, looked "
        "for mass that the draws missed. A peak whose slopes none of them landed on could still hide."
    )
    return Evidence(Account(summary, _LOOKED_FOR), survey, own)


def _is_claimed(task: Task) -> bool:
    return task.density.normalized and task.density.log_mass is None


def _is_smooth_plane(task: Task) -> bool:
    """Two grids can agree by both missing a small step, so only formulas without any will do."""
    is_smooth = not (task.density.has_steps or task.estimand.quantity.has_steps)
    return task.density.kinds == ("continuous",) * 2 and is_smooth and task.estimand.degree > 0


def _at_horizon(survey: Survey) -> Survey:
    assert survey.horizon is not None
    points, reading = survey.horizon.points, survey.horizon.reading.without_nan()
    return Survey(points, reading, reading.log_f + np.log(np.gradient(points)), survey.horizon)


def _starved(budget: int) -> Account:
    return Account(f"{budget:,} evaluations were too few to bound what could hide.", _LOOKED_FOR)


def _not_audited(severity: Severity, why: str) -> Evidence:
    rests = f"{why}, so the verdict rests on the draws alone."
    note = remark(severity, "not_audited", f"{rests} They cannot show a region that they missed.")
    return Evidence(Account(rests), remarks=(note,))
