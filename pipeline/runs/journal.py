"""The answers of a slow model, each on disk as soon as it arrives, and how a resumed run recalls them."""

import math
import os
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.reading.journal_file import ANY_FORM, Entry, key_of, to_line, whole_lines
from samplers import Refusal
from samplers.model.function import Call, Form, Function, Reply
from samplers.model.ledger import Ledger

_SYNC_SECONDS = 1.0  # a write outlasts a killed process at once, and a power cut after this long
_UNTESTED = (
    3  # failures at the end of a killed run, which may be an outage that it had no time to test
)
_SHORTEST_LINE = 200  # bytes


@dataclass
class _Kept:
    """Where a call's line begins. A failure that may have stopped the run is `doubted`."""

    start: int
    has_failed: bool
    doubted: bool = False
    is_outage: bool = False


class Journal(Ledger):
    """A damaged line loses only its own call, and so does one that a kill cut short."""

    def __init__(self, path: Path, fingerprints: dict[str, str] | None = None) -> None:
        """The `fingerprints` say which models answer, for a later run that reuses their calls."""
        self.fingerprints = fingerprints
        self.path, self.synced, self.file = path, time.monotonic(), path.open("a+b")
        self.earlier = defaultdict[str, list[_Kept]](list)  # by key, until they are recalled
        self.points = self.answers = self.damaged_bytes = 0
        self.expected: set[str] = set()  # keys of the calls that are to be made again
        end, last_failures = 0, list[str]()
        self.file.seek(0)
        for start, stop, data in whole_lines(self.file):
            self.damaged_bytes, end = self.damaged_bytes + start - end, stop
            if "key" in data:
                has_failed = data.get("has_failed", bool(data["error"]))
                self.earlier[data["key"]].append(_Kept(start, has_failed))
                self.points += data["rows"]["shape"][0]
                self.answers += data["rows"]["shape"][0] * (not has_failed)
                last_failures = [*last_failures, data["key"]] if has_failed else []
            elif "doubted" in data:
                self._mark(data["doubted"], data["is_outage"])
                last_failures = []
        self.file.truncate(end)
        self.gaps = math.ceil(self.damaged_bytes / _SHORTEST_LINE)  # calls that may have been lost
        if last_failures:
            self._doubt(last_failures, len(last_failures) >= _UNTESTED)

    def recall(self, function: Function, call: Call) -> Reply | None:
        """A doubted failure is passed over, unless the user has since said what a failure means."""
        if not self.earlier:
            return None
        key = key_of(function.setting, call.form.value, call.rows)
        own = self.earlier.get(key) or self.earlier.get(
            key_of(function.setting, ANY_FORM, call.rows)
        )
        while own:
            kept = own.pop(0)
            was_made_again = bool(own)
            is_void = kept.is_outage or math.isnan(function.fallback) or was_made_again
            if not (kept.doubted and is_void):
                return self._entry_at(kept.start).reply
            self.expected.add(key)
        return None

    def is_left_by(self, function: Function, calls: Sequence[Call]) -> bool:
        """A call that no doubt explains uses up one of the `gaps`."""
        if not (calls and any(not kept.doubted for own in self.earlier.values() for kept in own)):
            self.earlier = self.earlier if any(self.earlier.values()) else defaultdict(list)
            return False
        keys = {key_of(function.setting, each.form.value, each.rows) for each in calls}
        self.gaps -= len(keys - self.expected)
        return self.gaps < 0

    def unused(self) -> Iterator[tuple[str, Call, Reply]]:
        starts = sorted(k.start for own in self.earlier.values() for k in own if not k.doubted)
        self.earlier.clear()
        for entry in map(self._entry_at, starts):
            yield entry.setting, Call(Form.BATCH, entry.rows), entry.reply

    def record(self, function: Function, call: Call, reply: Reply) -> None:
        self.add(
            Entry(function.setting, call.rows, reply), call.form.value, function.has_failed(reply)
        )

    def add(self, entry: Entry, form: str, has_failed: bool) -> None:
        self._write(entry.data(form, has_failed))
        self.points += len(entry.rows)
        self.answers += len(entry.rows) * (not has_failed)

    def doubt(self, function: Function, calls: Sequence[Call], is_outage: bool) -> None:
        if self.points:
            self._doubt([key_of(function.setting, e.form.value, e.rows) for e in calls], is_outage)

    def finish(self) -> None:
        """For calls that `add` has brought from a finished run, which no failure stopped."""
        if self.points:
            self._doubt([], False)

    def _doubt(self, keys: list[str], is_outage: bool) -> None:
        self._write({"doubted": keys, "is_outage": is_outage})
        self._mark(keys, is_outage)

    def _mark(self, keys: list[str], is_outage: bool) -> None:
        for kept in (kept for key in keys for kept in self.earlier.get(key, ()) if kept.has_failed):
            kept.doubted, kept.is_outage = True, kept.is_outage or is_outage

    def _write(self, data: dict[str, Any]) -> None:
        try:
            if not self.file.seek(0, os.SEEK_END) and self.fingerprints:
                self.file.write(to_line({"models": self.fingerprints}))
            self.file.write(to_line(data))
            self.file.flush()
            if time.monotonic() > self.synced + _SYNC_SECONDS:
                os.fsync(self.file.fileno())
                self.synced = time.monotonic()
        except OSError as error:
            raise Refusal(
                f"The model's answers cannot be kept in {self.path.parent}: {error.strerror}. "
                "Free some space."
            ) from error

    def _entry_at(self, start: int) -> Entry:
        self.file.seek(start)
        return Entry.of(next(whole_lines(self.file))[2])
