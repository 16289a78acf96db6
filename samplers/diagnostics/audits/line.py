"""The audit of a target of one variable: quadrature over the whole line, or a sum over its values."""

import math
from dataclasses import replace

import numpy as np

from samplers.adaptive.latent import Evaluation
from samplers.adaptive.samples.line import quadrature_rule
from samplers.adaptive.samples.weighted import WeightedSample, second_moment
from samplers.core.arrays import Array, log_sum
from samplers.core.result import Severity, remark
from samplers.diagnostics import reference, thresholds
from samplers.diagnostics.controls import by_quadrature
from samplers.diagnostics.report import LOOKED_FOR, Account, AuditReport, Inspection
from samplers.estimands.controlled import Controlled

FOR_QUADRATURE = 1000  # evaluations; with fewer, a line is audited as a space is
_PAST = 30  # what lies past the outermost atoms is taken to be so many times what they hold


def audit_line(run: Inspection) -> AuditReport:
    estimand, record, proposal = (
        run.task.estimand,
        run.reduction.summary.record,
        run.sampler.weighted_by,
    )

    def averaged(_: Array, at: Evaluation) -> Array:
        return at.log_f + estimand.log_averaged(at.values, at.log_size, record)

    marks = [proposal.landmarks(), np.array(proposal.support.interval)] if proposal else []
    rule = quadrature_rule(
        run.latent, [averaged, second_moment(estimand, record, proposal)], *marks
    )
    if not len(rule.points):  # every integral diverges, and only the scan is left
        account = Account("A scan of the whole line found no finite integral.", LOOKED_FOR)
        return AuditReport(account, _of_the_scan(rule))
    own = rule if run.is_normalized_on_trust else None
    report = AuditReport(_account(run, rule), rule, own, reference=_reference(run, rule))
    return _past_the_last_atoms(report, rule, run) if len(run.task.density.last_atoms()) else report


def _reference(run: Inspection, rule: WeightedSample) -> reference.Reference:
    estimand = run.task.estimand
    fixed = rule if run.task.evaluator.effort.refines else replace(rule, cells=None)
    truth = reference.from_quadrature(fixed, estimand, run.sampler)
    if not isinstance(estimand, Controlled) or truth.value is None:
        return truth
    slip = by_quadrature(estimand, rule)[0] - estimand.means  # whatever means were stated
    return replace(truth, value=truth.value + slip @ estimand.quantity.slopes, plain_variance=None)


def _account(run: Inspection, rule: WeightedSample) -> Account:
    assert rule.errors is not None
    estimand, record, error = (
        run.task.estimand,
        run.reduction.summary.record,
        float(min(rule.errors[1], 1)),
    )
    size = math.exp(
        min(estimand.log_offset(record) + np.nan_to_num(estimand.log_slope(record)), 700)
    )
    accuracy = f"to a relative error of {max(error, 1e-15):.0e}"
    summary = (
        f"The {len(rule.points):,} values were summed, {accuracy}."
        if rule.is_listed
        else f"The whole line was integrated, {accuracy}. Only a needle between the points of its scan "
        "could hide."
    )
    return Account(summary, LOOKED_FOR, error * size if error < 1 and estimand.degree else None)


def _past_the_last_atoms(report: AuditReport, rule: WeightedSample, run: Inspection) -> AuditReport:
    parts = rule.log_masses + rule.log_influence(run.task.estimand, run.reduction.summary.record)
    log_rest = log_sum(parts[np.isin(rule.points, run.task.density.last_atoms())]) + math.log(_PAST)
    if not log_rest < log_sum(parts) + math.log(reference.ACCURACY):
        report = replace(report, reference=reference.Reference())
    if not log_rest > run.reduction.log_error() + math.log(thresholds.BIAS):
        return report
    message = (
        "The least jumps of target.cdf that floats can show still move the estimate, so those past "
        "them would too. Use target=scipy with a discrete family, or ask for a quantile."
    )
    return replace(report, remarks=(remark(Severity.unreliable, "missed_mass", message),))


def _of_the_scan(rule: WeightedSample) -> WeightedSample:
    assert rule.tails is not None
    points, evaluation = rule.tails.points, rule.tails.evaluation.without_nan()
    return WeightedSample(
        points, evaluation, evaluation.log_f + np.log(np.gradient(points)), rule.tails
    )
