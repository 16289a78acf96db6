"""Climbs a log function from many starts at once, and measures the peaks that it reaches.

SciPy's optimizers take one start at a time, and stop at the first `-inf`. Here every step of all
the climbs is one call of the function, and a cliff only shortens the step.
"""

from collections.abc import Callable

import numpy as np

from samplers.core.arrays import Array

# Rows of points, and the number of the climb that each belongs to, give heights. Never NaN.
Heights = Callable[[Array, Array], Array]

_PROBE = 1e-4  # the step of a finite difference, in widths
_MOST_TRIES = 10


def climb(
    heights: Heights,
    starts: Array,
    scales: Array,
    steps: int,
    tolerance: float = 1e-3,
    longest: Array | None = None,
    has_arrived: Callable[[Array, Array], Array] | None = None,
) -> tuple[Array, Array]:
    """The BFGS method. `scales` are rough widths at each start. Returns the ends and their heights.

    A climb stops early where `has_arrived` says so of its place and height.
    """
    count, dim = starts.shape
    z, y = starts.copy(), heights(starts, np.arange(count))
    first_guess = np.eye(dim) * scales[:, None] ** 2
    covariance, gradient, moved = first_guess.copy(), np.zeros_like(z), np.zeros_like(z)
    stalls = np.where(np.isfinite(y), 0, 2)
    for _ in range(steps):
        if has_arrived:
            stalls[has_arrived(z, y)] = 2
        if not len(live := np.flatnonzero(stalls < 2)):
            break
        new = _gradient(heights, z[live], y[live], scales[live], live)
        covariance[live] = _update(covariance[live], moved[live], gradient[live] - new)
        gradient[live] = new
        direction = np.einsum("sij,sj->si", covariance[live], new)
        if longest is not None:
            direction /= np.maximum(np.linalg.norm(direction, axis=1) / longest[live], 1)[:, None]
        promise = (direction * new).sum(axis=1)
        length, reached = _line_search(heights, z[live], y[live], direction, promise, live)
        moved[live] = length[:, None] * direction
        stalls[live] = np.where(reached - y[live] < tolerance, stalls[live] + 1, 0)
        z[live], y[live] = z[live] + moved[live], reached
        stuck = live[length == 0]
        covariance[stuck] = first_guess[stuck]
    return z, y


def widths(heights: Heights, z: Array, directions: Array, widest: float) -> Array:
    """For each point, the multiple of each row of `directions` over which the height falls by about 1/2.

    That is the standard deviation of a normal peak, and it still has a meaning at a kink or a cliff.
    """
    count, dim = len(z), len(directions)
    top = heights(z, np.arange(count))
    owner, axis = np.divmod(np.arange(count * dim), dim)
    size, low, high = np.ones(count * dim), np.zeros(count * dim), np.full(count * dim, np.inf)
    live = np.flatnonzero(np.isfinite(top[owner]))
    for _ in range(_MOST_TRIES):
        if not len(live):
            break
        step, at = size[live, None] * directions[axis[live]], owner[live]
        falls = top[at] - heights(np.vstack([z[at] + step, z[at] - step]), np.tile(at, 2)).reshape(
            2, -1
        )
        bend = np.where(
            np.isinf(falls).sum(axis=0) == 1, 2 * np.abs(falls.min(axis=0)), falls.sum(axis=0)
        )
        low[live] = np.where(bend < 1, size[live], low[live])
        high[live] = np.where(bend < 1, high[live], size[live])
        guess = size[live] * np.clip(np.maximum(bend, 0) ** -0.5, 1e-3, 30)
        done = ((bend > 0.3) & (bend < 3)) | (low[live] >= widest) | (high[live] < 1.5 * low[live])
        inside = (guess > 1.2 * low[live]) & (guess < high[live] / 1.2) | (bend > 0.3) & (bend < 3)
        size[live] = np.minimum(np.where(inside, guess, np.sqrt(low[live] * high[live])), widest)
        live = live[~done]
    return size.reshape(count, dim)


def spread_at(heights: Heights, peak: Array, widest: float, correlated: bool) -> Array:
    """A factor of the covariance of the normal curve that fits a peak: Laplace's approximation."""
    dim = len(peak)
    factor = np.diag(widths(heights, peak[None], np.eye(dim), widest)[0])
    if dim == 1 or not correlated:
        return factor
    steps, (i, j) = 0.02 * factor, np.triu_indices(dim, 1)
    offsets = np.vstack([np.zeros(dim), steps, steps[i] + steps[j]])
    y = heights(
        np.vstack([peak + offsets, peak - offsets[1:]]), np.zeros(2 * len(offsets) - 1, int)
    )
    bends = 2 * y[0] - y[1:].reshape(2, -1).sum(axis=0)
    curvature = np.eye(dim)
    coupling = (bends[dim:] - bends[i] - bends[j]) / (2 * np.sqrt(bends[i] * bends[j]))
    curvature[i, j] = curvature[j, i] = np.where(np.abs(coupling) < 1.5, coupling, 0)
    strengths, axes = np.linalg.eigh(curvature)
    directions = (factor @ axes / np.sqrt(np.maximum(np.abs(strengths), 1e-8))).T
    directions /= np.maximum(np.abs(directions).max(axis=1, keepdims=True) / widest, 1)
    return directions.T * widths(heights, peak[None], directions, 3.0)[0]


def _gradient(heights: Heights, z: Array, y: Array, scales: Array, which: Array) -> Array:
    count, dim = z.shape
    step = np.maximum(_PROBE * scales, 1e-9 * np.abs(z))
    near = (z[:, None] + np.eye(dim) * step[:, None]).reshape(-1, dim)
    slopes = (heights(near, np.repeat(which, dim)).reshape(count, dim) - y[:, None]) / step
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
    heights: Heights, z: Array, y: Array, direction: Array, promise: Array, which: Array
) -> tuple[Array, Array]:
    """Shorten a step until it gains, or lengthen one that gains all that the slope promised."""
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
        length[live[better]], reached[live[better]] = trial[live[better]], found[better]
        trial[live] *= np.where(longer, 4, np.clip(0.5 / (1 - gain), 0.1, 0.5))
        live = live[longer | shorter]
    return length, reached
