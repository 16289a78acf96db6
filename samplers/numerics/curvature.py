"""The widths of a peak of a log function, and from them the covariance of its Laplace approximation."""

import numpy as np

from samplers.core.arrays import Array
from samplers.numerics.differences import OfRows, hessian, hessian_by_gradients

_MOST_TRIES = 10
# A second difference in this range gives the width well enough by one rescaling.
_NEAR_ONE = 0.3, 3.0
_HESSIAN_STEP = 0.02  # in widths


def widths(f: OfRows, points: Array, directions: Array, widest: float) -> Array:
    """For each point, the multiple of each row of `directions` over which `f` falls by about 1/2.

    That is the standard deviation of a normal peak. Unlike a second derivative it keeps its meaning at a
    kink or a cliff, and needs no step to be chosen first. The result has shape `(points, directions)`.
    """
    top = f(points)
    owner, axis = np.divmod(np.arange(len(points) * len(directions)), len(directions))
    size, low, high = np.ones(len(owner)), np.zeros(len(owner)), np.full(len(owner), np.inf)
    live = np.flatnonzero(np.isfinite(top[owner]))
    for _ in range(_MOST_TRIES):
        if not len(live):
            break
        step, at = size[live, None] * directions[axis[live]], owner[live]
        falls = top[at] - f(np.vstack([points[at] + step, points[at] - step])).reshape(2, -1)
        is_by_a_cliff = np.isinf(falls).sum(axis=0) == 1  # so the other side counts twice
        bend = np.where(is_by_a_cliff, 2 * np.abs(falls.min(axis=0)), falls.sum(axis=0))
        low[live] = np.where(bend < 1, size[live], low[live])
        high[live] = np.where(bend < 1, high[live], size[live])

        # Rescale as for a parabola, or bisect if that would leave the bracket.
        is_near = (bend > _NEAR_ONE[0]) & (bend < _NEAR_ONE[1])
        guess = size[live] * np.clip(np.maximum(bend, 0) ** -0.5, 1e-3, 30)
        is_inside = is_near | ((guess > 1.2 * low[live]) & (guess < high[live] / 1.2))
        size[live] = np.minimum(np.where(is_inside, guess, np.sqrt(low[live] * high[live])), widest)
        live = live[~(is_near | (low[live] >= widest) | (high[live] < 1.5 * low[live]))]
    return size.reshape(len(points), len(directions))


def covariance_factor(
    f: OfRows, peak: Array, widest: float, is_correlated: bool, gradient: OfRows | None = None
) -> Array:
    """A factor `L` of the covariance `L L'` of the normal curve that fits a peak.

    The Hessian gives only the principal axes. The width along each is measured anew, since a Hessian
    can be singular where a peak is not.
    """
    dim = len(peak)
    factor = np.diag(widths(f, peak[None], np.eye(dim), widest)[0])
    if dim == 1 or not is_correlated:
        return factor
    steps = _HESSIAN_STEP * factor
    precision = -hessian_by_gradients(gradient, peak, steps) if gradient else None
    if precision is None or np.isnan(precision).all():
        precision = -hessian(f, peak, steps)
    coupling = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    coupling = np.where(np.abs(coupling) < 1.5, coupling, 0)  # far past 1 it is a kink or a cliff
    np.fill_diagonal(coupling, 1)
    strengths, axes = np.linalg.eigh(coupling)
    directions = (factor @ axes / np.sqrt(np.maximum(np.abs(strengths), 1e-8))).T
    directions /= np.maximum(np.abs(directions).max(axis=1, keepdims=True) / widest, 1)
    return directions.T * widths(f, peak[None], directions, 3.0)[0]
