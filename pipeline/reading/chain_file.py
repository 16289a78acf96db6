"""Reads MCMC draws, as Stan, ArviZ and data frames save them, and matches them to coordinates by name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pipeline.reading.table_file import Columns, NoHeader, read_columns
from samplers import Refusal
from samplers.core.arrays import Array
from samplers.core.errors import shorten
from samplers.core.limits import MAX_TABLE_ROWS

_ENTRY = re.compile(r"(.+?)(?:\.(\d+)|\[\s*(\d+)\s*\])")
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def read_chain(file: Path, columns: Sequence[str]) -> Array:
    """A row for each draw. Other columns are ignored."""
    seen: list[list[str]] = []

    def choose(titles: list[str]) -> list[str]:
        seen.append(titles)
        matched = _matched(titles, columns)
        return list(matched.values()) if len(matched) == len(columns) else []

    try:
        if _is_netcdf(file):
            found = _from_netcdf(file)
            if not choose(list(found.numbers)):
                raise NoHeader
        else:
            found = read_columns(file, choose, ", ".join(columns), _title)
    except NoHeader:
        header = max(seen, key=lambda titles: len(_matched(titles, columns)), default=[])
        missing = [each for each in columns if each not in _matched(header, columns)]
        raise Refusal(
            f"{file} has no draws of {shorten(', '.join(missing), 120)}. Name its columns as the target's "
            "coordinates are named; a vector's may be theta[0], theta[1], ... or Stan's theta.1, theta.2, ..."
        ) from None
    titles = list(_matched(found.numbers, columns).values())
    for title in titles:
        found.require(title, np.isfinite(found.numbers[title]), "A draw must be a finite number")
    return np.column_stack([found.numbers[title] for title in titles])


def _title(cell: str) -> str:
    """`theta.1` is `theta[1]`."""
    title = cell.strip().strip("\"'\u200b")
    entry = _ENTRY.fullmatch(title)
    return f"{entry[1]}[{int(entry[2] or entry[3])}]" if entry else title


def _matched(titles: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """The title of each column that has one. A vector with no entry 0 is counted from 1."""
    known = {title.lower(): title for title in titles} | {title: title for title in titles}
    found: dict[str, str] = {}
    for column in columns:
        # Coordinates with no names, x0, x1, ..., may have been saved as one vector.
        entry = re.fullmatch(r"(.+)\[(\d+)\]|(x)(\d+)", column)
        spellings = [] if entry and entry[1] else [column]
        if entry:
            name, index = entry[1] or entry[3], int(entry[2] or entry[4])
            is_from_0 = f"{name}[0]" in known or f"{name.lower()}[0]" in known
            spellings.append(f"{name}[{index + (not is_from_0)}]")
        options = [
            each for spelling in spellings for each in (spelling, spelling.lower()) if each in known
        ]
        if options and known[options[0]] not in found.values():
            found[column] = known[options[0]]
    return found


def _is_netcdf(file: Path) -> bool:
    try:
        with file.open("rb") as opened:
            return opened.read(4) in _NETCDF
    except OSError:
        return False  # the table's reader says why


def _from_netcdf(file: Path) -> Columns:
    """The group `posterior`, with its chains one after another, and arrays laid out by rows."""
    try:
        import h5netcdf  # noqa: F401
        import xarray
    except ImportError as error:
        raise Refusal(
            f'{file} is netCDF, which needs an extra. Install it with: pip install ".[arviz]"'
        ) from error
    numbers: dict[str, Array] = {}
    try:
        with xarray.open_dataset(file, group="posterior", engine="h5netcdf") as posterior:
            if (count := posterior.sizes["chain"] * posterior.sizes["draw"]) > MAX_TABLE_ROWS:
                raise Refusal(
                    f"{file} has more than the limit of {MAX_TABLE_ROWS:,} draws. Thin it."
                )
            for name, variable in posterior.data_vars.items():
                if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "biuf":
                    rows = (
                        variable.transpose("chain", "draw", ...)
                        .to_numpy()
                        .reshape(count, -1)
                        .astype(float)
                    )
                    titles = (
                        [f"{name}[{j}]" for j in range(rows.shape[1])]
                        if variable.ndim > 2
                        else [str(name)]
                    )
                    numbers |= dict(zip(titles, rows.T, strict=True))
    except Refusal:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise Refusal(
            f"{file} is damaged, or has no group posterior with chains and draws. Save it with "
            "ArviZ's to_netcdf."
        ) from error
    return Columns(file, numbers, np.arange(1, count + 1), "draw")
