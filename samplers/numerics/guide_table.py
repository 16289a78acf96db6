"""Finds which of many pieces a uniform falls in, in constant time (Chen and Asau's guide table)."""

import numpy as np

from samplers.core.arrays import Array

_SLOTS_PER_PIECE = 32  # so that about 3% of draws, at most, need a second look
_MOST_SLOTS = 2**22


class GuideTable:
    """Pieces of [0, 1], laid end to end, with widths in proportion to `masses` (all positive)."""

    def __init__(self, masses: Array) -> None:
        running = np.cumsum(masses)
        self.ends = running / running[-1]
        self.starts = np.append(0.0, self.ends[:-1])
        self.slots = min(_MOST_SLOTS, 1 << (_SLOTS_PER_PIECE * len(masses) - 1).bit_length())
        at_edges = self.ends.searchsorted(np.arange(self.slots + 1) / self.slots)
        # A slot holds its first piece, negated bit for bit if that piece ends within it.
        self.table = np.where(np.diff(at_edges, append=-1) == 0, at_edges, ~at_edges)

    def locate(self, u: Array) -> Array:
        """For each `u`, the first piece whose end reaches it."""
        slots = np.multiply(u, self.slots, out=np.empty(len(u), np.intp), casting="unsafe")
        pieces = pick(self.table, slots)
        unsure = np.flatnonzero(pieces < 0)
        near, guess = u[unsure], ~pieces[unsure]
        guess += near > self.ends[guess]
        crowded = np.flatnonzero(near > self.ends[guess])
        guess[crowded] = self.ends.searchsorted(near[crowded])
        pieces[unsure] = guess
        return pieces


def pick(values: Array, indices: Array) -> Array:
    """`values[indices]` for indices known to be in range, by NumPy's quickest way."""
    return values.take(indices, mode="wrap")
