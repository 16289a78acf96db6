"""A model's answers by their points, so that under a budget no point is paid for twice."""

import hashlib

from samplers.core.arrays import Array

_MOST_ANSWERS = 2**18
_MOST_NUMBERS = 2**22  # in the points themselves, which are kept for a later fit to learn from


class Memory:
    def __init__(self) -> None:
        self.answers: dict[bytes, Array] = {}
        self.points: dict[bytes, Array] = {}

    def add(self, rows: Array, values: Array) -> None:
        """Past its limits, it keeps no more."""
        if len(self.answers) >= _MOST_ANSWERS:
            return
        keys = list(map(key_of, rows))
        self.answers.update(zip(keys, values, strict=True))
        if len(self.points) * rows.shape[1] < _MOST_NUMBERS:
            self.points.update(zip(keys, rows, strict=True))


def key_of(row: Array) -> bytes:
    data = row.tobytes()
    return data if len(data) <= 64 else hashlib.blake2b(data, digest_size=16).digest()
