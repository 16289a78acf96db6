"""Distributions of one variable that are written down: by a density, or by a distribution function."""

import contextlib
import math

import numpy as np
from scipy import special

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.distributions.base import Density, Distribution, Univariate
from samplers.distributions.given import Written
from samplers.distributions.mixture import UnivariateMixture
from samplers.distributions.support import Support
from samplers.distributions.table import Table
from samplers.model.formula import Formula
from samplers.numerics.mass_search import find_mass

_FAR = 1e100  # stands for infinity
_LEVELS = np.union1d(np.linspace(0, 1, 4097)[1:-1], special.expit(np.linspace(-30, 30, 2001)))
_LEAST_JUMP, _ROUNDS = 1e-13, 16  # of looking for jumps between those that are known
_ROUNDING, _TOLERANCE = 1e-12, 1e-6  # of a distribution function's values, and of its whole mass


class Normalized(Univariate):
    """A density of one variable, divided by its integral."""

    def __init__(self, density: Density) -> None:
        self.base, self.support, self.has_steps = density, density.support, density.has_steps
        self.log_total = float(find_mass(density.logpdf, density.scan_plan()).log_total())

    def logpdf(self, points: Array) -> Array:
        return self.base.logpdf(points) - self.log_total

    def landmarks(self) -> Array:
        return self.base.landmarks()

    def __str__(self) -> str:
        return str(self.base)


class ByCdf(UnivariateMixture):
    """Its jumps are atoms, and its slope is the density between them."""

    def __init__(self, cdf: Formula, support: Support) -> None:
        rising = _Rising(cdf, support)
        values, masses = rising.jumps()
        parts: list[Distribution] = [Table(values, masses)] if len(values) else []
        weights = [masses.sum()] if len(values) else []
        if masses.sum() < 1 - _TOLERANCE / 1000:
            marks = np.append(rising.inverse(np.linspace(0.01, 0.99, 9)), values[:20])
            with contextlib.suppress(Refusal):  # it may have no slope, and the sum then tells
                parts.append(smooth := Normalized(_Slope(cdf, support, marks)))
                weights.append(math.exp(smooth.log_total))
        if abs(sum(weights) - 1) > _TOLERANCE:
            raise Refusal(
                f"{cdf.label} must never fall, and its rises and jumps must add up to 1. Those that were "
                f"found add up to {sum(weights):.7g}. Check it, or use target=table for many small jumps."
            )
        super().__init__(parts, np.array(weights))
        self.has_steps, ends = cdf.has_steps, [0, -1][: 2 * len(values)]
        self.ends = values[ends][masses[ends] < _TOLERANCE]

        self.words = f"the distribution function {cdf}" + f" on {support}" * bool(
            np.isfinite(support.interval).any()
        )

    def last_atoms(self) -> Array:
        return self.ends

    def __str__(self) -> str:
        return self.words


class _Slope(Written):
    def __init__(self, cdf: Formula, support: Support, marks: Array) -> None:
        super().__init__(cdf.slope(), False, support, False)
        self.marks = np.append(cdf.landmarks(), marks)

    def _inside(self, points: Array) -> Array:
        sign, logs = self.source.signed_log(points)
        return np.where((sign > 0) & ~np.isnan(logs), logs, -np.inf)  # the rest is rounding

    def landmarks(self) -> Array:
        return self.marks[:, None]


class _Rising:
    """A formula that has been checked to rise from 0 to 1."""

    def __init__(self, cdf: Formula, support: Support) -> None:
        self.cdf, self.edges = cdf, np.clip(support.interval, -_FAR, _FAR)
        sizes = np.geomspace(1e-12, _FAR, 4000)
        x = np.concatenate(
            [
                -sizes,
                sizes,
                np.linspace(self.edges[0], self.edges[1], 2001),
                cdf.landmarks().ravel(),
            ]
        )
        x = np.unique(x.clip(*self.edges))
        known = ~np.isnan(y := cdf(x))
        if known.any():  # far out, and on an edge, its arithmetic may fail
            kept = slice(known.argmax(), len(x) - known[::-1].argmax())
            x, y, self.edges = x[kept], y[kept], x[kept][[0, -1]]
        self._check(x, y, is_cut=np.isfinite(support.low[0]))
        x = np.union1d(x, self.inverse(_LEVELS))
        self._check(x, cdf(x), is_cut=True)

    def inverse(self, u: Array) -> Array:
        """The least float at which it reaches each level, by bisection on the floats' own order."""
        low, high = (np.full(len(u), _flipped(edge.view(np.int64))) for edge in self.edges)
        low -= 1
        for _ in range(64):
            middle = np.maximum((low >> 1) + (high >> 1) + ((low | high) & 1), low + 1)
            is_reached = self.cdf(_flipped(middle).view(float)) >= u
            low, high = (
                np.where(is_reached, low, np.minimum(middle, high - 1)),
                np.where(is_reached, middle, high),
            )
        return _flipped(high).view(float)

    def jumps(self) -> tuple[Array, Array]:
        """Where it jumps, and by how much."""
        x, levels = np.empty(0), _LEVELS
        for _ in range(_ROUNDS):
            tried = np.setdiff1d(self.inverse(levels), x)
            before, after, is_jump = self._around(tried)
            if not is_jump.any():
                break
            before, after, _ = self._around(x := np.union1d(x, tried[is_jump]))
            starts, ends = np.append(0, after), np.append(before, 1)
            levels = ((starts + ends) / 2)[ends - starts > _LEAST_JUMP]
        before, after, _ = self._around(x)
        # A formula with <= in place of < takes its step one float late.
        earlier = np.nextafter(x, -np.inf)
        is_late = [
            len(repr(a)) < len(repr(b)) for a, b in zip(earlier.tolist(), x.tolist(), strict=True)
        ]
        return np.where(is_late, earlier, x) + 0.0, after - before

    def _around(self, x: Array) -> tuple[Array, Array, Array]:
        """Its values one float before and at `x`, and whether that step dwarfs those beside it."""
        earlier, gap = np.nextafter(x, -np.inf), 4 * np.spacing(np.abs(x))
        far_before, before, after, far_after = (
            np.where(at < self.edges[0], 0.0, self.cdf(at.clip(*self.edges)))
            for at in (earlier - gap, earlier, x, x + gap)
        )
        beside = (before - far_before) + (far_after - after)
        return before, after, after - before > np.maximum(_LEAST_JUMP, 100 * beside)

    def _check(self, x: Array, y: Array, is_cut: bool) -> None:
        nearest_first = np.argsort(np.abs(np.abs(x) - 1), kind="stable")
        faults = {
            "is undefined": np.isnan(y),
            "is outside [0, 1]": (y < -_ROUNDING) | (y > 1 + _ROUNDING),
            "falls": np.append(False, np.diff(y) < -_ROUNDING),
            "stays below 1": (x == x[-1]) & (y < 1 - _TOLERANCE),
            "stays above 0": (x == x[0]) & (y > _TOLERANCE) & (not is_cut),
        }
        for fault, where in faults.items():
            if where.any():
                k = nearest_first[where[nearest_first].argmax()]
                raise Refusal(
                    f"{self.cdf.label} {fault}: at x = {x[k]:.6g} it is {y[k]:.6g}. A cdf rises from 0 "
                    "to 1. Set target.support to where this one does, or use target.pdf for a density."
                )


def _flipped(bits: Array) -> Array:
    """Turns a float's bits into an integer in the same order, and back."""
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))
