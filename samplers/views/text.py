"""A finished run in words: a heading, labeled lines, and a table of a posterior's parameters."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from samplers.comparing.ranking import gain
from samplers.core.errors import shorten
from samplers.core.result import Finding, Result
from samplers.core.rounding import brief, of_log, roughly, to_error, with_error
from samplers.run import Outcome
from samplers.strategy import ProblemKind
from samplers.views.coordinates import about, by_share, chief_columns, is_summed_up, summary_of

_MOST_CAUSES, _LEAST_IMPORTANCE = 3, 0.05
_MOST_SLOPES = 50  # inputs
_POINTS = {"random": "", "sobol": ", with Sobol' points", "antithetic": ", in antithetic pairs"}
_MOST_PARAMETERS, _MOST_QUANTITIES, _MOST_FINDINGS = 12, 40, 8
_HEADINGS = {"mean": "mean", "sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}

Line = tuple[str, str]  # a label, which may be empty, and its text


class ParameterTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    left_out: int  # rows for which there was no room
    file: str = "summary.csv"  # which has them all


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def heading_of(outcome: Outcome) -> str:
    """The problem in words."""
    if len(rows := outcome.problem.rows) < 2:
        return sentence(outcome.result.problem)
    return f"{len(rows):,} quantities, the first of which is {outcome.result.problem}"


def how_made(outcome: Outcome) -> str:
    """The method and the proposal, in words."""
    method, proposal, reduction = outcome.problem.method, outcome.proposal, outcome.reduction
    how = f"by {method.name}" + (f" from {shorten(proposal, 130)}" if proposal else "")
    if not outcome.sampler.is_independent:  # the file alone decides this
        how += ", with weights" if reduction.kept.log_weights is not None else ", without weights"
    if (size := outcome.sampler.group_size()) > 1:
        how += f", resampled in groups of {size:,}"
    controls = ", ".join(str(each.formula) for each in reduction.estimand.controls)
    return shorten(
        how + _POINTS[method.points] + f", controlled by {controls}" * bool(controls), 200
    )


def lines_of(outcome: Outcome, seconds: float) -> Iterator[Line]:
    """All that is said of a run that took so many `seconds` in all."""
    result = outcome.result
    if outcome.rows:
        yield from _of_several(outcome, seconds)
        return
    yield from _the_answer(outcome)
    if reason := outcome.problem.reason:
        yield "method", f"{result.method}, chosen because {reason}"
    yield from _the_draws(outcome)
    yield "cost", _cost(result, seconds)
    if result.work and result.verdict == "reliable":
        times = gain(result.monte_carlo_variance, result.work) or 0
        less = f", {roughly(times, 2)} times less than plain Monte Carlo's" * (times >= 2)
        yield "work", with_error(result.work, result.work_error or None) + less
    if runs := result.replicates:
        line = (
            f"{runs['count']}, of which {runs['reliable']} reliable; spread {brief(runs['spread'])}"
        )
        if runs["coverage"] is not None:
            line += f", bias {brief(runs['bias'], 2)}, coverage {runs['coverage']:.0%}"
        yield "replicates", line
    if result.audit and result.audit["looked_for"]:
        yield "audit", result.audit["summary"]
    yield "verdict", result.verdict
    for finding in result.findings:
        yield "", f"{finding.code}: {finding.message}"


def tables_of(outcome: Outcome) -> list[ParameterTable]:
    """Those that follow its lines."""
    return [each for each in (_quantity_table(outcome), parameter_table(outcome)) if each]


def _of_several(outcome: Outcome, seconds: float) -> Iterator[Line]:
    """What all the quantities share, and what is wrong with any of them."""
    result = outcome.result
    if reason := outcome.problem.reason:
        yield "method", f"{result.method}, chosen because {reason}"
    yield "draws", f"{result.n:,}, which serve them all"
    yield "cost", _cost(result, seconds)
    if runs := result.replicates:
        yield "replicates", f"{runs['count']}. The table is that of the first"
    verdicts = Counter(each.verdict for each in outcome.rows.values())
    yield "verdicts", ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    names: dict[Finding, list[str]] = {}
    for name, own in sorted(outcome.rows.items(), key=lambda row: row[1].verdict == "reliable"):
        for finding in own.findings:
            if finding.code != "other_quantities":
                names.setdefault(finding, []).append(name)
    for finding, own_names in list(names.items())[:_MOST_FINDINGS]:
        yield "", f"{shorten(', '.join(own_names), 60)}: {finding.code}: {finding.message}"


def _quantity_table(outcome: Outcome) -> ParameterTable | None:
    """Where there is no room for all, flagged rows are shown before reliable ones."""
    if not (results := outcome.rows):
        return None
    shown = set(
        sorted(results, key=lambda name: results[name].verdict == "reliable")[:_MOST_QUANTITIES]
    )
    rows = [
        [shorten(name, 40), *_estimate_and_interval(each), each.verdict]
        for name, each in results.items()
        if name in shown
    ]
    headings = ["quantity", "estimate", "95% interval", "verdict"]
    return ParameterTable(headings, rows, len(results) - len(rows), "estimates.csv")


def _estimate_and_interval(result: Result) -> tuple[str, str]:
    error = result.std_error
    if result.verdict == "unreliable":
        return to_error(result.estimate, error), ""
    ends = (
        to_error(end, error if error is not None else result.ci_high)
        for end in (result.ci_low, result.ci_high)
    )
    return with_error(result.estimate, error), " to ".join(ends)


def parameter_table(outcome: Outcome) -> ParameterTable | None:
    """For a posterior. Each row is rounded to the place that its spread gives a meaning to."""
    if not is_summed_up(outcome):
        return None
    target, rows = outcome.problem.target, []
    with np.errstate(all="ignore"):
        summary = summary_of(outcome, chief_columns(target, _MOST_PARAMETERS))
    if not summary or not (is_known := np.isfinite(np.fmin(summary["mean"], summary["q50"]))).any():
        return None
    for j in np.flatnonzero(is_known):
        # A heavy tail swells the standard deviation, and must not round the quantiles away.
        nearer = np.fmin(
            summary["q50"][j] - summary["q05"][j], summary["q95"][j] - summary["q50"][j]
        )
        spread = np.fmin(summary["sd"][j], nearer or np.nan)
        units = {
            "mean": np.fmax(spread / 10, summary["mean_error"][j]),
            "sd": summary["sd"][j] / 10,
        }
        cells = (
            "" if np.isnan(x := summary[key][j]) else to_error(x, units.get(key, spread / 10))
            for key in _HEADINGS
        )
        rows.append([target.columns[j], *cells])
    return ParameterTable(["parameter", *_HEADINGS.values()], rows, len(target.columns) - len(rows))


def _the_answer(outcome: Outcome) -> Iterator[Line]:
    result, error = outcome.result, outcome.result.std_error
    if result.verdict == "unreliable":
        yield "estimate", f"{to_error(result.estimate, error)}, not to be trusted"
        yield "interval", "none that holds; see below"
    else:
        estimate, ends = _estimate_and_interval(result)
        yield "estimate", estimate
        yield "interval", f"{ends} ({'95%' if result.verdict == 'reliable' else 'may not hold'})"
        if _is_a_failure(outcome):
            yield "beta", f"{result.reliability_index:.3f}, the reliability index"
    for number, cause in enumerate(_causes(outcome)):
        yield "or" if number else "likeliest", cause
    if result.verdict != "unreliable" and (slopes := _slopes(outcome)):
        yield "sensitivity", f"of log P to a shift of one standard deviation: {slopes}"
    if result.reference is not None:
        yield "true value", f"{result.reference:.8g}"


def _slopes(outcome: Outcome) -> str:
    """For the inputs that matter most, if they are few enough for that to be quick."""
    names = outcome.problem.target.columns
    if not (_is_a_failure(outcome) and 1 < len(names) <= _MOST_SLOPES):
        return ""
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num((summary_of(outcome) or {}).get("sensitivity_to_mean", np.zeros(1)))
    chief = np.argsort(-np.abs(slopes), kind="stable")[:_MOST_CAUSES]
    return ", ".join(f"{names[j]} {slopes[j]:+.1f}" for j in chief if abs(slopes[j]) >= 0.05)


def _is_a_failure(outcome: Outcome) -> bool:
    """Whether it is an unlikely event of named inputs or of a model, as an engineer would pose."""
    problem = outcome.problem
    has_inputs = problem.target.names or problem.estimand.quantity.model
    is_event = outcome.prepared.strategy.kind is ProblemKind.EVENT
    return bool(is_event and has_inputs and (outcome.result.reliability_index or 0) > 0)


def _the_draws(outcome: Outcome) -> Iterator[Line]:
    result, reduction = outcome.result, outcome.reduction
    if result.variance is not None:
        exact = (
            "" if result.exact_variance is None else f" (exactly {brief(result.exact_variance)})"
        )
        yield "variance", f"{brief(result.variance)} for one draw{exact}"
    if reduction.is_aimed:  # the weights' ESS says nothing of draws that are aimed at a tail
        yield "ESS", f"{brief(result.estimand_ess)} of {result.n:,} draws, for this estimand"
    else:
        yield "ESS", f"{brief(result.ess)} of {result.n:,} draws"
    if result.acceptance_rate is not None:
        rate = f"{result.acceptance_rate:.4g} of {result.draws:,} candidates"
        if outcome.problem.method.needs_bound and result.log_bound is not None:
            rate += f", under M = {of_log(result.log_bound)}"
        yield "acceptance", rate


def _cost(result: Result, seconds: float) -> str:
    if not result.model_calls:
        audit = f", and {result.audit_evaluations:,} to audit" * bool(result.audit_evaluations)
        return f"{result.evaluations:,} evaluations in {result.seconds:.2f} s{audit}"
    calls = (result.replicates or {}).get("model_calls", result.model_calls)
    failed = f"; {result.failed_calls:,} failed" * bool(result.failed_calls)
    where = " in the first replicate" * bool(failed and result.replicates)
    return f"{calls:,} model calls in {seconds:,.1f} s, for all stages{failed}{where}"


def _causes(outcome: Outcome) -> Iterator[str]:
    """For each way to fail, its name and share, and the inputs that matter most at their likeliest values."""
    names = outcome.problem.target.columns
    modes = by_share(outcome) if len(names) > 1 else []
    count = max((each.among for each in modes), default=0)
    shown = modes[: _MOST_CAUSES + (count == _MOST_CAUSES + 1)]
    for mode in shown:
        chief = np.argsort(-np.nan_to_num(mode.importance), kind="stable")[:_MOST_CAUSES]
        chief = chief[mode.importance[chief] >= _LEAST_IMPORTANCE]
        shares = [f"{mode.importance[j]:.0%}" for j in chief]
        shares[:1] = [f"importance {each}" for each in shares[:1]]
        listed = ", ".join(
            f"{names[j]} = {mode.point[j]:.4g} ({share})"
            for j, share in zip(chief, shares, strict=True)
        )
        heading = f"{mode.heading}: " * bool(mode.heading)
        rough = " (the likeliest draw, so only roughly)" * mode.is_rough
        yield f"{heading}{listed or 'many inputs together'}, {mode.distance:.2f} deviations out{rough}"
    if count > len(shown) + 1:
        rest = about(1 - sum(each.share or 0 for each in shown))
        yield f"{count - len(shown):,} more ways, with {rest} of the failures"
