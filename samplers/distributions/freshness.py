"""Checks that a user's code takes its randomness from the generator that it is handed."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.core.result import Remark, Severity, remark


def stale_draws(label: str, draw: Callable[[Generator], Array]) -> Iterator[Remark]:
    """`draw` gives a row for each of some dozens of draws. Equal generators must agree, and others not."""
    first, again, other = (draw(np.random.default_rng(seed)) for seed in (0, 0, 1))
    if not np.array_equal(first, again, equal_nan=True):
        yield remark(
            Severity.doubtful,
            "repeated_draws",
            f"{label} draws from a generator of its own, so workers may repeat each other's draws "
            "and no seed repeats the run. Draw only from the rng that it is handed.",
        )
    elif np.array_equal(first, other, equal_nan=True) and len(np.unique(first, axis=0)) > 1:
        yield remark(
            Severity.unreliable,
            "repeated_draws",
            f"{label} gives the same draws whatever generator it is handed, so every block repeats "
            "the first. Draw from that rng, and not from a fixed seed.",
        )
