"""The tail index of Vehtari, Simpson, Gelman, Yao and Gabry, *Pareto smoothed importance sampling*."""

import math

import numpy as np

from samplers.core.arrays import Array

_LEAST_TAIL = 5
_ROUNDING = 1e-9  # terms this close, relative to the largest, are one value


def pareto_k(terms: Array) -> float | None:
    """The index of the upper tail, or the larger of both if the terms change sign.

    None if there is no tail to fit: the terms are too few, or take too few values.
    """
    low, high = terms.min(), terms.max()
    sides = [sign for sign, reach in ((1, high), (-1, -low)) if reach > 0]
    fits = [_upper_tail(terms if sign > 0 else -terms) for sign in sides]
    return max((k for k in fits if k is not None), default=None)


def usable_below(n: int) -> float:
    """Above this index no practical number of draws will do."""
    return min(1 - 1 / math.log10(max(n, 10)), 0.7)


def _upper_tail(terms: Array) -> float | None:
    n = len(terms)
    size = math.ceil(min(n / 5, 3 * math.sqrt(n)))
    if size < _LEAST_TAIL:
        return None
    top = np.sort(np.partition(terms, n - size - 1)[n - size - 1 :])
    excess = top[1:] - top[0]
    excess = excess[excess > _ROUNDING * abs(top[-1])]
    if len(excess) < _LEAST_TAIL or excess[-1] - excess[0] <= _ROUNDING * abs(top[-1]):
        return None
    return (len(excess) * _shape(excess / excess[-1]) + 5) / (len(excess) + 10)


def _shape(excess: Array) -> float:
    """Zhang and Stephens's estimate for a generalized Pareto distribution, from sorted excesses."""
    n = len(excess)
    grid = 30 + math.isqrt(n)
    quartile = excess[int(n / 4 + 0.5) - 1]
    theta = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, None] * excess).mean(axis=1)
    log_likelihood = n * (np.log(-theta / shapes) - shapes - 1)
    weights = np.nan_to_num(np.exp(log_likelihood - np.nanmax(log_likelihood)))
    return float(np.log1p(-(weights @ theta / weights.sum()) * excess).mean())
