"""The BFGS method (Nocedal and Wright, *Numerical Optimization*, chapter 6), from many starts at once.

Each step goes along `H g`, for the gradient `g` and a running estimate `H` of the inverse of minus the
Hessian. SciPy's optimizers take one start at a time, and stop at the first `-inf`. Here a cliff only shortens
the step, and each call of the function serves all the ascents, whether they need a gradient or a trial point.
`H` is kept as the sum of its updates, so a step costs no matrix.
"""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from samplers.core.arrays import Array
from samplers.numerics.differences import stencil, zero_where_unknown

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
    has_arrived: Callable[[Array, Array, Array], Array] | None = None,
    slopes: Slopes | None = None,
) -> tuple[Array, Array]:
    """Where the ascents from the rows of `starts` end, and how high.

    `scales` are rough widths at each start, and `longest` caps each one's steps. An ascent stops early
    where `has_arrived` says so of its place, height and number. Gradients are by `slopes`, or differences.
    """
    dim, caps = starts.shape[1], np.full(len(starts), np.inf) if longest is None else longest
    z, y = starts.copy(), heights(starts, np.arange(len(starts)))
    ascents = {
        k: _ascent(z[k], y[k : k + 1], scales[k], steps, tolerance, caps[k])
        for k in np.flatnonzero(np.isfinite(y)).tolist()
    }
    wanted: dict[
        int, Array | None
    ] = {}  # by each ascent: a trial point's height, or else its gradient

    def answer(k: int, found: Any) -> None:
        try:
            wanted[k] = ascents[k].send(found)
        except StopIteration:
            wanted.pop(k, None)

    def at_rest() -> Array:
        return np.array([k for k, point in wanted.items() if point is None], dtype=int)

    for k in ascents:
        answer(k, None)
    while wanted:
        if has_arrived and len(own := at_rest()):
            for k in own[has_arrived(z[own], y[own], own)]:
                del wanted[k]
        if slopes and len(own := at_rest()):
            for k, gradient in zip(own, slopes(z[own], own), strict=True):
                if np.isfinite(gradient).all():
                    answer(k, gradient)
        own, trials = at_rest(), {k: point for k, point in wanted.items() if point is not None}
        sizes = np.maximum(_DIFFERENCE * scales[own], 1e-9 * np.abs(z[own]))
        if len(points := np.vstack([stencil(z[own], sizes, np.arange(dim)), *trials.values()])):
            found = heights(points, np.array([*np.repeat(own, dim), *trials], dtype=int))
            near, tried = np.split(found, [dim * len(own)])
            gradients = zero_where_unknown((near.reshape(-1, dim) - y[own, None]) / sizes)
            for k, each in zip([*own, *trials], [*gradients, *tried], strict=True):
                answer(k, each)
    return z, y


def _ascent(
    z: Array, y: Array, scales: Array, steps: int, tolerance: float, longest: float
) -> Generator[Array | None, Any, None]:
    """Moves `z` and its height `y[0]`. It yields None to be sent its gradient, or a point for its height."""
    inverse, stalls = _InverseHessian(scales), 0
    gradient, moved = np.zeros((2, len(z)))
    for _ in range(steps):
        new = yield None
        inverse.update(moved, gradient - new)
        gradient, direction = new, inverse.times(new)
        direction /= max(math.sqrt(direction @ direction) / longest, 1)
        length, reached = yield from _line_search(z, y[0], direction, direction @ new, tolerance)
        stalls = stalls + 1 if reached - y[0] < tolerance else 0
        if length:
            moved, y[0] = length * direction, reached
            z += moved
        else:
            moved, inverse = 0 * moved, _InverseHessian(scales)
        if stalls == _STALLED:
            return


def _line_search(
    z: Array, y: float, direction: Array, promise: float, tolerance: float
) -> Generator[Array, float, tuple[float, float]]:
    """Shorten a step until it gains, or lengthen one that gains all that the slope promised.

    A step that promises far less than `tolerance` is not worth shortening.
    """
    length, reached, trial = 0.0, y, 1.0
    for _ in range(_MOST_TRIES if promise > 0 else 0):
        found = yield z + trial * direction
        gain, is_better = (found - y) / (trial * promise), found > reached
        may_shorten = trial <= 1 and (is_better or not length) and trial * promise > tolerance / 100
        if is_better:
            length, reached = trial, found
        if is_better and gain > 0.8 and trial >= 1:
            trial *= 4
        elif gain < 0.1 and may_shorten:
            trial *= min(max(0.5 / (1 - gain), 0.1), 0.5)
        else:
            break
    return length, reached


class _InverseHessian:
    """`diag(scales^2) + S' B + B' S`, where the rows of `S` are the steps so far."""

    def __init__(self, scales: Array) -> None:
        self.first_guess = scales**2
        self.steps, self.partners = np.empty((2, 0, len(scales)))

    def times(self, vector: Array) -> Array:
        updates = (self.partners @ vector) @ self.steps + (self.steps @ vector) @ self.partners
        return self.first_guess * vector + updates

    def update(self, moved: Array, change: Array) -> None:
        """After a step that changed minus the gradient by `change`, unless that showed no concavity."""
        if not (overlap := moved @ change) > 0:
            return
        pulled = self.times(change)
        partner = ((1 + pulled @ change / overlap) / 2 * moved - pulled) / overlap
        if np.isfinite(partner).all():
            self.steps = np.concatenate([self.steps, moved[None]])
            self.partners = np.concatenate([self.partners, partner[None]])
