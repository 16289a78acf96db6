"""A finished run in the terminal."""

from collections.abc import Iterator

import numpy as np
import rich.text
from rich.padding import Padding
from rich.table import Table

from pipeline.terminal import LABEL_WIDTH, VERDICT_COLORS, Text, console, sentence
from samplers import Result
from samplers.core.arrays import Array, effective_size
from samplers.core.errors import shorten
from samplers.run import Outcome
from samplers.views.coordinates import chief_columns, is_summed_up, summary_of, ways_to_fail
from samplers.views.rounding import brief, of_log, to_error, with_error

_MOST_CAUSES, _LEAST_IMPORTANCE = 3, 0.05
_POINTS = {"random": "", "sobol": ", with Sobol' points", "antithetic": ", in antithetic pairs"}
_MOST_PARAMETERS = 12
_HEADINGS = {"mean": "mean", "sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}


def how_made(outcome: Outcome) -> str:
    """The method and the proposal, in words."""
    method, proposal, fold = outcome.problem.method, outcome.proposal, outcome.fold
    how = f"by {method.name}" + (f" from {shorten(proposal, 130)}" if proposal else "")
    if not outcome.sampler.is_independent:  # the file alone decides this
        how += ", with weights" if fold.kept.log_weights is not None else ", without weights"
    if (size := outcome.sampler.group_size()) > 1:
        how += f", resampled in groups of {size:,}"
    controls = ", ".join(str(each.formula) for each in fold.estimand.controls)
    return shorten(
        how + _POINTS[method.points] + f", controlled by {controls}" * bool(controls), 200
    )


def show_result(outcome: Outcome, seconds: float) -> None:
    out = console()
    out.print(Text(shorten(sentence(outcome.result.problem), 300), "bold"))
    out.print(Text(how_made(outcome) + "\n"))
    rows = Table.grid(padding=(0, 1))
    rows.add_column(style="dim", width=LABEL_WIDTH)
    for label, text in _rows(outcome, seconds):
        rows.add_row(label, text)
    _show_indented(rows)
    if is_summed_up(outcome):
        with np.errstate(all="ignore"):
            summary = summary_of(outcome, chief_columns(outcome.problem.target, _MOST_PARAMETERS))
        if summary and np.isfinite(summary["mean"]).any():
            _show_indented(_parameters(outcome.problem.target.columns, summary))


def _show_indented(table: Table) -> None:
    out = console()
    with out.capture() as captured:
        out.print(Padding(table, (0, 0, 0, 2), expand=False))
    for line in (*captured.get().splitlines(), ""):
        out.print(rich.text.Text.from_ansi(line.rstrip()), soft_wrap=True)


def _parameters(names: tuple[str, ...], summary: dict[str, Array]) -> Table:
    """Each to the place that its spread gives a meaning to."""
    table = Table(box=None, padding=(0, 2, 0, 0), header_style="dim")
    table.add_column("parameter", overflow="fold")
    for heading in _HEADINGS.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for j in np.flatnonzero(np.isfinite(summary["mean"])):
        unit = max(summary["sd"][j] / 10, summary["mean_error"][j])
        numbers = [summary[key][j] for key in _HEADINGS]
        table.add_row(Text(names[j]), *("" if np.isnan(x) else to_error(x, unit) for x in numbers))
    if more := len(names) - table.row_count:
        table.caption, table.caption_justify = f"and {more:,} more in summary.csv", "left"
    return table


def _cost(result: Result, seconds: float) -> str:
    if not result.model_calls:
        audit = f", and {result.audit_evaluations:,} to audit" * bool(result.audit_evaluations)
        return f"{result.evaluations:,} evaluations in {result.seconds:.2f} s{audit}"
    calls = (result.replicates or {}).get("model_calls", result.model_calls)
    failed = f"; {result.failed_calls:,} failed" * bool(result.failed_calls)
    where = " in the first replicate" * bool(failed and result.replicates)
    return f"{calls:,} model calls in {seconds:,.1f} s, for all stages{failed}{where}"


def _carried_by(outcome: Outcome) -> tuple[str, str]:
    """The weights' ESS says nothing of draws that are aimed at a tail or an integrand."""

    result, fold = outcome.result, outcome.fold
    if not fold.is_aimed:
        return "ESS", f"{brief(result.ess)} of {result.n:,} draws"
    terms = np.abs(fold.kept.terms(fold.estimand, fold.summary.record)[0])
    effective = effective_size(terms / (terms.max() or 1)) * result.n / len(terms)
    return "draws", f"{result.n:,}, worth {brief(effective)} equal terms"


def _causes(outcome: Outcome) -> Iterator[str]:
    """For each way in which an event comes about, the inputs that matter most and their likeliest values."""
    names = outcome.problem.target.columns
    for way in ways_to_fail(outcome)[:_MOST_CAUSES] if len(names) > 1 else ():
        chief = np.argsort(-np.nan_to_num(way.importance), kind="stable")[:_MOST_CAUSES]
        chief = chief[way.importance[chief] >= _LEAST_IMPORTANCE]
        shares = [f"{way.importance[j]:.0%}" for j in chief]
        shares[:1] = [f"importance {each}" for each in shares[:1]]
        listed = ", ".join(
            f"{names[j]} = {way.point[j]:.4g} ({share})"
            for j, share in zip(chief, shares, strict=True)
        )
        if way.distance > 0:
            yield f"{listed or 'many inputs together'}, {way.distance:.2f} deviations out"


def _rows(outcome: Outcome, seconds: float) -> Iterator[tuple[str, Text]]:
    result, carried_by = outcome.result, _carried_by(outcome)
    error = result.std_error
    scale = error if error is not None else result.ci_high
    ends = f"{to_error(result.ci_low, scale)} to {to_error(result.ci_high, scale)}"
    if reason := outcome.problem.reason:
        yield "method", Text(f"{result.method}, chosen because {reason}")
    if result.verdict == "unreliable":
        yield "estimate", Text(f"{to_error(result.estimate, error)}, not to be trusted", "bold")
        yield "interval", Text("none that holds; see below")
    else:
        yield "estimate", Text(with_error(result.estimate, error), "bold")
        yield (
            "interval",
            Text(f"{ends} ({'95%' if result.verdict == 'reliable' else 'may not hold'})"),
        )
    density = outcome.problem.target.density
    is_risk = result.reliability_index is not None and not (density and density.prior)
    if is_risk and result.verdict != "unreliable":
        yield "reliability", Text(f"index {result.reliability_index:.3f}")
    for number, cause in enumerate(_causes(outcome)):
        yield "or at" if number else "likeliest", Text(cause)
    if result.reference is not None:
        yield "true value", Text(f"{result.reference:.8g}")
    if result.variance is not None:
        exact = (
            "" if result.exact_variance is None else f" (exactly {brief(result.exact_variance)})"
        )
        yield "variance", Text(f"{brief(result.variance)} for one draw{exact}")
    yield carried_by[0], Text(carried_by[1])
    if result.acceptance_rate is not None:
        rate = f"{result.acceptance_rate:.4g} of {result.draws:,} candidates"
        if outcome.problem.method.needs_bound and result.log_bound is not None:
            rate += f", under M = {of_log(result.log_bound)}"
        yield "acceptance", Text(rate)
    yield "cost", Text(_cost(result, seconds))
    if runs := result.replicates:
        line = (
            f"{runs['count']}, of which {runs['reliable']} reliable; spread {brief(runs['spread'])}"
        )
        if runs["coverage"] is not None:
            line += f", bias {brief(runs['bias'], 2)}, coverage {runs['coverage']:.0%}"
        yield "replicates", Text(line)
    if result.audit and result.audit["looked_for"]:
        yield "audit", Text(result.audit["summary"])
    yield "verdict", Text(result.verdict, f"bold {VERDICT_COLORS[result.verdict]}")
    for finding in result.findings:
        yield "", Text(f"{finding.code}: {finding.message}")
