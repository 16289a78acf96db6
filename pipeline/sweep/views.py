"""The leaderboard in the terminal, as CSV, and as a report that can be mailed."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from rich import box
from rich.table import Table

from pipeline import terminal
from pipeline.files import CURVE, PLOTS, for_a_sheet, write_text
from pipeline.runs.owning import COMPARISON, CSV, PROPOSALS, REPORT
from pipeline.sweep.bayes import Comparison, Factor
from pipeline.sweep.leaderboard import Leaderboard
from pipeline.sweep.row import Row
from pipeline.terminal import Text
from samplers.core.errors import inert, shorten
from samplers.core.rounding import brief, to_error
from samplers.views.leaderboard import (
    LEGEND,
    TEXT_COLUMNS,
    cells,
    estimate_of,
    reason,
    reasons,
)
from samplers.views.text import sentence

_FACTOR_HEADINGS = ("model", "log evidence", "log Bayes factor", "verdict")
_MOST_ILLUSTRATED = 60  # runs whose plots go into the report, which must stay small enough to mail


def table_of(board: Leaderboard, rows: list[Row]) -> list[dict[str, str]]:
    """The cells of each row by heading, without the columns that are empty in all."""
    found, methods = [], {row.result.method for row in rows if not row.record.is_baseline}
    for row in rows:
        assert row.standing is not None
        own = cells(board.rankings[row.problem], row.standing)
        run = row.words("proposal", *["method"] * row.record.is_baseline)
        own["proposal"] = "plain Monte Carlo" if row.record.is_baseline else own["proposal"]
        method = row.result.method or "" if len(methods) > 1 and "method" not in row.swept else ""
        found.append({"rank": own["rank"], "run": run, "method": method} | own)
    headings = [key for key in found[0] if any(each[key] for each in found)]
    return [{key: each[key] for key in headings} for each in found]


def show(board: Leaderboard) -> None:
    out = terminal.console()
    if len(board.problems) == 1:
        out.print(Text(sentence(next(iter(board.problems))) + "\n", "bold"))
    if board.problems:
        if not out.is_terminal:
            out.width = 200
        out.print(_as_table(board, out.width))
        out.print(Text(LEGEND + "\n", "dim"))
    for comparison in board.comparisons:
        if comparison.factors:
            _show_factors(comparison)
    for paragraph in filter(None, ("\n".join(_reasons(board)), *_notes(board), *board.caveats())):
        out.print(Text(paragraph + "\n"), soft_wrap=True)


def _as_table(board: Leaderboard, width: int) -> Table:
    """In a narrow terminal it leaves out the columns that the others imply."""
    lines = table_of(board, board.finished)
    headings = list(lines[0])
    for spare in ("gain", "work"):
        needs = (max(len(key), *(len(line[key]) for line in lines)) for key in headings)
        if sum(min(need, 28) + 2 for need in needs) > width and "ratio" in headings:
            headings = [key for key in headings if key != spare]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for heading in headings:
        side: Any = "left" if heading in TEXT_COLUMNS else "right"
        table.add_column(
            heading, justify=side, overflow="fold", no_wrap=heading not in ("run", "proposal")
        )
    for row, line in zip(board.finished, lines, strict=True):
        styles = {"verdict": terminal.VERDICT_COLORS[row.result.verdict]}
        table.add_row(
            *(Text(shorten(line[key], 70), styles.get(key, "")) for key in headings),
            end_section=row is board.problems[row.problem][-1]
            and board.rankings[row.problem].is_a_contest,
        )
    return table


def _reasons(board: Leaderboard) -> Iterator[str]:
    """Why each ranked run stands where it does, if they all answer one question."""
    if len(board.rankings) == 1 and (ranking := next(iter(board.rankings.values()))).is_a_contest:
        yield from reasons(ranking)


def _notes(board: Leaderboard) -> Iterator[str]:
    for row in board.finished:
        if row.result.verdict != "reliable":
            yield f"{row.name()} is {row.result.verdict}: {row.result.findings[0].message}"
    for row in board.unfinished:
        message = str(row.record.message)
        if row.record.status == "failed":
            yield f"{row.name()} failed: {message}"
        elif (
            row.is_tuned and board.problems
        ):  # its advice would name proposals that are in the table
            yield f"{row.name()} cannot serve. {message.split('. ')[0].rstrip('.')}."
        else:
            yield f"{row.name()} was refused: {message}"


def factor_cells(factor: Factor) -> list[str]:
    return [
        factor.row.label,
        estimate_of(factor.row.result),
        str(factor),
        factor.row.result.verdict,
    ]


def _show_factors(comparison: Comparison) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for heading in _FACTOR_HEADINGS:
        table.add_column(heading, justify="right" if "log" in heading else "left", overflow="fold")
    for factor in comparison.factors:
        *plain, verdict = factor_cells(factor)
        table.add_row(*map(Text, plain), Text(verdict, terminal.VERDICT_COLORS[verdict]))
    terminal.console().print(Text(f"Models of {comparison.data}\n", "bold"), table, "")


def write_csv(board: Leaderboard, folder: Path) -> None:
    rows = [{key: for_a_sheet(value) for key, value in row.items()} for row in board.table()]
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
        table_of=table_of,
        text_columns=TEXT_COLUMNS,
        legend=LEGEND,
        reason=reason,
        factor_headings=_FACTOR_HEADINGS,
        factor_cells=factor_cells,
        proposals=_embedded(folder / PROPOSALS),
        comparison=_embedded(folder / COMPARISON),
        plots={
            row.record.uid: {
                name: _embedded(row.record.folder / f"{name}.png") for name in (CURVE, *PLOTS)
            }
            for row in illustrated
        },
    )
    write_text(folder / REPORT, inert(page))


def _embedded(path: Path) -> str | None:
    data = base64.b64encode(path.read_bytes()).decode() if path.is_file() else None
    return data and f"data:image/png;base64,{data}"
