"""The leaderboard in the terminal, as CSV, and as a report that can be mailed."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from rich import box
from rich.table import Table

from pipeline import terminal
from pipeline.files import PLOTS, write_text
from pipeline.runs.owning import COMPARISON, CSV, REPORT
from pipeline.runs.work import cost_of
from pipeline.sweep.bayes import Comparison, Factor
from pipeline.sweep.leaderboard import Leaderboard
from pipeline.sweep.row import Row
from pipeline.terminal import Text
from samplers.views.rounding import brief, to_error, with_error
from samplers.views.text import sentence

_HEADINGS = (
    "rank",
    "run",
    "estimate",
    "cost",
    "work",
    "in seconds",
    "gain",
    "ESS",
    "accept",
    "verdict",
)
_FACTOR_HEADINGS = ("model", "log evidence", "log Bayes factor", "verdict")
_LEGEND = (
    "cost: model calls, or evaluations; work: squared standard error times cost, or times seconds; "
    "gain: over plain Monte Carlo"
)
_MOST_ILLUSTRATED = 60  # runs whose plots go into the report, which must stay small enough to mail


def cells(row: Row) -> list[str]:
    result = row.result
    error = None if result.verdict == "unreliable" else result.std_error
    estimate = (
        with_error(result.estimate, error)
        if error is not None
        else to_error(result.estimate, result.std_error)
    )
    numbers = (
        cost_of(result),
        row.work,
        row.work_in_seconds,
        row.gain,
        result.ess,
        result.acceptance_rate,
    )
    return [str(row.rank or ""), row.label, estimate, *map(brief, numbers), result.verdict]


def show(board: Leaderboard) -> None:
    out = terminal.console()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for heading in _HEADINGS:
        side: Any = "left" if heading in ("run", "verdict") else "right"
        table.add_column(
            heading,
            justify=side,
            overflow="fold",
            no_wrap=heading not in ("run", "estimate", "in seconds"),
        )
    for rows in board.problems.values():
        for row in rows:
            *plain, verdict = cells(row)
            table.add_row(*map(Text, plain), Text(verdict, terminal.VERDICT_COLORS[verdict]))
        table.add_section()
    if len(board.problems) == 1:
        out.print(Text(sentence(next(iter(board.problems))) + "\n", "bold"))
    if board.problems:
        if not out.is_terminal:
            out.width = 200
        out.print(table)
        out.print(Text(_LEGEND + "\n", "dim"))
    for comparison in board.comparisons:
        if comparison.factors:
            _show_factors(comparison)
    notes = [
        f"{row.label} is {row.result.verdict}: {row.result.findings[0].message}"
        for row in board.finished
        if row.result.verdict != "reliable"
    ]
    notes += [
        f"{row.label} {'failed' if row.record.status == 'failed' else 'was refused'}: {row.record.message}"
        for row in board.unfinished
    ]
    for note in (*notes, *board.disagreements()):
        out.print(Text(note + "\n"), soft_wrap=True)


def factor_cells(factor: Factor) -> list[str]:
    return [factor.row.label, cells(factor.row)[2], str(factor), factor.row.result.verdict]


def _show_factors(comparison: Comparison) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for heading in _FACTOR_HEADINGS:
        table.add_column(heading, justify="right" if "log" in heading else "left", overflow="fold")
    for factor in comparison.factors:
        *plain, verdict = factor_cells(factor)
        table.add_row(*map(Text, plain), Text(verdict, terminal.VERDICT_COLORS[verdict]))
    terminal.console().print(Text(f"Models of {comparison.data}\n", "bold"), table, "")


def write_csv(board: Leaderboard, folder: Path) -> None:
    rows = [{key: _inert(value) for key, value in row.items()} for row in board.table()]
    write_text(folder / CSV, pd.DataFrame(rows, dtype=object).to_csv(index=False))


def write_report(board: Leaderboard, folder: Path, winners: list[tuple[str, str | None]]) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(brief=brief, to_error=to_error, sentence=sentence)
    illustrated = board.finished[:_MOST_ILLUSTRATED]
    page = environment.get_template(REPORT).render(
        board=board,
        winners=winners,
        headings=_HEADINGS,
        legend=_LEGEND,
        cells=cells,
        factor_headings=_FACTOR_HEADINGS,
        factor_cells=factor_cells,
        comparison=_embedded(folder / COMPARISON),
        plots={
            row.record.uid: {name: _embedded(row.record.folder / f"{name}.png") for name in PLOTS}
            for row in illustrated
        },
    )
    write_text(folder / REPORT, page)


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value


def _embedded(path: Path) -> str | None:
    data = base64.b64encode(path.read_bytes()).decode() if path.is_file() else None
    return data and f"data:image/png;base64,{data}"
