"""A run or a ranking as a notebook shows it: the terminal's words, as plain text and as HTML."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from samplers.core.errors import inert, shorten
from samplers.core.table import Cells, as_html, as_text, escaped
from samplers.run import Outcome
from samplers.views.text import Line, heading_of, how_made, lines_of, tables_of

_WIDTH, _LABEL_WIDTH = 100, 11


@dataclass(frozen=True)
class Page:
    """From top to bottom. `left` are the numbers of the tables' columns that hold words."""

    heading: str
    subheading: str = ""
    lines: Sequence[Line] = ()
    tables: Sequence[Cells] = ()
    paragraphs: Sequence[str] = ()
    left: Sequence[int] = (0,)

    @classmethod
    def of(cls, outcome: Outcome, seconds: float) -> "Page":
        tables = [[each.headings, *each.rows] for each in tables_of(outcome)]
        lines = list(lines_of(outcome, seconds))
        return cls(shorten(heading_of(outcome), 300), how_made(outcome), lines, tables)

    def text(self) -> str:
        indent = " " * (_LABEL_WIDTH + 3)
        lines = (
            textwrap.fill(
                text, _WIDTH, initial_indent=f"  {label:<{_LABEL_WIDTH}} ", subsequent_indent=indent
            )
            for label, text in self.lines
        )
        tables = (textwrap.indent(as_text(each, self.left), "  ") for each in self.tables)
        parts = (
            f"{self.heading}\n{self.subheading}".strip(),
            "\n".join(lines),
            *tables,
            *self.paragraphs,
        )
        return inert("\n\n".join(filter(None, parts)))

    def html(self) -> str:
        parts = [f"<p><b>{escaped(self.heading)}</b><br>{escaped(self.subheading)}</p>"]
        parts += [as_html(self.lines, (0, 1), has_headings=False)] if self.lines else []
        parts += [as_html(each, self.left) for each in self.tables]
        parts += [f"<p>{escaped(each).replace(chr(10), '<br>')}</p>" for each in self.paragraphs]
        return "\n".join(parts)
