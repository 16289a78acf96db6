"""The cells of an xlsx workbook as text, whichever program saved it."""

import functools
import io
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from samplers import Refusal
from samplers.core.limits import MAX_FILE_BYTES
from samplers.core.quiet import quietly

Rows = Iterator[tuple[int, list[str]]]  # each with its number

_DAMAGE = (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError, TypeError, EOFError)


def sheets_of(path: Path, data: bytes) -> dict[str, Callable[[], Rows]]:
    """By title. A formula that was never computed is its own text, so that it is not taken for empty."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(part.file_size for part in archive.infolist())
        with quietly():  # of styles and extensions that it does not know
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=is_computed)
                for is_computed in (True, False)
                if size <= MAX_FILE_BYTES
            ]
    except _DAMAGE as error:
        raise _damaged(path) from error
    if not books:
        raise Refusal(f"{path} unpacks past the limit of {MAX_FILE_BYTES:,} bytes.")
    pairs = zip(*(book.worksheets for book in books), strict=True)
    return {
        values.title: functools.partial(_rows, path, values, written) for values, written in pairs
    }


def _rows(path: Path, values: Any, written: Any) -> Rows:
    for sheet in (values, written):
        sheet.reset_dimensions()  # the stated size may be stale
    try:
        for number, pair in enumerate(zip(values.rows, written.rows, strict=True), start=1):
            yield number, [_text(*cells) for cells in zip(*pair, strict=True)]
    except _DAMAGE as error:
        raise _damaged(path) from error


def _text(computed: Any, written: Any) -> str:
    if computed.value is None:
        is_missing = written.data_type == "f" and computed.data_type != "str"
        return f"={getattr(written.value, 'text', written.value)}".replace("==", "=") * is_missing
    # An exponent marks a true number, whose point is surely a decimal one.
    return f"{computed.value:.17e}" if isinstance(computed.value, float) else str(computed.value)


def _damaged(path: Path) -> Refusal:
    return Refusal(f"{path} is not an xlsx workbook, or is damaged. Save it as xlsx or CSV.")
