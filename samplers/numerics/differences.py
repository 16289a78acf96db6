"""Derivatives by finite differences. Each function asks for all its points in one batch."""

from collections.abc import Callable

import numpy as np

from samplers.core.arrays import Array

OfRows = Callable[[Array], Array]  # shape (m, dim) -> (m,)

# Past about 2,000 coordinates, a gradient's points come in several batches.
_NUMBERS_AT_ONCE = 2**22


def forward_differences(f: OfRows, point: Array, value: float, steps: Array) -> Array:
    """The gradient at `point`, where `f` is `value`. `steps` has one for each coordinate, of either sign."""
    dim = len(point)
    batches = np.array_split(np.arange(dim), dim * dim // _NUMBERS_AT_ONCE + 1)
    values = [f(stencil(point[None], steps[None], columns)) for columns in batches]
    return (np.concatenate(values) - value) / steps


def stencil(points: Array, steps: Array, columns: Array) -> Array:
    """For each row of `points` in turn, a copy for each of `columns` with that coordinate stepped."""
    rows = np.repeat(points[:, None], len(columns), axis=1)
    rows[:, np.arange(len(columns)), columns] += steps[:, columns]
    return rows.reshape(-1, points.shape[1])


def second_differences(f: OfRows, point: Array, steps: Array) -> Array:
    """`f(point + s) - 2 f(point) + f(point - s)` for each row `s` of `steps`."""
    values = f(np.vstack([point, point + steps, point - steps]))
    return values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0]


def hessian(f: OfRows, point: Array, steps: Array) -> Array:
    """The Hessian of `v -> f(point + v @ steps)` at 0. For `k` steps it costs `k (k + 1) + 1` points."""
    count = len(steps)
    i, j = np.triu_indices(count, 1)
    bends = second_differences(f, point, np.vstack([steps, steps[i] + steps[j]]))
    matrix = np.diag(bends[:count])
    matrix[i, j] = matrix[j, i] = (bends[count:] - bends[i] - bends[j]) / 2
    return matrix


def hessian_by_gradients(gradient: OfRows, point: Array, steps: Array) -> Array:
    """The same from a function that gives a gradient for each row, at `2 k` points."""
    above, below = np.split(gradient(np.vstack([point + steps, point - steps])), 2)
    matrix = (above - below) @ steps.T / 2
    return (matrix + matrix.T) / 2


def zero_where_unknown(slopes: Array) -> Array:
    """A slope that is NaN or infinite, as at a cliff, counts as level."""
    return np.where(np.isfinite(slopes), slopes, 0.0)
