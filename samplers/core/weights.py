"""Arithmetic on importance weights, which are kept as logs. A weight of zero is `-inf`."""

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array, log_sum


def relative(log_weights: Array) -> Array:
    """Weights as shares of the largest; zeros if all are zero."""
    return np.nan_to_num(np.exp(log_weights - log_weights.max(initial=-np.inf)))


def normalized(log_weights: Array) -> Array:
    """Weights that sum to 1; zeros if all are zero."""
    return np.nan_to_num(np.exp(log_weights - log_sum(log_weights)))


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, `sum(w)^2 / sum(w^2)`."""
    squares = float(weights @ weights)
    return float(weights.sum()) ** 2 / squares if squares else 0.0


def ess(log_weights: Array) -> float:
    """The same, from logs."""
    return effective_size(relative(log_weights))


def truncated(log_weights: Array, wanted: float) -> Array:
    """The largest weights cut down to one level, as far as is needed for an ESS of `wanted`.

    A fit to truncated weights moves only part of the way to its target, but does not collapse on a few
    points (Koblents and Míguez, 2015). At least one weight must be positive.
    """
    ranked = np.sort(log_weights[log_weights > -np.inf])[::-1]
    for count in 2 ** np.arange(0, np.log2(len(ranked)), 0.5):
        level = ranked[int(count) - 1]
        if ess(np.minimum(ranked, level)) >= wanted:
            return np.minimum(log_weights, level)
    return np.minimum(log_weights, ranked[-1])


def thinned(points: Array, log_weights: Array, most: int, rng: Generator) -> tuple[Array, Array]:
    """About `most` points, with new log weights, whose weighted sums are unbiased for those of all.

    A point is kept with a chance in proportion to the root of its weight, so that a light mode keeps
    enough points to be fitted too.
    """
    roots = np.sqrt(relative(log_weights))
    if np.count_nonzero(roots) <= most:
        return points[roots > 0], log_weights[roots > 0]
    chances = np.minimum(roots * most / roots.sum(), 1)
    kept = rng.random(len(points)) < chances
    return points[kept], log_weights[kept] - np.log(chances[kept])


def least_variance_shares(log_parts: Array, log_squares: Array, least: Array) -> Array:
    """The shares of a mixture's parts that give importance sampling the least second moment.

    At some draws, `log_parts` has a row of log densities for each part, and `log_squares` is the log of
    the target squared over the draws' own density. The second moment is convex in the shares (He and
    Owen, 2014), and its minimum is a fixed point of the step below. No share falls under its `least`.
    """
    top = log_parts.max(axis=0)
    densities, squares = np.exp(log_parts - top), relative(log_squares - top)
    shares = np.full(len(least), 1 / len(least))
    for _ in range(30):
        shares = shares * np.sqrt(densities @ (squares / (shares @ densities) ** 2))
        shares = np.maximum(shares / shares.sum(), least)
    return shares
