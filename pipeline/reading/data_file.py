"""Reads the columns of a table that a likelihood asks for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.reading.table_file import NoHeader, plain_name, read_columns
from samplers import Refusal
from samplers.core.arrays import Array
from samplers.core.errors import shorten

# Larger numbers stay floats, unless they could index a row: their powers would overflow.
_MOST_WHOLE = 2**15


def read_data(
    file: Path, needed: Sequence[str], optional: Sequence[str], takes_all: bool
) -> dict[str, Array]:
    """By the function's own spelling of each name. Whole numbers are integers, and words stay text."""
    wanted, seen = [*needed, *optional], list[list[str]]()

    def name(cell: str) -> str:
        written = cell.strip().strip("\"'\u200b")
        alike = [each for each in wanted if plain_name(each) == plain_name(cell)]
        if written in wanted or len(alike) == 1:
            return written if written in wanted else alike[0]
        return written if written.isidentifier() else plain_name(cell)

    def choose(names: list[str]) -> list[str]:
        titles = [each for each in names if each.isidentifier()]
        seen.append(titles)
        if not set(needed) <= set(titles) or (
            not needed and takes_all and len(titles) < len(names) - 1
        ):
            return []
        return titles if takes_all else [each for each in wanted if each in titles]

    try:
        found = read_columns(file, choose, f"the columns {', '.join(wanted)}", name, words=True)
    except NoHeader:
        header = max(
            seen, key=lambda titles: (len(set(titles) & set(wanted)), len(titles)), default=[]
        )
        missing = [each for each in needed or optional if each not in header]
        has = (
            f"Its columns are {shorten(', '.join(header), 200)}"
            if header
            else "It has no header line"
        )
        raise Refusal(
            f"target.function takes {', '.join(missing) or 'columns'}, which {file} does not have. {has}. "
            "Rename the column or the function's parameter, or give the parameter in "
            "target.prior or target.params."
        ) from None
    columns = dict(sorted(found.numbers.items()))
    for title, column in columns.items():
        if column.dtype.kind == "f":
            found.require(title, ~np.isnan(column), "Fill in a number, or remove the row")
            is_small = np.abs(column) <= max(_MOST_WHOLE, len(column))
            columns[title] = column.astype(int) if (is_small & (column % 1 == 0)).all() else column
    return columns
