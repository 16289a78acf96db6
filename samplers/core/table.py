"""A few rows by name, as `result.estimates` and `result.summary` give them."""

import html
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NoReturn

from samplers.core.errors import inert, shorten

Cells = Sequence[Sequence[str]]  # the first row holds the headings


class Table(dict[str, SimpleNamespace]):
    """A mapping from names to rows, whose attributes are the columns."""

    @classmethod
    def of(cls, rows: Sequence[dict[str, Any]]) -> "Table":
        """Each row has a `name`."""
        return cls({row["name"]: SimpleNamespace(**row) for row in rows})

    def to_frame(self) -> Any:
        """As a pandas data frame, indexed by name."""
        import pandas as pd

        return pd.DataFrame([vars(row) for row in self.values()]).set_index("name")

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(
            f"{name!r} is not among the rows {shorten(list(self))}. For columns use to_frame()."
        )

    def __str__(self) -> str:
        return as_text(self._cells())

    def _repr_html_(self) -> str:
        return as_html(self._cells())

    def _cells(self) -> Cells:
        rows = [vars(row) for row in self.values()]
        return [list(rows[0]), *([_shown(value) for value in row.values()] for row in rows)]


def as_text(cells: Cells, left: Sequence[int] = (0,)) -> str:
    """In columns, which are flush right unless their numbers are in `left`."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            c.ljust(widths[j]) if j in left else c.rjust(widths[j]) for j, c in enumerate(row)
        )
        for row in cells
    )
    return inert("\n".join(line.rstrip() for line in lines))


def as_html(cells: Cells, left: Sequence[int] = (0,), has_headings: bool = True) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        sides = ("left" if j in left else "right" for j in range(len(row)))
        own = (
            f'<{tag} style="text-align: {side}">{escaped(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(own)}</tr>"

    rows = (line(row, "th" if has_headings and k == 0 else "td") for k, row in enumerate(cells))
    return f"<table>{''.join(rows)}</table>"


def escaped(text: str) -> str:
    """Also against a notebook's typesetting of what lies between dollar signs."""
    return html.escape(inert(text)).replace("$", "<span>$</span>")


def _shown(value: Any) -> str:
    return (
        ""
        if value is None or value != value
        else f"{value:.6g}"
        if isinstance(value, float)
        else str(value)
    )
