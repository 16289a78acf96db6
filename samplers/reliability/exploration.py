"""Scouts: wide points that land in any likely enough half-space, whatever the dimension or the units.

A point of scale `s` lies beyond a plane at distance `beta` with probability about `Phi(-beta/s)`.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import Array

_CHANCE = 0.11  # that a scout lands in a half-space at the distance that it is aimed at
_LEAST_OVERSHOOT = 1.2  # in few dimensions, so that scouts land inside and not just on the edge
_CLIP = 0.4  # no single input goes farther past that distance, so each stays plausible
_MAIN = 40  # so many stand at the aimed radius; most of any more spread inward, for bounded regions
_TESTED_DIRECTIONS = 1000


def scouts(count: int, dim: int, distance: float, rng: Generator) -> Array:
    """Each point is followed by its opposite, and no half-space holds both."""
    pairs = max(count // 2, 1)
    directions = rng.standard_normal((pairs, dim))
    if dim == 2:  # evenly around the circle
        angles = np.pi * (np.arange(pairs) * 0.618034 + rng.random())
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    cosine = math.sqrt(1 - special.betaincinv((dim - 1) / 2, 0.5, 2 * _CHANCE)) if dim > 1 else 1
    radii = np.full(pairs, distance * max(1 / cosine, _LEAST_OVERSHOOT))
    inner = pairs - 1 if dim == 1 else 3 * max(pairs - _MAIN // 2, 0) // 4
    radii[pairs - inner :] *= 1 - 0.8 * (np.arange(inner) + rng.random()) / max(inner, 1)
    points = (directions * radii[:, None]).clip(-distance - _CLIP, distance + _CLIP)
    return np.stack([points, -points], axis=1).reshape(-1, dim)


def miss_chance(points: Array, distance: float, rng: Generator) -> float:
    """That no scout would land in a half-space at this distance, facing a random way."""
    directions = rng.standard_normal((points.shape[1], _TESTED_DIRECTIONS))
    directions /= np.linalg.norm(directions, axis=0)
    landed = points @ directions > distance
    by_chance = float(np.prod(1 - np.minimum(2 * landed[::2].mean(axis=1), 1)))
    # In few dimensions scouts are spread more evenly than chance, and the count says so.
    return by_chance if points.shape[1] > 2 else float(1 - landed.any(axis=0).mean())
