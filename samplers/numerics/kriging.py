"""Kriging: a Gaussian process with a linear trend, and Matern's 5/2 kernel with a length for each axis.

A library's regressor has no leave-one-out predictions, and those are what it is judged by here.
The formulas are in Rasmussen and Williams, sections 2.2 and 5.4.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from samplers.core.arrays import Array

_TREND = 1.0  # the prior variance of each of its coefficients, over that of the kernel
_LENGTHS, _NOISES = (math.log(0.15), math.log(300)), (math.log(1e-11), math.log(1.0))
# A length and a log noise: for a smooth margin, and for a rough one.
_GUESSES = ((3.0, -9.0), (0.35, -9.0))
_SUREST = 0.002  # the least standard deviation, since rounding would let it claim less than is true
_STEPS = 20
_AT_ONCE = 2048  # points predicted together, to stay in cache


@dataclass(frozen=True)
class Kriging:
    turn: Array  # its axes, as columns
    cost: float  # minus the log likelihood, for each point
    x: Array
    settings: Array  # the logs of the lengths, and last that of the noise's variance
    coefficients: Array
    whitener: Array  # the inverse of the kernel matrix's Cholesky factor
    variance: float
    left_out: Array  # each point's score, as predicted from the others

    @classmethod
    def fit(cls, points: Array, y: Array, turn: Array, start: Array | None = None) -> "Kriging":
        """By maximum likelihood, from the settings of an earlier fit if there was one."""
        from scipy import optimize  # slow to import

        x = points @ turn
        squares = (x.T[:, :, None] - x.T[:, None]) ** 2
        args = (squares, _trend(x, x), y)
        guesses = [
            np.append(np.full(x.shape[1], math.log(length * math.sqrt(x.shape[1]))), noise)
            for length, noise in _GUESSES
        ]
        start = min(
            [*guesses, *([] if start is None else [start])], key=lambda each: _cost(each, *args)[0]
        )
        bounds, options = [_LENGTHS] * x.shape[1] + [_NOISES], {"maxfun": _STEPS, "ftol": 1e-4}
        best = optimize.minimize(
            _cost, start, args, "L-BFGS-B", True, bounds=bounds, options=options
        )
        best, cost = best.x, float(best.fun)
        whitener = _whitener(_matrix(best, *args[:2])[0])
        inverse = whitener.T @ whitener
        coefficients, precisions = inverse @ y, np.diag(inverse)
        variance = float(y @ coefficients) / len(y)
        left_out = (y - coefficients / precisions) / np.sqrt(variance / precisions + _SUREST**2)
        return cls(turn, cost, x, best, coefficients, whitener, variance, left_out)

    def scores(self, points: Array) -> Array:
        """The predicted margin, in its own standard deviations."""
        parts = np.array_split(points @ self.turn, len(points) // _AT_ONCE + 1)
        return np.concatenate([self._scores(part) for part in parts])

    def _scores(self, points: Array) -> Array:
        lengths, noise = np.exp(self.settings[:-1]), math.exp(self.settings[-1])
        a, b = points / lengths, self.x / lengths
        squares = (a * a).sum(axis=1)[:, None] - 2 * a @ b.T + (b * b).sum(axis=1)
        across = _matern(np.sqrt(5 * np.maximum(squares, 0))) + _trend(points, self.x)
        known = across @ self.whitener.T
        prior = 1 + _TREND * (1 + (points * points).sum(axis=1) / points.shape[1])
        unknown = np.maximum(prior - np.einsum("ij,ij->i", known, known), 0) + noise
        return across @ self.coefficients / np.sqrt(self.variance * unknown + _SUREST**2)


def _matern(r: Array) -> Array:
    return (1 + r + r * r / 3) * np.exp(-r)


def _trend(a: Array, b: Array) -> Array:
    return _TREND * (1 + a @ b.T / a.shape[1])


def _matrix(settings: Array, squares: Array, trend: Array) -> tuple[Array, Array]:
    r = np.sqrt(5 * np.tensordot(np.exp(-2 * settings[:-1]), squares, 1))
    return _matern(r) + trend + math.exp(settings[-1]) * np.eye(len(r)), r


def _whitener(matrix: Array) -> Array:
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    return linalg.lapack.dtrtri(factor, lower=1)[0]


def _cost(settings: Array, squares: Array, trend: Array, y: Array) -> tuple[float, Array]:
    """Minus the log likelihood for each point, with the variance profiled out; and its gradient."""
    matrix, r = _matrix(settings, squares, trend)
    try:
        whitener = _whitener(matrix)
    except linalg.LinAlgError:
        return 1e6, np.append(np.zeros(len(squares)), -1.0)
    inverse = whitener.T @ whitener
    coefficients = inverse @ y
    variance = max(float(y @ coefficients) / len(y), 1e-300)
    excess = inverse - np.outer(coefficients, coefficients) / variance
    by_length = np.tensordot(squares, excess * (5 / 3) * (1 + r) * np.exp(-r), 2) * np.exp(
        -2 * settings[:-1]
    )
    gradient = np.append(by_length, np.trace(excess) * math.exp(settings[-1])) / 2 / len(y)
    return math.log(variance) / 2 - float(np.log(np.diag(whitener)).mean()), gradient
