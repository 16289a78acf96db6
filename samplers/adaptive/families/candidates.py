"""The families that compete to fit weighted points: normals, one triangular map, and a map for each mode."""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csgraph

from samplers.adaptive.families.centered import Centered, hierarchy_of
from samplers.adaptive.families.defensive import widened
from samplers.adaptive.families.gaussian_mixture import (
    NormalMixture,
    em_step,
    split_if_better,
    without_twins,
)
from samplers.adaptive.families.triangular import Triangular, drivers_first
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, effective_size, log_sum, relative
from samplers.distributions.base import Distribution
from samplers.distributions.mixture import Mixture

_FOR_A_MAP = 60  # effective draws, and three more for each coordinate
_TOUCHING = 0.02  # of the lighter one's points, which two normals of one mode share
_MOST_MAPS = 24


def better_normals(
    normals: NormalMixture, z: Array, log_weights: Array, rng: Generator
) -> NormalMixture:
    normals = split_if_better(em_step(without_twins(normals), z, log_weights), z, log_weights, rng)
    return em_step(em_step(normals, z, log_weights), z, log_weights)


def defense_of(normals: NormalMixture, transform: Transform) -> Mixture:
    """Wider copies. Light ones get more than their share, since their weight may be wrong."""
    parts = [widened(each, transform) for each in normals.components]
    return Mixture(parts, 0.7 * normals.weights + 0.3 / len(parts))


def map_in_order(z: Array, log_weights: Array) -> Mixture | None:
    """With the coordinates in the order given, which for a prior is that of cause and effect."""
    weights, dim = relative(log_weights), z.shape[1]
    if effective_size(weights) < _FOR_A_MAP + 3 * dim:
        return None
    return Mixture([Triangular.fit(z, weights / weights.sum(), np.arange(dim))], np.ones(1))


def maps(
    normals: NormalMixture, transform: Transform, z: Array, log_weights: Array
) -> dict[str, Mixture]:
    """Those that the points are enough for. Which order of the coordinates is best shows only in use."""
    if (in_order := map_in_order(z, log_weights)) is None:
        return {}
    weights, dim = np.exp(log_weights - log_sum(log_weights)), z.shape[1]
    reordered = Triangular.fit(z, weights, drivers_first(z, weights))
    found = {"map": in_order, "map, drivers first": Mixture([reordered], np.ones(1))}
    if (prior := hierarchy_of(transform)) and (centered := Centered.fit(prior, z, weights)):
        found["centered map"] = Mixture([centered], np.ones(1))
    parts = normals.log_parts(z)
    shares = np.exp(parts - log_sum(parts, axis=0))
    masses = shares @ weights
    count, modes = csgraph.connected_components(
        (shares * weights) @ shares.T > _TOUCHING * np.minimum.outer(masses, masses)
    )
    if 1 < count <= _MOST_MAPS:
        fits: list[tuple[Distribution, float]] = []
        for members in map(np.flatnonzero, modes == np.arange(count)[:, None]):
            own = weights * shares[members].sum(axis=0)
            if effective_size(own) < _FOR_A_MAP + 3 * dim:
                fits += [(normals.components[k], normals.weights[k]) for k in members]
                continue
            near = own > 1e-6 * own.max()
            points, own = z[near], own[near] / own[near].sum()
            fits.append(
                (Triangular.fit(points, own, drivers_first(points, own)), masses[members].sum())
            )
        found["a map for each mode"] = Mixture(
            [each for each, _ in fits], np.array([w for _, w in fits])
        )
    return found
