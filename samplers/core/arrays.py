"""Array conventions.

Points have shape `(m,)` in one dimension and `(m, dim)` in more. Logs of zero are `-inf`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def as_rows(points: Array) -> Array:
    """Points with shape `(m, dim)`, whatever their dimension."""
    return points[:, None] if points.ndim == 1 else points


def as_points(rows: Array) -> Array:
    """The inverse of `as_rows`."""
    return rows[:, 0] if rows.shape[1] == 1 else rows


def log_sum(logs: Array, axis: int | None = None) -> Any:
    """`log(sum(exp(logs)))`, several times as quick as SciPy's on the small arrays of a search."""
    top = np.max(logs, axis=axis, keepdims=True, initial=-np.inf)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.exp(logs - top).sum(axis=axis)) + np.squeeze(top, axis=axis)


def log_quotient(log_a: Array, log_b: Array) -> Array:
    """`log(a/b)`: `-inf` where `a` is zero, and NaN where rounding has swallowed the answer."""
    quotient = log_a - log_b
    noise = 16 * EPSILON * (np.abs(log_a) + np.abs(log_b))
    swallowed = (noise > 1e-7) & (np.abs(quotient) < 1e3 * noise)
    return np.where(log_a == -np.inf, -np.inf, np.where(swallowed, np.nan, quotient))


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def show_point(point: Any, digits: int = 4) -> str:
    """A point as a message names it."""
    numbers = [f"{value + 0.0:.{digits}g}" for value in np.ravel(point)]
    if len(numbers) == 1:
        return f"x = {numbers[0]}"
    return f"x = ({', '.join(numbers[:6])}{', ...' if len(numbers) > 6 else ''})"
