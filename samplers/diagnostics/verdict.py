"""Turns a run's draws and evidence into findings and a verdict."""

from dataclasses import dataclass

from samplers.adaptive.families.subspace import Subspace
from samplers.core.result import Finding, Remark, Severity, remark
from samplers.diagnostics import claims
from samplers.diagnostics.controls import wrong_means
from samplers.diagnostics.coverage import Coverage, false_claim
from samplers.diagnostics.draws import from_draws, from_order, from_tail, is_constant, tail_index
from samplers.diagnostics.failures import failing_points
from samplers.diagnostics.remedy import remedy_for
from samplers.diagnostics.report import AuditReport
from samplers.diagnostics.share import how_to_afford
from samplers.methods.base import Sampler
from samplers.methods.problem import Problem
from samplers.methods.reduction.state import Reduction


@dataclass(frozen=True)
class Judgment:
    verdict: str
    findings: tuple[Finding, ...]
    pareto_k: float | None


def judge(
    problem: Problem,
    audit_report: AuditReport,
    sampler: Sampler,
    reduction: Reduction,
    *given: Remark,
) -> Judgment:
    remedy, k, sample = remedy_for(problem), tail_index(reduction), audit_report.sample
    audit = sample and Coverage(sample, sampler, reduction)
    remarks = [
        *given,
        *audit_report.remarks,
        *sampler.remarks(reduction.summary.n, reduction.summary.cut_off),
    ]
    remarks += [
        *claims.of_the_sources(problem, reduction),
        *claims.of_the_weights(problem, reduction),
    ]
    remarks += wrong_means(sample, sampler, reduction)
    if audit_report.of_density:
        remarks += false_claim(audit_report.of_density, reduction)
    if sample and audit:
        remarks += [*audit.remarks(remedy), *failing_points(sample, reduction)]
    if not (_has_bounded_terms(problem, bool(audit)) or (audit and audit.overrules_tail())):
        remarks += from_tail(reduction, k)
    # Under rejection the candidates that were turned away have terms too, of zero.
    can_confirm = not (sampler.rejects and not reduction.estimand.ratio) and is_constant(reduction)
    more = (
        f"{'Make more draws' if problem.evaluator.budget is None else 'Raise budget'}, or {remedy}"
    )
    remarks += from_draws(
        reduction, more, bool(audit and can_confirm and audit.confirms_constant())
    )
    if not sampler.is_independent:
        remarks += from_order(reduction)
    if audit_report.needed:
        message = (
            "The audit had too few evaluations to bound what the draws may have missed. "
            f"Use {how_to_afford(problem, audit_report.needed)}."
        )
        remarks.append(remark(Severity.doubtful, "audit_starved", message))
    if not any(severity for severity, _ in remarks):
        remarks += claims.of_the_reference(audit_report.reference, reduction)
    remarks.sort(key=lambda each: -each[0])
    findings = {
        finding.code: finding for _, finding in reversed(remarks)
    }  # the gravest of each kind
    gravest = remarks[0][0] if remarks else Severity.reliable
    return Judgment(gravest.name, tuple(f for _, f in remarks if findings[f.code] is f), k)


def _has_bounded_terms(problem: Problem, is_audited: bool) -> bool:
    """A fit for an event has a unit normal on each part, under which the terms there are bounded.

    One read from a file may be another event's, so it needs the audit's word.
    """
    if problem.proposal is None or problem.estimand.ratio:
        return False
    is_saved = isinstance(getattr(problem.drawn, "shape", None), Subspace)
    return bool(problem.proposal.claims) or (is_saved and is_audited)
