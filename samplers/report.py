"""Puts a run's draws and evidence into its result."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from samplers.core.arrays import finite_or_none
from samplers.core.errors import Refusal, shorten
from samplers.core.result import NUMBERS, Result, Severity, remark
from samplers.diagnostics import efficiency
from samplers.diagnostics.report import AuditReport
from samplers.diagnostics.verdict import judge
from samplers.methods.base import Sampler
from samplers.methods.problem import Problem
from samplers.methods.reduction.state import Reduction
from samplers.plan import Plan

_SHARED = (  # by all the quantities of a run
    *(
        "ess",
        "n",
        "draws",
        "evaluations",
        "density_evaluations",
        "audit_evaluations",
        "model_calls",
    ),
    *("failed_calls", "seconds", "acceptance_rate", "log_bound"),
)


@dataclass(frozen=True)
class Cost:
    """Evaluations before the first draw, and seconds."""

    evaluations: int
    density_evaluations: int
    seconds: float


def report(
    problem: Problem,
    plan: Plan,
    sampler: Sampler,
    reduction: Reduction,
    audit_report: AuditReport,
    cost: Cost,
) -> Result:
    summary, truth, proposal = reduction.summary, audit_report.reference, problem.proposal
    remarks = [*(proposal.remarks if proposal else ()), *problem.evaluator.remarks()]
    if plan.rtol and not reduction.is_within(plan.rtol):
        cap, key = (plan.n, "n") if summary.n == plan.n else (plan.budget, "budget")
        message = f"The run reached {key}={cap:,} before rtol={plan.rtol:g} was met. Raise {key}."
        remarks.append(remark(Severity.reliable, "rtol_not_met", message))
    judgment = judge(problem, audit_report, sampler, reduction, *remarks)
    estimate, is_event = reduction.estimate(), problem.estimand.quantity.event
    error = finite_or_none(estimate.std_error)
    variance = None if error is None else finite_or_none(summary.n * np.float64(error) ** 2)
    if error and not variance:  # it underflows before the error does
        variance = None
    is_plain_sum = (
        not problem.method.sobol and reduction.kept.copies is None and not reduction.groups
    )
    plain = truth.plain_variance
    if plain is None and is_event and 0 < estimate.value < 1:
        plain = estimate.value * (1 - estimate.value)
    has_quadrature = audit_report.sample is not None and audit_report.sample.errors is not None
    if plain is None and not has_quadrature:  # which would have given it, if it were finite
        plain = finite_or_none(efficiency.plain_variance(reduction, problem.method.is_exact))
    has_variance = all(
        f.code not in ("infinite_variance", "support_gap") for f in judgment.findings
    )
    result = Result(
        problem=str(problem),
        method=problem.method.name,
        estimate=finite_or_none(estimate.value),
        std_error=error,
        ci_low=finite_or_none(estimate.low),
        ci_high=finite_or_none(estimate.high),
        reliability_index=finite_or_none(-special.ndtri(estimate.value)) if is_event else None,
        variance=variance,
        ess=summary.ess,
        estimand_ess=finite_or_none(efficiency.estimand_ess(reduction)),
        n=summary.n,
        draws=summary.candidates,
        evaluations=cost.evaluations + summary.evaluations,
        density_evaluations=cost.density_evaluations + summary.density_evaluations,
        audit_evaluations=audit_report.evaluations,
        model_calls=problem.evaluator.calls,
        failed_calls=problem.evaluator.failed,
        seconds=cost.seconds,
        acceptance_rate=summary.n / summary.candidates if sampler.rejects else None,
        log_bound=sampler.log_envelope if sampler.rejects else None,
        pareto_k=finite_or_none(judgment.pareto_k),
        reference=truth.value,
        exact_variance=truth.variance if is_plain_sum and has_variance else None,
        monte_carlo_variance=plain,
        verdict=judgment.verdict,
        findings=judgment.findings,
        audit=asdict(audit_report.account) | {"looked_for": list(audit_report.account.looked_for)},
        proposal=proposal.settings if proposal else None,
    )
    if result.work is None:
        return result
    error = result.work * efficiency.relative_work_error(reduction)
    return replace(result, work_error=finite_or_none(error))


def rows_of(
    problem: Problem, results: dict[int, Result], reduced: Sequence[Reduction | Refusal]
) -> dict[str, Result]:
    """The result of each of several quantities, by name. The first notes any other that is flagged."""
    some = next(iter(results.values()))
    spent = sum(each.audit_evaluations for each in results.values())
    rows = {}
    for index, row in enumerate(problem.rows):
        own = results.get(index) or _undefined(
            some, str(problem.of_row(index)), str(reduced[index])
        )
        rows[row.name] = replace(own, audit_evaluations=spent)
    first, *others = list(rows) or [""]
    if flagged := [name for name in others if rows[name].verdict != "reliable"]:
        message = f"This verdict is the first quantity's. Not reliable: {shorten(', '.join(flagged), 200)}."
        note = remark(Severity.reliable, "other_quantities", message)[1]
        rows[first] = replace(rows[first], findings=(*rows[first].findings, note))
    return rows


def _undefined(other: Result, problem: str, why: str) -> Result:
    """For a quantity that has no value at some draw. It shares only its costs with the `other`."""
    blank: dict[str, Any] = {
        name: None for name in NUMBERS if name not in _SHARED and getattr(other, name) is not None
    }
    finding = remark(Severity.unreliable, "undefined", why)[1]
    return replace(
        other, **blank, problem=problem, verdict="unreliable", findings=(finding,), audit=None
    )
