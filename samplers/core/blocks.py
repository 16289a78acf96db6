"""A run is cut into blocks, each with a seed of its own, so that it does not matter who draws them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from samplers.core.arrays import Array, as_points

BLOCK_NUMBERS = 2**17  # few enough to stay in cache, and enough that threads seldom want the GIL
SCRAMBLES = 16  # independent sets of Sobol' points, whose spread gives the standard error

# The first blocks are small, which gives the running estimate its early points.
_FIRST_BLOCK = 32
_LONGEST_SCRAMBLE = 2**20  # a block skips ahead within its scramble, at a cost that grows
_RTOL_SCRAMBLE = 2**12  # short, so that a run can stop soon
_SOBOL_BITS = 32


class Source(Protocol):
    """What a slot needs of a distribution."""

    dim: int

    def sample(self, size: int, rng: Generator) -> Array: ...

    def ppf(self, u: Array) -> Array: ...


@dataclass(frozen=True)
class ControlTerms:
    """A control variate for each quantity, which comes with weighted draws."""

    shifts: Array  # added to each draw's values, in a column for each. Their weighted mean is zero
    variances: (
        Array  # of the sums of the terms, as far as they come from the surprises that were expected
    )


@dataclass(frozen=True)
class Block:
    """Draws, and what they cost."""

    points: Array
    log_weights: Array | None = None
    candidates: int | None = None  # made to get the points, if more than there are points
    density_evaluations: int = 0
    discarded_evaluations: int = 0  # those of them made at candidates that are not among the points
    copies: Array | None = None  # how many times each point was resampled
    cut_off: int = 0  # paths that were stopped before they finished
    control: ControlTerms | None = None


@dataclass(frozen=True)
class Seed:
    """A node in the tree of `SeedSequence` children."""

    entropy: int
    key: tuple[int, ...] = ()

    def child(self, index: int) -> "Seed":
        return Seed(self.entropy, (*self.key, index))

    def rng(self) -> Generator:
        return Generator(SFC64(SeedSequence(self.entropy, spawn_key=self.key)))


@dataclass(frozen=True)
class Scramble:
    """Where a block lies in one randomization of the Sobol' sequence."""

    seed: Seed
    offset: int
    is_last: bool


@dataclass(frozen=True)
class Slot:
    """One block's place in the run, and its source of randomness."""

    index: int
    start: int
    size: int
    seed: Seed
    scramble: Scramble | None = None
    is_antithetic: bool = False  # whether each second point is the mirror of the one before it

    def sample(self, distribution: Source) -> Array:
        if self.scramble or self.is_antithetic:
            return distribution.ppf(self.uniforms(distribution.dim))
        return distribution.sample(self.size, self.seed.rng())

    def uniforms(self, dim: int = 1) -> Array:
        if self.is_antithetic:
            u = self.seed.rng().random((-(-self.size // 2), dim)).clip(min=2.0**-53)
            return as_points(np.hstack([u, 1 - u]).reshape(-1, dim)[: self.size])
        if not self.scramble:
            return as_points(self.seed.rng().random((self.size, dim)))
        return as_points(sobol(dim, self.size, self.scramble.seed.rng(), self.scramble.offset))


def sobol(dim: int, size: int, rng: Generator, skip: int = 0) -> Array:
    """Rows of scrambled Sobol' points, each uniform on the open cube."""
    from scipy.stats import qmc  # slow to import

    engine = qmc.Sobol(dim, bits=_SOBOL_BITS, rng=rng)
    # SciPy warns if the first request is not for a power of two, so that is for one point.
    rows = [
        engine.fast_forward(skip).random(1) if skip else engine.random(1),
        engine.random(size - 1),
    ]
    # The engine stops at 32 bits. A shift within its last step makes each point truly uniform.
    return np.vstack(rows) + rng.uniform(2**-20, 1 - 2**-20, dim) * 2.0**-_SOBOL_BITS


@dataclass(frozen=True)
class Schedule:
    """How `n` draws are cut into blocks. Nothing in it depends on the number of workers."""

    n: int
    seed: Seed
    block_size: int
    sobol: bool = False
    may_stop: bool = False
    is_antithetic: bool = False
    group: int = 1  # so many draws in a row depend on each other, and are never parted
    start: int = 0  # the draws that were made before these `n`

    def __iter__(self) -> Iterator[Slot]:
        start = self.start
        for index, (size, scramble) in enumerate(
            self._scrambled() if self.sobol else self._growing()
        ):
            yield Slot(index, start, size, self.seed.child(index), scramble, self.is_antithetic)
            start += size

    def _growing(self) -> Iterator[tuple[int, None]]:
        done = 0
        while done < self.n:
            size = min(max(_FIRST_BLOCK, (self.start + done) // 2), self.block_size)
            size = min(max(size - size % self.group, self.group), self.n - done)
            yield size, None
            done += size

    def _scrambled(self) -> Iterator[tuple[int, Scramble]]:
        longest = _RTOL_SCRAMBLE if self.may_stop else _LONGEST_SCRAMBLE
        count = min(self.n, max(SCRAMBLES, -(-self.n // longest)))
        for index in range(count):
            length = self.n // count + (index < self.n % count)
            edges = [*range(0, length, self.block_size), length]
            for offset, end in itertools.pairwise(edges):
                yield end - offset, Scramble(self.seed.child(index), offset, end == length)
