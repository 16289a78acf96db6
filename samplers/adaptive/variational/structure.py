"""Reads a posterior's structure from its gradient: which parameters lead, and how the others are linked."""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csgraph

from samplers.adaptive.families.hierarchical import Links
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.variational.mean_field import MeanField
from samplers.core.arrays import Array
from samplers.numerics.differences import hessian_by_gradients, zero_where_unknown

_MOST_LEADERS = 12
_STANDS_OUT = 5.0  # times the median score
_PAIRS = 24
_HUB = 0.02  # the weight in a score of the squared partial correlations
_HARMLESS = 0.1  # a divergence, at other values of the leaders
_ROUNDING = 1e-7  # a partial correlation that stands for none


def precision_at(latent: LatentProblem, point: Array, steps: Array, columns: Array) -> Array:
    """Minus the Hessian among these coordinates, in units of their `steps`. An unknown entry is 0."""
    rows = np.zeros((len(columns), latent.dim))
    rows[np.arange(len(columns)), columns] = steps
    return -hessian_by_gradients(lambda z: zero_where_unknown(latent.gradient(z)), point, rows)


def leaders_of(latent: LatentProblem, start: MeanField, precision: Array, rng: Generator) -> Array:
    """Those that most set the others' scales, or are linked to many. `precision` is in the start's units.

    They are taken one at a time, while one stands out among the rest with the earlier ones held fixed.
    No more are wanted: a follower among them would bring its funnel, whose neck their own fit would lack.
    """
    leaders, squares = list[int](), _coupling(precision)[0] ** 2 - np.eye(latent.dim)
    while len(leaders) < _MOST_LEADERS:
        is_free = ~np.isin(np.arange(latent.dim), leaders)
        scores = (_bending(latent, start, is_free, rng) + _HUB * squares @ is_free) * is_free
        stands_out = scores.max() > _STANDS_OUT * np.median(scores) + _ROUNDING
        if leaders and not stands_out:
            break
        leaders.append(int(np.where(is_free, scores, -1).argmax()))
    return np.array(leaders)


def _bending(latent: LatentProblem, start: MeanField, is_free: Array, rng: Generator) -> Array:
    """How much each coordinate changes the curvature among the others that are free.

    Over a pair of opposite steps the linear part of a gradient cancels. Each pair moves only half of the
    coordinates, and what is left is measured for the other half, so that its own skew adds nothing.
    """
    is_moved = rng.random((_PAIRS, latent.dim)) < 0.5
    is_moved[1::2] = ~is_moved[::2]
    e = rng.standard_normal(is_moved.shape) * is_moved * is_free
    pulls = (
        zero_where_unknown(latent.gradient(start.mean + start.scale * np.vstack([e, -e])))
        * start.scale
    )
    return np.var(pulls[:_PAIRS] + pulls[_PAIRS:], axis=0, where=~is_moved) / 2


def links_of(precision: Array, units: Array, nearby: Array | None = None) -> tuple[Links, Array]:
    """`B` and the logs of the scales `s` for which the precision, in these `units`, is `B' diag(s)^-2 B`.

    Cholesky's factor keeps each follower nearly itself, with its own skew. But the precision is `nearby` at
    other values of the leaders, where only `s` may differ. If that fits badly, as for a random walk in noise,
    `B` is made of the generalized eigenvectors of the two, which fit both.
    """
    coupling, roots = _coupling(precision)
    units = units / roots
    degrees = np.count_nonzero(coupling, axis=1) - 1
    # With those of the most links first, and a factorization from the last, `B` stays sparse.
    linked = np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)]
    block = np.ix_(linked, linked)
    factor = _cholesky(coupling[block][::-1, ::-1]).T[::-1, ::-1]
    if nearby is not None and len(linked):
        factor = _rotated(factor, (nearby / np.outer(roots, roots))[block])
    factor, scales = factor / units[linked], units.copy()
    scales[linked] = 1 / np.linalg.norm(factor, axis=1)
    scales[linked] /= np.exp(
        np.linalg.slogdet(factor * scales[linked, None])[1] / max(len(linked), 1)
    )
    return Links(linked, factor * scales[linked, None]), np.log(scales)


def _coupling(precision: Array) -> tuple[Array, Array]:
    """It with a diagonal of 1, and the roots of the diagonal that it had. Its units make those about 1."""
    roots = np.sqrt(np.maximum(np.diag(precision), 0.01))
    coupling = precision / np.outer(roots, roots)
    np.fill_diagonal(coupling, 1)
    return np.where(np.abs(coupling) < _ROUNDING, 0, coupling), roots


def _rotated(factor: Array, other: Array) -> Array:
    """A factor of the same precision that makes the `other` one diagonal too, if this one is far from it."""
    inverse = np.linalg.inv(factor)
    seen = inverse.T @ other @ inverse
    if ((seen**2).sum() - (np.diag(seen) ** 2).sum()) / 4 < _HARMLESS:
        return factor
    count, groups = csgraph.connected_components(factor != 0)
    rotated = factor.copy()
    for own in (np.flatnonzero(groups == k) for k in range(count)):
        rotated[own] = np.linalg.eigh(seen[np.ix_(own, own)])[1].T @ factor[own]
    return rotated


def _cholesky(matrix: Array) -> Array:
    """Where a density is not concave, its matrix is first shifted until it is positive definite."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        shift = 2 * abs(np.linalg.eigvalsh(matrix)[0]) + 1e-6
        return np.linalg.cholesky(matrix + shift * np.eye(len(matrix)))
