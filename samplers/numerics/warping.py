"""Chooses the scale on which an output is simplest, as Box and Cox (1964) do for a regression.

With `s` the output's place in its range, from 0 to 1, the *warp* is a rising cubic in

    u = log(1 + (exp(bend) - 1) s) / bend.

That family holds the logarithm of any shift of the output, its square, and the square of that logarithm. The
warp is the one under which a given Gaussian process finds the data likeliest, the Jacobian included
(Snelson, Rasmussen and Ghahramani, 2004).
"""

from dataclasses import dataclass

import numpy as np

from samplers.core.arrays import Array

_BENDS, _ZOOMS = np.linspace(-12, 12, 13), 3  # each zoom is three times as fine
_FOR_A_BEND, _FOR_A_CUBIC = 3.0, 6.0  # the nats that each must gain
_LEAST_VALUES = 8  # an output with fewer is a label, and has no scale
_AT_ONCE = 64
_POWERS = np.arange(1, 4)


@dataclass(frozen=True)
class Warp:
    """One for each column. It takes 0 to 0, so it keeps every sign."""

    low: Array
    high: Array
    bends: Array
    coefficients: Array  # of the powers of `u`, with a row for each column

    @classmethod
    def linear(cls, y: Array) -> "Warp":
        low, high = y.min(axis=0, initial=0), y.max(axis=0, initial=0)
        straight = np.tile([1.0, 0, 0], (y.shape[1], 1))
        return cls(low, np.where(high > low, high, 1), np.zeros(y.shape[1]), straight)

    @classmethod
    def fit(cls, y: Array, whitener: Array) -> "Warp":
        """For rows `y`, whose covariance is a multiple of the one that `whitener` undoes."""
        plain = cls.linear(y)
        has_scale = (np.diff(np.sort(y, axis=0), axis=0) > 0).sum(axis=0) >= _LEAST_VALUES
        if has_scale.any():
            s = ((y - plain.low) / (plain.high - plain.low))[:, has_scale]
            plain.bends[has_scale], plain.coefficients[has_scale] = _likeliest(s, whitener)
        return plain

    def __call__(self, y: Array) -> Array:
        """Past the range of the data it goes on as a straight line."""
        held = y.clip(self.low, self.high)
        beyond = (y - held) / (self.high - self.low)
        return self._cubic(held) - self._cubic(np.zeros((1, y.shape[1]))) + beyond

    def log_jacobian(self, y: Array) -> Array:
        """For each column, summed over rows within the range, and up to a constant."""
        u, log_slopes = _bent((y - self.low) / (self.high - self.low), self.bends)
        return _log_slope(u, self.coefficients) + log_slopes

    def _cubic(self, y: Array) -> Array:
        u = _bent((y - self.low) / (self.high - self.low), self.bends)[0]
        first, second, third = self.coefficients.T
        return u * (first + u * (second + u * third))


def _likeliest(s: Array, whitener: Array) -> tuple[Array, Array]:
    """Each column's bend and cubic, on a grid that zooms in."""
    columns = np.arange(s.shape[1])
    bends, step = np.tile(_BENDS[:, None], len(columns)), _BENDS[1] - _BENDS[0]
    for _ in range(_ZOOMS + 1):
        # A few outputs try all their bends at once, as so many columns.
        groups = np.array_split(bends, min(len(bends), 1 + bends.size // _AT_ONCE))
        tried = [_tried(np.tile(s, len(each)), each.ravel(), whitener) for each in groups]
        costs, plain_costs, coefficients = (
            np.concatenate(each).reshape(*bends.shape, *each[0].shape[1:])
            for each in zip(*tried, strict=True)
        )
        chosen, step = (costs.argmin(axis=0), columns), step / 3
        # A cubic can nearly make up for a wrong bend, so the best without one is followed too.
        best, plain_best = bends[chosen], bends[plain_costs.argmin(axis=0), columns]
        near = step * np.arange(-1, 2)[:, None]
        bends = np.vstack([best + near, plain_best + near])
    return best, coefficients[chosen]


def _bent(s: Array, bends: Array) -> tuple[Array, Array]:
    """`u`, and for each column the sum of the logs of its slopes."""
    bends = np.where(np.abs(bends) < 1e-9, 1e-9, bends)
    logs = np.log1p(np.expm1(bends) * s)
    return logs / bends, len(s) * np.log(np.expm1(bends) / bends) - logs.sum(axis=0)


def _log_slope(u: Array, coefficients: Array) -> Array:
    first, second, third = coefficients.T
    return np.log(np.maximum(first + u * (2 * second + 3 * u * third), 1e-300)).sum(axis=0)


def _tried(s: Array, bends: Array, whitener: Array) -> tuple[Array, Array, Array]:
    """Minus the log likelihood at each column's bend, with the best cubic and with none; and that cubic.

    Among cubics of one mean slope, the one with the least residual solves three linear equations.
    """
    u, log_slopes = _bent(s, bends)
    powers = np.stack([u, u * u, u * u * u], axis=2)
    means = powers.mean(axis=0)
    white = (whitener @ (powers - means).reshape(len(s), -1)).reshape(powers.shape)
    gram = white.transpose(1, 2, 0) @ white.transpose(1, 0, 2)
    gram += (1e-13 * gram.max(axis=(1, 2), keepdims=True) + 1e-100) * np.eye(3)
    slopes = _POWERS * np.column_stack([np.ones(len(bends)), means[:, :2]])
    cubic = np.linalg.solve(gram, slopes[:, :, None])[:, :, 0]
    cubic /= np.einsum("jp,jp->j", cubic, slopes)[:, None]
    straight = np.tile([1.0, 0, 0], (len(bends), 1))

    def cost(coefficients: Array) -> Array:
        residual = np.einsum("jp,jpq,jq->j", coefficients, gram, coefficients)
        return len(s) / 2 * np.log(np.maximum(residual, 1e-300)) - _log_slope(u, coefficients)

    with_cubic, without = cost(cubic) + _FOR_A_CUBIC, cost(straight)
    grid = np.linspace(0, 1, 9)[:, None] * np.ones(len(bends))
    is_better = (with_cubic < without) & (_log_slope(grid[1:-1], cubic) > -600)
    costs = (
        np.where(is_better, with_cubic, without) - log_slopes + _FOR_A_BEND * (abs(bends) > 1e-9)
    )
    return costs, without - log_slopes, np.where(is_better[:, None], cubic, straight)
