"""The BFGS method (Nocedal and Wright, *Numerical Optimization*, chapter 6), from many starts at once.

Each step goes along `H g`, for the gradient `g` and a running estimate `H` of the inverse of minus the
Hessian. SciPy's optimizers take one start at a time, and stop at the first `-inf`. Here a step of all the
ascents is one call of the function, and a cliff only shortens the step.
"""

from collections.abc import Callable

import numpy as np

from samplers.core.arrays import Array
from samplers.numerics.differences import stencil

# Rows of points, and the number of the ascent that each belongs to, give heights. Never NaN.
Heights = Callable[[Array, Array], Array]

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
) -> tuple[Array, Array]:
    """Where the ascents from the rows of `starts` end, and how high.

    `scales` are rough widths at each start, and `longest` caps each one's steps. An ascent stops early
    where `has_arrived` says so of its place and height.
    """
    count, dim = starts.shape
    z, y = starts.copy(), heights(starts, np.arange(count))
    first_guess = np.eye(dim) * scales[:, None] ** 2
    covariance, gradient, moved = first_guess.copy(), np.zeros_like(z), np.zeros_like(z)
    stalls = np.where(np.isfinite(y), 0, _STALLED)
    for _ in range(steps):
        if has_arrived:
            stalls[has_arrived(z, y)] = _STALLED
        if not len(live := np.flatnonzero(stalls < _STALLED)):
            break
        new = _gradients(heights, z[live], y[live], scales[live], live)
        covariance[live] = _update(covariance[live], moved[live], gradient[live] - new)
        gradient[live] = new
        direction = np.einsum("sij,sj->si", covariance[live], new)
        if longest is not None:
            direction /= np.maximum(np.linalg.norm(direction, axis=1) / longest[live], 1)[:, None]
        promise = (direction * new).sum(axis=1)
        length, reached = _line_search(
            heights, z[live], y[live], direction, promise, live, tolerance
        )
        moved[live] = length[:, None] * direction
        stalls[live] = np.where(reached - y[live] < tolerance, stalls[live] + 1, 0)
        z[live], y[live] = z[live] + moved[live], reached
        stuck = live[length == 0]
        covariance[stuck] = first_guess[stuck]
    return z, y


def _gradients(heights: Heights, z: Array, y: Array, scales: Array, which: Array) -> Array:
    """By forward differences. A coordinate that steps over a cliff has no slope."""
    count, dim = z.shape
    steps = np.maximum(_DIFFERENCE * scales, 1e-9 * np.abs(z))
    near = heights(stencil(z, steps, np.arange(dim)), np.repeat(which, dim))
    slopes = (near.reshape(count, dim) - y[:, None]) / steps
    return np.where(np.isfinite(slopes), slopes, 0.0)


def _update(covariance: Array, moved: Array, change: Array) -> Array:
    """The inverse Hessian after a step, unless the step showed no concavity."""
    overlap = (moved * change).sum(axis=1)[:, None, None]
    pulled = np.einsum("sij,sj->si", covariance, change)
    stretch = (pulled * change).sum(axis=1)[:, None, None]
    cross = moved[:, :, None] * pulled[:, None]
    outer = moved[:, :, None] * moved[:, None]
    new = covariance + ((1 + stretch / overlap) * outer - cross - cross.swapaxes(1, 2)) / overlap
    usable = (overlap > 0) & np.isfinite(new).all(axis=(1, 2), keepdims=True)
    return np.where(usable, new, covariance)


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
