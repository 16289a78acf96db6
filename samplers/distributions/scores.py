"""A distribution of one variable as a function of a standard normal score."""

from functools import cached_property

import numpy as np
from scipy import special

from samplers.core.arrays import Array, log_sum
from samplers.distributions.base import Univariate
from samplers.distributions.families import Normal
from samplers.numerics.tabulated import Tabulated

_TRIED = np.array([5, 5.5, 6, 7, 8, 10, 15, 25, 37])  # Phi(-37) is near the smallest float
PLAIN_LIMIT = 8.0  # past it, Phi rounds to 1
_HALVINGS = 40
_WORTH_A_TABLE = 2000  # scores at once; a quantile's formula may take a microsecond for each


class NormalScores:
    """`limits` is how far out, on each side, the formulas of `base` can be trusted."""

    def __init__(self, base: Univariate) -> None:
        self.base, self.exact, self.steps = base, base.tails(), _steps(base)
        self.limits = (-PLAIN_LIMIT, PLAIN_LIMIT)
        if self.steps:
            self.limits = (-_TRIED[-1], _TRIED[-1])
        elif self.exact:
            self.limits = (-_TRIED[-1], _TRIED[-1])
            self.limits = (-self._trusted(-1), self._trusted(1))

    def place(self, z: Array) -> Array:
        """The value at each score. That of a discrete variable is a step function."""
        if isinstance(self.base, Normal):  # which has no limit to its reach
            return self.base.loc + self.base.scale * z
        if self.exact and len(z) >= _WORTH_A_TABLE:
            edges = self.base.support.interval
            return np.clip(self._table(z), *np.nextafter(edges, edges[::-1]))
        return self._by_formula(z)

    @cached_property
    def _table(self) -> Tabulated:
        return Tabulated(self._by_formula, PLAIN_LIMIT)

    def _by_formula(self, z: Array) -> Array:
        held = np.clip(z, *self.limits)
        if self.steps:
            return self.steps[0][self.steps[1][1:-1].searchsorted(held)]
        if not self.exact:
            return self.base.ppf(special.ndtr(held))
        x, tails, edges = (
            np.full(len(z), np.nan),
            special.ndtr(-np.abs(held)),
            self.base.support.interval,
        )
        x[z < 0], x[z >= 0] = self.exact.ppf(tails[z < 0]), self.exact.isf(tails[z >= 0])
        return np.clip(x, *np.nextafter(edges, edges[::-1]))

    def of(self, x: Array) -> Array:
        """The score of each value. An atom has many, and gets one of them by chance."""
        if isinstance(self.base, Normal):
            return (x - self.base.loc) / self.base.scale
        if self.exact:
            z = special.ndtri(self.exact.cdf(x))
            z[z > 0] = -special.ndtri(self.exact.sf(x[z > 0]))
            return np.clip(z, *self.limits)
        if self.steps:
            index = self.steps[0][:-1].searchsorted(x)
            low, high = self.steps[1][index], self.steps[1][index + 1]
        else:
            values, back = np.unique(x, return_inverse=True)
            low, high = (
                self._first_reaching(v)[back] for v in (values, np.nextafter(values, np.inf))
            )
        return between(
            special.ndtr(low), special.ndtr(high), special.ndtr(-low), special.ndtr(-high)
        )

    def _first_reaching(self, x: Array) -> Array:
        z, step = np.zeros(len(x)), PLAIN_LIMIT
        for _ in range(_HALVINGS):
            step /= 2
            z += np.where(self.place(z) < x, step, -step)
        return z

    def _trusted(self, side: int) -> float:
        """The farthest score that survives the trip to `x` and back."""
        back = self.of(self.place(side * _TRIED))
        good = np.logical_and.accumulate(np.abs(back - side * _TRIED) < 0.05)
        return float(_TRIED[max(good.sum() - 1, 0)])


def _steps(base: Univariate) -> tuple[Array, Array] | None:
    """The values of a discrete law that can be listed, and the scores between them, exact in both tails."""
    values, logs = base.atoms()
    if base.kinds != ("discrete",) or (logs > base.logpdf(values) + 0.5)[logs > -60].any():
        return None
    values, masses = values[logs > -700], np.exp(logs[logs > -700] - log_sum(logs))
    below, above = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
    return values, np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def between(below: Array, through: Array, from_here: Array, above: Array) -> Array:
    """A score in an atom's range, from `P(X < x)`, `P(X <= x)`, `P(X >= x)` and `P(X > x)`.

    The chance is the same at every call, so that two densities of the same points agree.
    """
    u = np.random.default_rng(0).random(np.shape(below))
    lower, upper = below + u * (through - below), from_here + u * (above - from_here)
    return np.where(lower < 0.5, special.ndtri(lower), -special.ndtri(upper)).clip(-37, 37)
