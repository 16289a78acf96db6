"""Gathers the evidence on a run into findings and a verdict."""

from dataclasses import dataclass, field, replace

import numpy as np

from samplers.basics.arrays import Array
from samplers.basics.errors import Refusal
from samplers.basics.result import Finding, Remark, Severity, remark
from samplers.diagnostics import reference
from samplers.diagnostics.audit import Audit, false_claim
from samplers.diagnostics.draws import from_draws, from_order, from_tail, is_constant, tail_index
from samplers.diagnostics.reference import Reference
from samplers.diagnostics.remedy import remedy_for
from samplers.fold import Fold
from samplers.methods.base import Sampler
from samplers.methods.problem import Problem
from samplers.model.batching import BatchesDiffer
from samplers.space.probe import Probe, Reading
from samplers.surveys.survey import Survey, second_moment, survey_line, survey_space
from samplers.surveys.walks import survey_walk


@dataclass(frozen=True)
class Evidence:
    """What the audit learned of a set-up. It is gathered once, and serves every replicate."""

    survey: Survey | None = None
    of_density: Survey | None = None  # where the target is normalized on the user's word
    remarks: tuple[Remark, ...] = ()
    reference: Reference = field(default_factory=Reference)
    evaluations: int = 0


@dataclass(frozen=True)
class Judgment:
    verdict: str
    findings: tuple[Finding, ...]
    pareto_k: float | None


def gather(problem: Problem, sampler: Sampler, fold: Fold, budget: int) -> Evidence:
    """Survey the problem in at most `budget` evaluations."""
    target = problem.target
    if budget == 0 or target.weighed is None:
        why = "The audit is off" if target.weighed else "The densities could not be audited"
        return Evidence(remarks=(_not_audited(Severity.reliable, why),))

    probe = Probe(problem.density, problem.estimand.quantity, problem.door, budget)
    try:
        found = _gather(problem, sampler, fold, probe, budget)
    except BatchesDiffer:
        raise
    except Refusal as refusal:  # the estimate stands, whatever happens where it did not look
        severity = Severity.doubtful if sampler.weighted_by else Severity.reliable
        why = f"The audit could not finish ({str(refusal).splitlines()[0].split('. ')[0]})"
        found = Evidence(remarks=(_not_audited(severity, why),))
    return replace(found, evaluations=probe.evaluations)


def judge(
    problem: Problem, evidence: Evidence, sampler: Sampler, fold: Fold, *given: Remark
) -> Judgment:
    remedy = remedy_for(problem)
    k, survey = tail_index(fold), evidence.survey
    audit = survey and Audit(survey, sampler, fold)
    remarks = [*given, *evidence.remarks, *sampler.remarks(fold.summary.n, fold.summary.cut_off)]
    if evidence.of_density:
        remarks += false_claim(evidence.of_density, fold)
    if audit:
        remarks += audit.remarks(remedy)
    if not (audit and audit.overrules_tail()):
        remarks += from_tail(fold, k)
    # Under rejection the candidates that were turned away have terms too, of zero.
    can_confirm = not (sampler.rejects and not fold.estimand.ratio) and is_constant(fold)
    remarks += from_draws(fold, remedy, bool(audit and can_confirm and audit.confirms_constant()))
    if not sampler.is_independent:
        remarks += from_order(fold)
    remarks.sort(key=lambda each: -each[0])
    gravest = remarks[0][0] if remarks else Severity.reliable
    return Judgment(gravest.name, tuple(finding for _, finding in remarks), k)


def _gather(problem: Problem, sampler: Sampler, fold: Fold, probe: Probe, budget: int) -> Evidence:
    rng = np.random.default_rng(0)  # a survey belongs to the set-up, and not to a seed
    target, density, estimand = problem.target, problem.density, problem.estimand
    if target.walk:
        walks = survey_walk(target.walk, probe, budget, rng)
        return Evidence(walks if len(walks.points) else None)
    claimed = density.normalized and density.log_mass is None
    if density.dim == 1:
        record, proposal = fold.summary.record, sampler.weighted_by

        def averaged(_: Array, reading: Reading) -> Array:
            return reading.log_f + estimand.log_averaged(reading.values, reading.log_size, record)

        marks = [proposal.landmarks(), np.array(proposal.support.interval)] if proposal else []
        integrands = [averaged, second_moment(estimand, record, proposal)]
        survey = survey_line(density, probe, integrands, budget, *marks)
        if not len(survey.points):  # every integral diverges, and only the horizon is left
            return Evidence(_with_horizon_points(survey))
        fixed = survey if problem.door.effort.refines else replace(survey, cells=None)
        truth = reference.from_quadrature(fixed, estimand, sampler)
        return Evidence(survey, survey if claimed else None, reference=truth)

    share = min(budget, 20_000 + 400 * density.dim) // (1 + claimed)
    survey = survey_space(density, estimand, probe, share, rng)
    own = survey_space(density, None, probe, share, rng) if claimed else None
    is_cheap = (
        problem.door.effort.refines
        and _is_smooth_plane(problem)
        and budget - probe.evaluations >= reference.PLANE_EVALUATIONS
    )
    truth = (
        reference.in_plane(density, survey, estimand, sampler, probe) if is_cheap else Reference()
    )
    return Evidence(survey, own, reference=truth)


def _is_smooth_plane(problem: Problem) -> bool:
    """Two grids can agree by both missing a small step, so only formulas without any will do."""
    is_smooth = not (problem.density.has_steps or problem.estimand.quantity.has_steps)
    return (
        problem.density.kinds == ("continuous",) * 2 and is_smooth and problem.estimand.degree > 0
    )


def _with_horizon_points(survey: Survey) -> Survey:
    assert survey.horizon is not None
    points, reading = survey.horizon.points, survey.horizon.reading.without_nan()
    return Survey(points, reading, reading.log_f + np.log(np.gradient(points)), survey.horizon)


def _not_audited(severity: Severity, why: str) -> Remark:
    return remark(
        severity,
        "not_audited",
        f"{why}, so the verdict rests on the draws alone. They cannot show a region that they missed.",
    )
