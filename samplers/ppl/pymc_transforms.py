"""Transforms that stand in for those of PyMC's which serve MCMC, but not an integral.

An angle may wind forever, which has infinite mass. A Cholesky factor's entries form a funnel with their
scales. And a correlation matrix has a cliff where it ceases to be positive definite.

Here row `i` of a Cholesky factor is its length times the direction of `(sinh(w_0), ..., sinh(w_i-1), 1)`.
Any `w` then gives a valid matrix, and under an LKJ prior each has exponential tails.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import CholeskyCovPacked, Interval
from pymc.logprob.transforms import CircularTransform, Transform


def for_an_integral(transform: Any, size: int) -> Any:
    """In place of the transform of a variable whose last axis has this `size`. Most stay as they are."""
    if isinstance(transform, CircularTransform):
        return Interval(-np.pi, np.pi)
    if isinstance(transform, CholeskyCovPacked):
        return _PackedCholesky(math.isqrt(2 * size))
    if type(transform).__name__ == "MultivariateIntervalTransform":  # which only LKJCorr has
        return _Correlations(math.isqrt(2 * size) + 1)
    return transform


class _OfAMatrix(Transform):
    """Of order `n`. `lower` are the places below the diagonal, row by row."""

    ndim_supp = 1

    def __init__(self, n: int) -> None:
        self.n, self.lower = n, np.tril_indices(n, -1)

    def matrix(self, entries: Any, places: Any) -> Any:
        return pt.zeros((*tuple(entries.shape)[:-1], self.n, self.n))[..., *places].set(entries)

    def directions(self, w: Any) -> tuple[Any, Any]:
        """The rows of length 1, and the logs of their diagonal entries."""
        rows = self.matrix(pt.sinh(w), self.lower) + np.eye(self.n)
        lengths = pt.sqrt((rows**2).sum(axis=-1))
        return rows / lengths[..., None], -pt.log(lengths)

    def coordinates(self, factor: Any) -> Any:
        """`w` of a Cholesky factor."""
        rows = self.lower[0]
        return pt.arcsinh(factor[..., *self.lower] / factor[..., rows, rows])


class _PackedCholesky(_OfAMatrix):
    """The logs of the standard deviations, and then `w`."""

    name = "cholesky"

    def backward(self, value: Any, *inputs: Any) -> Any:
        factor = pt.exp(value[..., : self.n, None]) * self.directions(value[..., self.n :])[0]
        return factor[..., *np.tril_indices(self.n)]

    def forward(self, value: Any, *inputs: Any) -> Any:
        factor = self.matrix(value, np.tril_indices(self.n))
        log_lengths = pt.log((factor**2).sum(axis=-1)) / 2
        return pt.concatenate([log_lengths, self.coordinates(factor)], axis=-1)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_lengths, w = value[..., : self.n], value[..., self.n :]
        by_row = np.arange(1.0, self.n + 1) * (log_lengths + self.directions(w)[1])
        return by_row.sum(axis=-1) + pt.log(pt.cosh(w)).sum(axis=-1)


class _Correlations(_OfAMatrix):
    """`w` alone. The variable holds the correlations above the diagonal."""

    name = "correlations"

    def backward(self, value: Any, *inputs: Any) -> Any:
        factor = self.directions(value)[0]
        return (factor @ factor.mT)[..., *np.triu_indices(self.n, 1)]

    def forward(self, value: Any, *inputs: Any) -> Any:
        upper = self.matrix(value, np.triu_indices(self.n, 1))
        return self.coordinates(
            pt.linalg.cholesky(upper + upper.mT + np.eye(self.n), on_error="nan")
        )

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_diagonal = self.directions(value)[1].sum(axis=-1)
        return (self.n + 1) * log_diagonal + pt.log(pt.cosh(value)).sum(axis=-1)
