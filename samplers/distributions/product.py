"""Independent coordinates."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.distributions.base import Distribution, Kind, Univariate
from samplers.distributions.support import Support

T = TypeVar("T")


def independent(marginals: Sequence[Univariate]) -> Distribution:
    return marginals[0] if len(marginals) == 1 else Product(marginals)


def runs_of(items: Sequence[T]) -> list[tuple[T, slice]]:
    """Each run of one and the same object, with its place, so that it can act on them at once."""
    runs = [list(run) for _, run in itertools.groupby(range(len(items)), lambda j: id(items[j]))]
    return [(items[run[0]], slice(run[0], run[-1] + 1)) for run in runs]


class Product(Distribution):
    def __init__(self, marginals: Sequence[Univariate]) -> None:
        self.parts, self.runs, self.dim = marginals, runs_of(marginals), len(marginals)
        self.support = Support(*np.array([each.support.interval for each in marginals]).T)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return tuple(each.kinds[0] for each in self.parts)

    def marginals(self) -> Sequence[Univariate]:
        return self.parts

    def logpdf(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for marginal, run in self.runs:
            part = points[:, run]
            total += np.einsum("ij->i", marginal.logpdf(part.ravel()).reshape(part.shape))
        return total

    def sample(self, size: int, rng: Generator) -> Array:
        return self._fill(size, lambda each, run: each.sample(size * (run.stop - run.start), rng))

    def ppf(self, u: Array) -> Array:
        return self._fill(len(u), lambda each, run: each.ppf(u[:, run].ravel()))

    def landmarks(self) -> Array:
        levels = np.linspace(0.05, 0.95, 10)[:, None]
        return self.ppf(np.tile(levels, self.dim))

    def _fill(self, size: int, make: Callable[[Univariate, slice], Array]) -> Array:
        parts = [make(each, run).reshape(size, run.stop - run.start) for each, run in self.runs]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def __str__(self) -> str:
        counts = [(each, run.stop - run.start) for each, run in self.runs]
        return " x ".join(f"{each}" + (f"^{k}" if k > 1 else "") for each, k in counts)
