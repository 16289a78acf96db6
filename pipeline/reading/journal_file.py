"""The journal's format: a line of JSON for each call, with a checksum.

Other lines name the `models` that answer, and the failed calls that are `doubted`. Format 2 had neither, nor
checksums, nor `has_failed`.
"""

import base64
import hashlib
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from samplers.core.arrays import Array
from samplers.model.function import Reply

ANY_FORM = "any"  # for a call that was read back from a table, which does not say how it was made
_CHECKED = re.compile(rb'\{"crc": "([0-9a-f]{8})", (.*)', re.S)


class Entry(NamedTuple):
    """One call of the function that `setting` names."""

    setting: str
    rows: Array
    reply: Reply

    @classmethod
    def of(cls, data: dict[str, Any]) -> "Entry":
        outputs = {name: _unpacked(each) for name, each in data["outputs"].items()}
        reply = Reply(outputs, data["error"], data["is_misshapen"], data["seconds"])
        return cls(data["function"], _unpacked(data["rows"]), reply)

    def data(self, form: str, has_failed: bool) -> dict[str, Any]:
        return vars(self.reply) | {
            "has_failed": has_failed,
            "key": key_of(self.setting, form, self.rows),
            "function": self.setting,
            "rows": _packed(self.rows),
            "outputs": {name: _packed(each) for name, each in self.reply.outputs.items()},
        }


def key_of(setting: str, form: str, rows: Array) -> str:
    about = f"{setting} {form} ".encode()
    return hashlib.blake2b(about + rows.tobytes(), digest_size=16).hexdigest()


def to_line(data: dict[str, Any]) -> bytes:
    rest = json.dumps(data).encode()[1:] + b"\n"
    return b'{"crc": "%08x", %s' % (zlib.crc32(rest), rest)


def whole_lines(file: BinaryIO) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """From where the file stands, each line that is not damaged: its start, its end and its contents."""
    end = file.tell()
    for line in file:
        end += len(line)
        if (data := _contents(line)) is not None:
            yield end - len(line), end, data


def read_journal(path: Path) -> Iterator[dict[str, Any]]:
    with path.open("rb") as file:
        yield from (data for _, _, data in whole_lines(file))


def entries_in(path: Path) -> Iterator[Entry]:
    return (Entry.of(data) for data in read_journal(path) if "key" in data)


def fingerprints_in(path: Path) -> dict[str, str]:
    return dict(next(read_journal(path), {}).get("models", {}))


def _contents(line: bytes) -> dict[str, Any] | None:
    try:
        data = json.loads(line if line.endswith(b"\n") else b"")
        if checked := _CHECKED.match(line):
            return data if int(checked[1], 16) == zlib.crc32(checked[2]) else None
        return data if line.startswith(b'{"outputs"') and data["key"] and Entry.of(data) else None
    except (ValueError, TypeError, KeyError, AttributeError):
        return None


def _packed(values: Array) -> dict[str, Any]:
    data = base64.b64encode(values.tobytes()).decode()
    return {"type": values.dtype.str, "shape": values.shape, "data": data}


def _unpacked(packed: dict[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(packed["data"]), packed["type"]).reshape(packed["shape"])
