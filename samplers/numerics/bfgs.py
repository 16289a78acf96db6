"""The BFGS method (Nocedal and Wright, *Numerical Optimization*, chapter 6), from many starts at once.

Each step goes along `H g`, for the gradient `g` and a running estimate `H` of the inverse of minus the
Hessian. SciPy's optimizers take one start at a time, and stop at the first `-inf`. Here a step of all the
ascents is one call of the function, and a cliff only shortens the step. `H` is kept as the sum of its
updates, so a step costs no matrix.
"""

from collections.abc import Callable

import numpy as np

from samplers.core.arrays import Array
from samplers.numerics.differences import stencil

# Rows of points, and the number of the ascent that each belongs to, give heights. Never NaN.
Heights = Callable[[Array, Array], Array]
Slopes = Callable[[Array, Array], Array]  # the same for gradients, with NaN where there is none

_DIFFERENCE = 1e-4  # the step of a finite difference, in widths
_MOST_TRIES = 10  # of a line search
_STALLED = 2  # steps in a row that gain less than the tolerance


def maximize(
    heights: Heights,
    starts: Array,
    scales: Array,
    steps: int,
    tolerance: float = 1e-3,
    longest: Array | None = None,
    has_arrived: Callable[[Array, Array], Array] | None = None,
    slopes: Slopes | None = None,
) -> tuple[Array, Array]:
    """Where the ascents from the rows of `starts` end, and how high.

    `scales` are rough widths at each start, and `longest` caps each one's steps. An ascent stops early
    where `has_arrived` says so of its place and height. Without `slopes`, gradients are by differences.
    """
    z, y = starts.copy(), heights(starts, np.arange(len(starts)))
    inverse, gradient, moved = _InverseHessians(scales), np.zeros_like(z), np.zeros_like(z)
    stalls = np.where(np.isfinite(y), 0, _STALLED)
    for _ in range(steps):
        if has_arrived:
            stalls[has_arrived(z, y)] = _STALLED
        if not len(live := np.flatnonzero(stalls < _STALLED)):
            break
        new = _gradients(heights, slopes, z[live], y[live], scales[live], live)
        inverse.update(live, moved[live], gradient[live] - new)
        gradient[live], direction = new, inverse.times(live, new)
        if longest is not None:
            direction /= np.maximum(np.linalg.norm(direction, axis=1) / longest[live], 1)[:, None]
        promise = (direction * new).sum(axis=1)
        length, reached = _line_search(
            heights, z[live], y[live], direction, promise, live, tolerance
        )
        moved[live] = length[:, None] * direction
        stalls[live] = np.where(reached - y[live] < tolerance, stalls[live] + 1, 0)
        z[live], y[live] = z[live] + moved[live], reached
        inverse.forget(live[length == 0])
    return z, y


class _InverseHessians:
    """For each ascent, `diag(scales^2) + sum_k (s_k b_k' + b_k s_k')`, where `s_k` is its k-th step."""

    def __init__(self, scales: Array) -> None:
        self.first_guess, self.count = scales**2, 0
        self.terms = np.zeros((len(scales), 8, scales.shape[1]))  # rows `s_0`, `b_0`, `s_1`, ...

    def times(self, which: Array, vectors: Array) -> Array:
        terms, whole = self.terms[:, : self.count], np.zeros(self.first_guess.shape)
        whole[which] = vectors
        products = (terms @ whole[:, :, None])[
            :, np.arange(self.count) ^ 1
        ]  # each with its partner's
        return (self.first_guess * whole + (products.swapaxes(1, 2) @ terms)[:, 0])[which]

    def update(self, which: Array, moved: Array, change: Array) -> None:
        """After a step that changed minus the gradient by `change`, unless that showed no concavity."""
        overlap, pulled = (moved * change).sum(axis=1, keepdims=True), self.times(which, change)
        stretch = (pulled * change).sum(axis=1, keepdims=True)
        partner = ((1 + stretch / overlap) / 2 * moved - pulled) / overlap
        usable = (overlap[:, 0] > 0) & np.isfinite(partner).all(axis=1)
        if self.count == self.terms.shape[1]:
            self.terms = np.concatenate([self.terms, np.zeros_like(self.terms)], axis=1)
        self.terms[which[usable], self.count] = moved[usable]
        self.terms[which[usable], self.count + 1] = partner[usable]
        self.count += 2

    def forget(self, which: Array) -> None:
        self.terms[which] = 0


def _gradients(
    heights: Heights, slopes: Slopes | None, z: Array, y: Array, scales: Array, which: Array
) -> Array:
    """Where `slopes` give none, by forward differences. A coordinate that steps over a cliff is level."""
    found, dim = slopes(z, which) if slopes else np.full(z.shape, np.nan), z.shape[1]
    if (rows := ~np.isfinite(found).all(axis=1)).any():
        steps = np.maximum(_DIFFERENCE * scales, 1e-9 * np.abs(z))[rows]
        near = heights(stencil(z[rows], steps, np.arange(dim)), np.repeat(which[rows], dim))
        found[rows] = (near.reshape(-1, dim) - y[rows, None]) / steps
    return np.where(np.isfinite(found), found, 0.0)


def _line_search(
    heights: Heights,
    z: Array,
    y: Array,
    direction: Array,
    promise: Array,
    which: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """Shorten a step until it gains, or lengthen one that gains all that the slope promised.

    A step that promises far less than `tolerance` is not worth shortening.
    """
    length, reached, trial = np.zeros(len(z)), y.copy(), np.ones(len(z))
    live = np.flatnonzero(promise > 0)
    for _ in range(_MOST_TRIES):
        if not len(live):
            break
        found = heights(z[live] + trial[live, None] * direction[live], which[live])
        gain = (found - y[live]) / (trial[live] * promise[live])
        better = found > reached[live]
        longer = better & (gain > 0.8) & (trial[live] >= 1)
        shorter = (gain < 0.1) & (trial[live] <= 1) & (better | (length[live] == 0))
        shorter &= trial[live] * promise[live] > tolerance / 100
        length[live[better]], reached[live[better]] = trial[live[better]], found[better]
        trial[live] *= np.where(longer, 4, np.clip(0.5 / (1 - gain), 0.1, 0.5))
        live = live[longer | shorter]
    return length, reached
