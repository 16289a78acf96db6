"""The answers of a slow model, each on disk as soon as it arrives."""

import base64
import hashlib
import itertools
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.files import atomically
from samplers import Refusal
from samplers.core.arrays import Array
from samplers.model.evaluator import Call, Ledger
from samplers.model.function import Form, Function, Reply

_SYNC_SECONDS = 1.0  # a write outlasts a killed process at once, and a power cut after this long
_CALLS_AT_ONCE = 2000  # that are turned into a table


class Journal(Ledger):
    """A line of JSON for each call. A line that a kill cut short is dropped."""

    def __init__(self, path: Path) -> None:
        self.path, self.synced = path, time.monotonic()
        self.earlier: dict[
            str, list[int]
        ] = {}  # where an earlier attempt's calls begin, until recalled
        self.points = 0

        self.file = path.open("a+b")
        self.file.seek(start := 0)
        for line in self.file:
            try:
                entry = json.loads(line if line.endswith(b"\n") else b"")
            except ValueError:
                break
            self.earlier.setdefault(entry["key"], []).append(start)
            start, self.points = start + len(line), self.points + entry["rows"]["shape"][0]
        self.file.truncate(start)

    def recall(self, function: Function, call: Call) -> Reply | None:
        if not self.earlier or not (starts := self.earlier.get(_key(function, call))):
            return None
        return _reply(self._entry_at(starts.pop(0)))

    def unused(self) -> Iterator[tuple[str, Call, Reply]]:
        starts, self.earlier = sorted(itertools.chain(*self.earlier.values())), {}
        for entry in map(self._entry_at, starts):
            yield entry["function"], Call(Form.BATCH, _unpacked(entry["rows"])), _reply(entry)

    def record(self, function: Function, call: Call, reply: Reply) -> None:
        entry = vars(reply) | {
            "key": _key(function, call),
            "function": function.setting,
            "rows": _packed(call.rows),
            "outputs": {name: _packed(each) for name, each in reply.outputs.items()},
        }
        try:
            self.file.seek(0, os.SEEK_END)
            self.file.write(json.dumps(entry).encode() + b"\n")
            self.file.flush()
            if time.monotonic() > self.synced + _SYNC_SECONDS:
                os.fsync(self.file.fileno())
                self.synced = time.monotonic()
        except OSError as error:
            raise Refusal(
                f"The model's answers cannot be kept in {self.path.parent}: {error.strerror}. "
                "Free some space."
            ) from error
        self.points += len(call.rows)

    def write_table(self, path: Path, columns: tuple[str, ...]) -> None:
        """Every call's inputs, answer, seconds and error, with a row for each point."""
        import pyarrow as pa  # slow to import
        import pyarrow.parquet as pq

        outputs = dict.fromkeys(name for entry in self._entries() for name in _outputs(entry))
        own = ["function", *(outputs or ["answer"]), "seconds", "error"]
        titles = [*columns, *(f"call.{name}" if name in columns else name for name in own)]
        types = [pa.float64()] * len(titles)
        types[len(columns)] = types[-1] = pa.string()
        schema, entries = pa.schema(zip(titles, types, strict=True)), self._entries()
        with atomically(path) as partial, pq.ParquetWriter(partial, schema) as writer:
            while part := list(itertools.islice(entries, _CALLS_AT_ONCE)):
                rows = [_unpacked(entry["rows"]) for entry in part]
                counts, inputs = list(map(len, rows)), np.vstack(rows)
                answers = [_outputs(entry) for entry in part]
                cells = [
                    *inputs.T,
                    *[np.full(len(inputs), np.nan)] * (len(columns) - inputs.shape[1]),
                ]
                cells.append(np.repeat([entry["function"] for entry in part], counts))
                for name in own[1:-2]:
                    found = zip(answers, counts, strict=True)
                    cells.append(
                        np.concatenate([a.get(name, np.full(m, np.nan)) for a, m in found])
                    )
                cells.append(np.repeat(np.divide([e["seconds"] for e in part], counts), counts))
                cells.append(
                    np.repeat(np.array([entry["error"] for entry in part], object), counts)
                )
                writer.write_table(pa.table(list(map(np.ascontiguousarray, cells)), schema=schema))

    def _entry_at(self, start: int) -> dict[str, Any]:
        self.file.seek(start)
        return json.loads(self.file.readline())

    def _entries(self) -> Iterator[dict[str, Any]]:
        self.file.seek(0)
        return map(json.loads, self.file)


def _key(function: Function, call: Call) -> str:
    about = f"{function.setting} {call.form.value} ".encode()
    return hashlib.blake2b(about + call.rows.tobytes(), digest_size=16).hexdigest()


def _reply(entry: dict[str, Any]) -> Reply:
    outputs = {name: _unpacked(each) for name, each in entry["outputs"].items()}
    return Reply(outputs, entry["error"], entry["is_misshapen"], entry["seconds"])


def _outputs(entry: dict[str, Any]) -> dict[str, Array]:
    """A column for each number."""
    found: dict[str, Array] = {}
    for name, packed in entry["outputs"].items():
        values = _unpacked(packed).astype(float)
        found |= (
            {name: values}
            if values.ndim == 1
            else {f"{name}[{j}]": v for j, v in enumerate(values.T)}
        )
    return found


def _packed(values: Array) -> dict[str, Any]:
    data = base64.b64encode(values.tobytes()).decode()
    return {"type": values.dtype.str, "shape": values.shape, "data": data}


def _unpacked(packed: dict[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(packed["data"]), packed["type"]).reshape(packed["shape"])
