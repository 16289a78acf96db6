"""The beta law's quantiles. At huge shapes, where a search may go, SciPy's are slow or wrong."""

import numpy as np
from scipy import special

from samplers.core.arrays import Array

_HUGE = 1e7  # a shape past which the limits below are within 1e-5


def beta_quantile(area: Array, a: Array, b: Array, is_above: bool = False) -> Array:
    """The value with that area below it, or above it."""
    x, least, most = np.empty(area.shape), np.minimum(a, b), np.maximum(a, b)
    is_normal, is_gamma = least > _HUGE, (least <= _HUGE) & (most > _HUGE * np.maximum(least, 1))
    plain = ~(is_normal | is_gamma)
    invert = special.betainccinv if is_above else special.betaincinv
    # SciPy 1.17 fails at a shape of exactly 1000, beside a much larger one.
    shapes = (np.where(each == 1000, each + 1e-9, each)[plain] for each in (a, b))
    x[plain] = invert(*shapes, area[plain])
    if is_normal.any():  # in the log odds
        z, a_n, b_n = (
            special.ndtri(area[is_normal]) * (1 - 2 * is_above),
            a[is_normal],
            b[is_normal],
        )
        x[is_normal] = special.expit(np.log(a_n / b_n) + z * np.sqrt(1 / a_n + 1 / b_n))
    if is_gamma.any():  # of two gamma variables, that with the huge shape is constant
        shape, tail, is_first = least[is_gamma], area[is_gamma], (a < b)[is_gamma]
        small = np.where(
            is_first == is_above,
            special.gammainccinv(shape, tail),
            special.gammaincinv(shape, tail),
        )
        x[is_gamma] = np.where(is_first, small, most[is_gamma]) / (small + most[is_gamma])
    return x
