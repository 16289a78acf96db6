"""A finished run in the terminal."""

import rich.text
from rich.padding import Padding
from rich.table import Table

from pipeline.terminal import LABEL_WIDTH, VERDICT_COLORS, Text, console
from samplers.core.errors import shorten
from samplers.run import Outcome
from samplers.views.text import ParameterTable, heading_of, how_made, lines_of, tables_of


def show_result(outcome: Outcome, seconds: float) -> None:
    out = console()
    out.print(Text(shorten(heading_of(outcome), 300), "bold"))
    out.print(Text(how_made(outcome) + "\n"))
    styles = {"estimate": "bold", "verdict": f"bold {VERDICT_COLORS[outcome.result.verdict]}"}
    rows = Table.grid(padding=(0, 1))
    rows.add_column(style="dim", width=LABEL_WIDTH)
    for label, text in lines_of(outcome, seconds):
        rows.add_row(label, Text(text, styles.get(label, "")))
    _show_indented(rows)
    for table in tables_of(outcome):
        _show_indented(_as_table(table))


def _show_indented(table: Table) -> None:
    out = console()
    with out.capture() as captured:
        out.print(Padding(table, (0, 0, 0, 2), expand=False))
    for line in (*captured.get().splitlines(), ""):
        out.print(rich.text.Text.from_ansi(line.rstrip()), soft_wrap=True)


def _as_table(parameters: ParameterTable) -> Table:
    table = Table(box=None, padding=(0, 2, 0, 0), header_style="dim")
    table.add_column(parameters.headings[0], overflow="fold")
    for heading in parameters.headings[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in parameters.rows:
        table.add_row(Text(row[0]), *(Text(cell, VERDICT_COLORS.get(cell, "")) for cell in row[1:]))
    if parameters.left_out:
        table.caption = f"and {parameters.left_out:,} more in {parameters.file}"
        table.caption_justify = "left"
    return table
