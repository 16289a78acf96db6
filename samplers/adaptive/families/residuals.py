"""Independent coordinates, each a small mixture of normals: for skew, heavy tails and two humps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from samplers.core.arrays import EPSILON, Array
from samplers.distributions.families import LOG_SQRT_2PI

_BINS, _EDGE = 96, 8.0  # a fit sees a histogram of so many bins, out to so many deviations
_STEPS = 40
_SETTINGS, _PENALTY = 6, 1.5  # that three normals have beyond one, and the nats that each must gain
_TAIL_SHARE, _TAIL_WIDTH = 0.03, 2.5  # of draws that have one coordinate from a wide normal


@dataclass(frozen=True)
class Residuals:
    """Each array has a row for each normal, and a column for each coordinate."""

    shares: Array
    means: Array
    scales: Array

    @classmethod
    def fit(cls, rows: Array, weights: Array, effective: float) -> "Residuals":
        """To rows of mean 0 and variance 1, whose weights sum to 1 and are worth `effective` draws."""
        dim, width = rows.shape[1], 2 * _EDGE / _BINS
        bins = ((rows + _EDGE) / width).clip(0, _BINS - 1).astype(int) + _BINS * np.arange(dim)
        counts = np.bincount(bins.ravel(), np.repeat(weights, dim), dim * _BINS).reshape(dim, -1)
        x = (np.arange(_BINS) + 0.5) * width - _EDGE
        shares, scales = np.full((3, dim), 1 / 3), np.repeat([[0.6], [0.9], [0.6]], dim, axis=1)
        means = np.repeat([[-0.8], [0.0], [0.8]], dim, axis=1)
        for _ in range(_STEPS):
            parts = np.exp(-0.5 * ((x - means[..., None]) / scales[..., None]) ** 2)
            parts *= (shares / scales)[..., None]
            whole = parts.sum(axis=0) + 1e-300
            own = parts * (counts / whole)
            shares = own.sum(axis=2) + 1e-12
            means = own @ x / shares
            # Two draws' worth of a plain normal keep one from closing in on a heavy point.
            spread = own @ x**2 - shares * means**2 + 2 / effective
            scales = np.sqrt(spread / (shares + 2 / effective) + width**2 / 12)
        gains = (counts * (np.log(whole) + x**2 / 2)).sum(axis=1)
        is_shaped = effective * gains > _PENALTY * _SETTINGS
        shares = np.where(is_shaped, shares / shares.sum(axis=0), [[1], [0], [0]])
        tail, last = _TAIL_SHARE / dim, np.ones((1, dim))
        return cls(
            np.vstack([shares * (1 - tail), tail * last]),
            np.vstack([np.where(is_shaped, means, 0), 0 * last]),
            np.vstack([np.where(is_shaped, scales, 1), _TAIL_WIDTH * last]),
        )

    @cached_property
    def _used(self) -> list[tuple[int, Array | slice]]:
        """Each normal, with the coordinates in which it has a share."""
        rows = enumerate(self.shares > 0)
        return [(k, slice(None) if r.all() else np.flatnonzero(r)) for k, r in rows if r.any()]

    def logpdf(self, rows: Array) -> Array:
        columns = np.ascontiguousarray(rows.T)  # NumPy is slow along short rows
        density = np.zeros(columns.shape)
        for k, used in self._used:
            z = (columns[used] - self.means[k, used, None]) / self.scales[k, used, None]
            density[used] += np.exp(z * z * -0.5) * (self.shares / self.scales)[k, used, None]
        return np.log(density).sum(axis=0) - rows.shape[1] * LOG_SQRT_2PI

    def place(self, u: Array) -> Array:
        """Each uniform picks a normal, and what is left of it is used again."""
        ends, columns = np.cumsum(self.shares, axis=0), np.arange(u.shape[1])
        chosen = (u > ends[:-1, None]).sum(axis=0)
        left_over = 1 - (ends[chosen, columns] - u) / self.shares[chosen, columns]
        z = special.ndtri(left_over.clip(EPSILON, 1 - EPSILON))
        return self.means[chosen, columns] + self.scales[chosen, columns] * z
