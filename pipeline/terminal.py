"""What a person sees. Users' text goes in as `Text`, so that none of it is read as markup."""

import contextlib
import os
import shlex
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.padding import Padding
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from pipeline.rounding import brief, to_error, with_error
from samplers import Result
from samplers.basics.errors import shorten

if TYPE_CHECKING:
    from samplers.run import Outcome

Advance = Callable[[str, int, int], None]  # what is being done, how much so far, and of how much

VERDICT_COLORS = {"reliable": "green", "doubtful": "yellow", "unreliable": "red"}
_LABEL_WIDTH = 11
_QUIET_SECONDS = 0.7  # a run that is over this soon shows no bar


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Nobody reads on, as after `| head`. Rich would exit, with the run's files still unwritten."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def console(stderr: bool = False) -> Console:
    shown = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not shown.is_terminal and "COLUMNS" not in os.environ:
        shown.width = 100
    return shown


def warn(message: str) -> None:
    console(stderr=True).print(Text(f"Warning: {message}", "yellow"), soft_wrap=True)


@contextlib.contextmanager
def may_fail(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the result is safe, and no fault in an extra may take it away
        warn(f"{what}: {type(error).__name__}: {shorten(error, 200)}. The result is kept.")


def show_line(label: str, text: str) -> None:
    """A line that is never wrapped, so that a path or a link in it can be copied."""
    console().print(Text.assemble((f"  {label:<{_LABEL_WIDTH}} ", "dim"), text), soft_wrap=True)


def show_folder(folder: Path) -> None:
    show_line("files", str(near(folder)))


def near(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def how_to_resume(folder: Path) -> str:
    return f"Go on with: python -m pipeline resume {shlex.quote(str(near(folder)))}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


@contextlib.contextmanager
def progress(wanted: bool) -> Iterator[Advance]:
    """A bar on standard error, if that is a terminal and the work takes a while."""
    errors = console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar, due = Progress(*columns, console=errors, transient=True), time.monotonic() + _QUIET_SECONDS
    task, is_shown = bar.add_task(""), wanted and errors.is_terminal

    def advance(what: str, done: int, total: int) -> None:
        if is_shown and time.monotonic() > due:
            bar.update(task, description=what, completed=done, total=total)
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def show_result(outcome: "Outcome", seconds: float) -> None:
    result, out = outcome.result, console()
    proposal = outcome.proposal
    how = f"by {outcome.problem.method.name}" + (f" from {proposal}" if proposal else "")
    if not outcome.sampler.is_independent:  # the file alone decides this
        how += (
            ", with weights" if outcome.fold.kept.log_weights is not None else ", without weights"
        )
    out.print(Text(shorten(sentence(result.problem), 300), "bold"))
    out.print(
        Text(shorten(how + ", with Sobol' points" * outcome.problem.method.sobol, 200) + "\n")
    )
    rows = Table.grid(padding=(0, 1))
    rows.add_column(style="dim", width=_LABEL_WIDTH)
    for label, text in _rows(result, seconds, _carried_by(outcome)):
        rows.add_row(label, text)
    with out.capture() as captured:
        out.print(Padding(rows, (0, 0, 0, 2), expand=False))
    for line in (*captured.get().splitlines(), ""):
        out.print(Text.from_ansi(line.rstrip()), soft_wrap=True)


def _cost(result: Result, seconds: float) -> str:
    if not result.model_calls:
        audit = f", and {result.audit_evaluations:,} to audit" * bool(result.audit_evaluations)
        return f"{result.evaluations:,} evaluations in {result.seconds:.2f} s{audit}"
    calls = (result.replicates or {}).get("model_calls", result.model_calls)
    failed = f"; {result.failed_calls:,} failed" * bool(result.failed_calls)
    where = " in the first replicate" * bool(failed and result.replicates)
    return f"{calls:,} model calls in {seconds:,.1f} s, for all stages{failed}{where}"


def _carried_by(outcome: "Outcome") -> tuple[str, str]:
    """The weights' ESS says nothing of draws that are aimed at a tail or an integrand."""
    import numpy as np  # which --help and a refusal do not wait for

    from samplers.basics.arrays import effective_size

    result, fold = outcome.result, outcome.fold
    estimand = fold.estimand
    if fold.kept.log_weights is None or estimand.ratio or estimand.quantity.is_constant:
        return "ESS", f"{brief(result.ess)} of {result.n:,} draws"
    terms = np.abs(fold.kept.terms(estimand, fold.summary.record)[0])
    effective = effective_size(terms / (terms.max() or 1)) * result.n / len(terms)
    return "draws", f"{result.n:,}, worth {brief(effective)} equal terms"


def _rows(
    result: Result, seconds: float, carried_by: tuple[str, str]
) -> Iterator[tuple[str, Text]]:
    error = result.std_error
    scale = error if error is not None else result.ci_high
    ends = f"{to_error(result.ci_low, scale)} to {to_error(result.ci_high, scale)}"
    if result.verdict == "unreliable":
        yield "estimate", Text(f"{to_error(result.estimate, error)}, not to be trusted", "bold")
        yield "interval", Text("none that holds; see below")
    else:
        yield "estimate", Text(with_error(result.estimate, error), "bold")
        yield (
            "interval",
            Text(f"{ends} ({'95%' if result.verdict == 'reliable' else 'may not hold'})"),
        )
    if result.reliability_index is not None and result.verdict != "unreliable":
        yield "reliability", Text(f"index {result.reliability_index:.3f}")
    if result.reference is not None:
        yield "true value", Text(f"{result.reference:.8g}")
    if result.variance is not None:
        exact = (
            "" if result.exact_variance is None else f" (exactly {brief(result.exact_variance)})"
        )
        yield "variance", Text(f"{brief(result.variance)} for one draw{exact}")
    yield carried_by[0], Text(carried_by[1])
    if result.acceptance_rate is not None:
        yield "acceptance", Text(f"{result.acceptance_rate:.4g} of {result.draws:,} candidates")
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
