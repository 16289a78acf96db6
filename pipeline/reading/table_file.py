"""Reads columns of numbers from CSV, TSV, Parquet or xlsx. The contents decide which, not the name."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.reading.cells import Fault, as_words, to_numbers
from pipeline.reading.text import decode, read_bytes
from pipeline.reading.workbook import sheets_of
from samplers import Refusal
from samplers.core.arrays import Array
from samplers.core.errors import shorten
from samplers.core.limits import MAX_FILE_BYTES, MAX_TABLE_ROWS

# Given the names in a row, returns those to read, or nothing if this row is not the header.
Chooser = Callable[[list[str]], list[str]]
_Rows = Iterator[tuple[int, list[str]]]

OUR_MARK = "proposal-lab"  # a key in the metadata of the Parquet files that a run writes
_HEADER_WITHIN = 100  # lines
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-", "failed", "error")
_SEPARATORS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Columns:
    path: Path
    numbers: dict[str, Array]
    lines: Array  # where each row stands in the file
    unit: str = "line"
    is_ours: bool = False  # whether a run wrote it

    def fault(self, name: str, row: int, problem: str) -> Refusal:
        return Refusal(f"{self.path}, {self.unit} {self.lines[row]}, column {name}: {problem}.")

    def require(self, name: str, good: Array, rule: str) -> None:
        if not good.all():
            row = int(good.argmin())
            raise self.fault(name, row, f"{self.numbers[name][row]:g} is not allowed. {rule}")


class NoHeader(Refusal):
    """No row of the file has the columns that were looked for."""


@dataclass(frozen=True)
class _Header:
    """Which row is the header, and what its cells are called."""

    choose: Chooser
    name: Callable[[str], str]
    blanks: bool = False  # whether a cell may say that it has no number
    words: bool = False  # whether a column may hold categories

    def values(self, cells: dict[str, list[str]], separator: str, fault: Fault) -> dict[str, Array]:
        found = {
            name: as_words(name, own, fault) if self.words else None for name, own in cells.items()
        }
        words = {name: own for name, own in found.items() if own is not None}
        rest = {name: own for name, own in cells.items() if name not in words}
        return to_numbers(rest, separator, fault) | words

    def cell(self, text: str) -> str:
        return "nan" if self.blanks and text.strip().lower() in _MISSING else text

    def __call__(self, names: list[str]) -> list[str]:
        return self.choose(names)


def read_columns(
    path: Path,
    chooser: Chooser,
    wanted: str,
    name: Callable[[str], str] | None = None,
    blanks: bool = False,
    words: bool = False,
) -> Columns:
    """`wanted` says in words which columns `chooser` looks for, among titles as `name` reads them.

    With `blanks`, a cell that is empty or marks a missing value is NaN. With `words`, a column of
    categories comes as text.
    """
    choose = _Header(chooser, name or plain_name, blanks, words)
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refusal(f"{path} is an old or locked Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PAR1"):
        found = _from_parquet(path, data, choose)
    elif data.startswith(b"PK\x03\x04"):
        found = _from_workbook(path, data, choose)
    else:
        found = _from_text(path, decode(data, path), choose)
    if found is None:
        raise NoHeader(
            f"{path} has no header line with {wanted}. Add one above the numbers, or rename its columns."
        )
    if not len(found.lines):
        raise Refusal(f"{path} has a header, and no rows below it.")
    return found


def plain_name(cell: str) -> str:
    """`Log weight`, `Weights (%)` and `X_0` are `log_weight`, `weight` and `x0`."""
    name = re.sub(r"[(\[].*[)\]]|[#\"'%\u200b]", "", cell).strip().lower()
    name = re.sub(r"^log_?w", "log_w", re.sub(r"[\s.-]+", "_", name))
    return re.sub(r"^(x)_(\d+)$|^(\w*(?:value|weight))s$", r"\1\2\3", name)


def _from_text(path: Path, text: str, choose: _Header) -> Columns | None:
    def rows(separator: str) -> _Rows:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, row
        except csv.Error as error:
            raise Refusal(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error

    headers = {each: _header(rows(each), choose) for each in _SEPARATORS}
    # A header of one name has no separator, and a comma below it is then part of a number.
    separator = max(
        ("\t", *_SEPARATORS),
        key=lambda each: len(choose(headers[each])) + (len(headers[each]) > 1) / 2 * (each != " "),
    )
    return _from_rows(path, rows(separator), choose, separator, "line")


def _header(rows: _Rows, choose: _Header) -> list[str]:
    """The names in the first row that `choose` takes. The rows are left just below it."""
    for _, row in itertools.islice(rows, _HEADER_WITHIN):
        row = row[1:] if row[:1] == ["#"] else row  # as NumPy marks a header
        if choose(names := [choose.name(cell) for cell in row]):
            return names
    return []


def _from_rows(
    path: Path, rows: _Rows, choose: _Header, separator: str, unit: str
) -> Columns | None:
    if not (names := _header(rows, choose)):
        return None
    places = _places(path, names, choose)
    width = max(index for index, name in enumerate(names) if name) + 1
    cells: dict[str, list[str]] = {name: [] for name in places}
    lines: list[int] = []
    has_row_names = False
    for line, row in rows:
        if not "".join(row).strip() or re.match(r"#(\s|$)", row[0]):
            continue
        # R writes each row's name before it, and no title over those.
        has_row_names |= (
            not lines and separator in (" ", "\t") and len(row) == len(names) + 1 and bool(row[-1])
        )
        row = row[has_row_names:]
        if (separator and "".join(row[len(names) :]).strip()) or (
            separator == "," and "".join(row[width:]).strip().isdigit()
        ):
            raise Refusal(
                f"{path}, line {line}: it has more cells than the header. If its numbers have "
                "decimal commas, save it with semicolons between the cells."
            )
        lines.append(line)
        _check_length(path, len(lines))
        for name, index in places.items():
            cells[name].append(choose.cell(row[index] if index < len(row) else ""))
    found = Columns(path, {}, np.array(lines), unit)
    return replace(found, numbers=choose.values(cells, separator, found.fault))


def _from_workbook(path: Path, data: bytes, choose: _Header) -> Columns | None:
    sheets = {
        title: rows for title, rows in sheets_of(path, data).items() if _header(rows(), choose)
    }
    if len(sheets) > 1:
        raise Refusal(f"{path} has such a table on several sheets ({', '.join(sheets)}). Keep one.")
    return next((_from_rows(path, rows(), choose, "", "row") for rows in sheets.values()), None)


def _from_parquet(path: Path, data: bytes, choose: _Header) -> Columns | None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _check_length(path, file.metadata.num_rows)
        titles = file.schema_arrow.names
        places = _places(path, [choose.name(title) for title in titles], choose)
        table = file.read([titles[index] for index in places.values()])
    except (pa.ArrowException, OSError) as error:
        raise Refusal(f"{path} is a damaged Parquet file: {shorten(error)}") from error
    is_ours = OUR_MARK.encode() in (file.schema_arrow.metadata or {})
    found = Columns(path, {}, np.arange(1, file.metadata.num_rows + 1), "row", is_ours)
    for name, column in zip(places, table.columns, strict=True):
        if (
            pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        ) and not column.null_count:
            found.numbers[name] = column.to_numpy().astype(float)
        else:
            cells = [choose.cell("" if cell is None else str(cell)) for cell in column.to_pylist()]
            found.numbers.update(choose.values({name: cells}, "", found.fault))
    return found if places else None


def _places(path: Path, names: list[str], choose: _Header) -> dict[str, int]:
    for name in choose(names):
        if names.count(name) > 1:
            raise Refusal(f"{path} has two columns named {name} in its header line. Rename one.")
    return {name: names.index(name) for name in choose(names)}


def _check_length(path: Path, rows: int) -> None:
    if rows > MAX_TABLE_ROWS:
        raise Refusal(f"{path} has more than the limit of {MAX_TABLE_ROWS:,} rows.")
