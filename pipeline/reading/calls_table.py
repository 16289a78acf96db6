"""`calls.parquet`: every call's inputs, outputs, seconds and error, with a row for each point."""

import itertools
import json
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.files import atomically
from pipeline.reading.journal_file import Entry, entries_in, fingerprints_in
from samplers import Refusal
from samplers.core.arrays import Array
from samplers.core.errors import shorten
from samplers.model.function import ANSWER, Reply

_MODELS = b"proposal-lab models"  # a key in its metadata
_OWN = ("function", "seconds", "error")
_WIDEST = 1000  # a longer vector is one column of lists
_NUMBERS_AT_ONCE, _CALLS_AT_ONCE = 2**22, 2000


def write_calls(
    path: Path, journal: Path, columns: tuple[str, ...], unconstrained: Collection[str] = ()
) -> None:
    """One of its own names that an input has too gets `call.` before it, and an output's `output.`.

    The functions whose settings are `unconstrained` take a library's coordinates, and not the `columns`.
    """
    import pyarrow as pa  # slow to import
    import pyarrow.parquet as pq

    shapes: dict[str, tuple[int, ...]] = {}
    free = 0
    for entry in map(_titled, entries_in(journal)):
        free = entry.rows.shape[1] if entry.setting in unconstrained else free
        shapes = {name: each.shape[1:] for name, each in entry.reply.outputs.items()} | shapes
    shapes = shapes or {ANSWER: ()}
    numbers = sum(int(np.prod(each)) for each in shapes.values())
    size, entries = (
        min(_NUMBERS_AT_ONCE // numbers + 1, _CALLS_AT_ONCE),
        map(_titled, entries_in(journal)),
    )
    if free:
        entries = map(partial(_beside, len(columns), unconstrained), entries)
        columns = (*columns, *(f"unconstrained[{j}]" for j in range(free)))
    metadata = {_MODELS: json.dumps(fingerprints_in(journal))}
    parts = iter(lambda: list(itertools.islice(entries, size)), [])
    tables = (pa.table(_cells(part, columns, shapes), metadata=metadata) for part in parts)
    first = next(tables)
    with atomically(path) as unfinished, pq.ParquetWriter(unfinished, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _titled(entry: Entry) -> Entry:
    """A gradient or a pointwise likelihood is no answer like the others, and has columns of its own."""
    if (title := entry.setting.partition(".")[2]) not in ("gradient", "pointwise"):
        return entry
    outputs = {} if entry.reply.error else {title: entry.reply.outputs[ANSWER]}
    return entry._replace(reply=replace(entry.reply, outputs=outputs))


def _beside(blanks: int, unconstrained: Collection[str], entry: Entry) -> Entry:
    """Unconstrained coordinates come after the target's own columns, which are left empty."""
    before = blanks * (entry.setting in unconstrained)
    return entry._replace(rows=np.pad(entry.rows, ((0, 0), (before, 0)), constant_values=np.nan))


def _cells(
    entries: list[Entry], columns: tuple[str, ...], shapes: dict[str, tuple[int, ...]]
) -> dict[str, Any]:
    import pyarrow as pa

    counts = [len(each.rows) for each in entries]
    padded = np.full((sum(counts), len(columns)), np.nan)
    for each, end in zip(entries, np.cumsum(counts), strict=True):
        padded[end - len(each.rows) : end, : each.rows.shape[1]] = each.rows
    cells: dict[str, Any] = dict(zip(columns, np.ascontiguousarray(padded.T), strict=True))

    def add(title: str, values: Any) -> None:
        cells[f"call.{title}" if title in columns else title] = values

    def each_point(values: list[Any]) -> Array:
        return np.repeat(np.array(values, object), counts)

    add("function", pa.array(each_point([each.setting for each in entries]), pa.string()))
    for name, shape in shapes.items():
        values = np.concatenate([_output(each, name, shape) for each in entries])
        title = f"output.{name}" if name in _OWN else name
        if not shape:
            add(title, values)
        elif shape[0] > _WIDEST:
            add(title, pa.FixedSizeListArray.from_arrays(values.ravel(), shape[0]))
        else:
            for j, column in enumerate(np.ascontiguousarray(values.T)):
                add(f"{title}[{j}]", column)
    add("seconds", np.repeat(np.divide([each.reply.seconds for each in entries], counts), counts))
    add("error", pa.array(each_point([each.reply.error for each in entries]), pa.string()))
    return cells


def _output(entry: Entry, name: str, shape: tuple[int, ...]) -> Array:
    values = entry.reply.outputs.get(name)
    if values is None or values.shape[1:] != shape:
        return np.full((len(entry.rows), *shape), np.nan)
    return values.astype(float)


class CallsTable:
    """One that a run wrote."""

    def __init__(self, path: Path) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            self.table = pq.read_table(path)
        except (pa.ArrowException, OSError) as error:
            raise Refusal(f"{path} is a damaged Parquet file: {shorten(error)}") from error
        self.fingerprints = json.loads((self.table.schema.metadata or {}).get(_MODELS, "{}"))
        self.titles: list[str] = self.table.column_names
        self.middle = self.titles.index(
            "call.function" if "call.function" in self.titles else "function"
        )
        self.inputs = tuple(self.titles[: self.middle])

    @staticmethod
    def is_one(path: Path) -> bool:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            titles = [each.removeprefix("call.") for each in pq.read_schema(path).names]
        except (pa.ArrowException, OSError):
            return False
        return titles[-2:] == ["seconds", "error"] and "function" in titles

    def entries(self) -> Iterator[Entry]:
        """One for each row."""
        rows, outputs = (
            np.column_stack([self._numbers(k) for k in range(self.middle)]),
            self._outputs(),
        )
        rows = rows[
            :, ~np.isnan(rows).all(axis=0)
        ]  # of a path, a function sees only the last state
        own = (
            self.table.column(k).to_pylist()
            for k in (self.middle, len(self.titles) - 2, len(self.titles) - 1)
        )
        for k, (setting, seconds, error) in enumerate(zip(*own, strict=True)):
            is_named = setting == "estimand.model"
            found = {
                name: each[k : k + 1]
                for name, each in outputs.items()
                if is_named or name == ANSWER
            }
            yield Entry(
                setting, rows[k : k + 1], Reply({} if error else found, error, False, seconds)
            )

    def _outputs(self) -> dict[str, Array]:
        places = range(self.middle + 1, len(self.titles) - 2)
        return as_vectors(
            {re.sub(r"^(call|output)\.", "", self.titles[k]): self._numbers(k) for k in places}
        )

    def _numbers(self, place: int) -> Array:
        values = self.table.column(place).to_numpy()
        return np.stack(values) if values.dtype == object else values


def as_vectors(columns: dict[str, Array]) -> dict[str, Array]:
    """With the columns `v[0]`, `v[1]` and so on side by side, as `v`."""
    found = {}
    for title, values in columns.items():
        name = title.removesuffix("[0]")
        if name != title:
            titles = itertools.takewhile(
                columns.__contains__, map(f"{name}[{{}}]".format, itertools.count())
            )
            found[name] = np.column_stack([columns[each] for each in titles])
        elif not title.endswith("]"):
            found[name] = values
    return found


def with_booleans(outputs: dict[str, Array]) -> dict[str, Array]:
    """Of a function that gives an event. A table has 1 for true, and a margin is never just 0 and 1."""
    values = outputs.get(ANSWER, np.array([np.nan]))
    return {ANSWER: values.astype(bool)} if np.isin(values, (0, 1)).all() else outputs
