"""Exploration points: wide draws that land in any likely enough half-space, in any dimension and any units.

A point at radius `r` in a random direction lies beyond a plane at distance `beta` if its cosine with the
plane's normal exceeds `beta / r`. That cosine has a beta distribution, so `r` can be set for any chance
of landing. The chance that all the points miss a failure mode then follows. This use of wide draws is our
own.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.adaptive.cells import Cells
from samplers.core.arrays import Array

_CHANCE = 0.11  # that a point lands in a half-space at the distance that it is aimed at
_LEAST_OVERSHOOT = 1.2  # in few dimensions, so that points land inside and not just on the edge
_CLIP = 0.4  # no single input goes farther past that distance, so each stays plausible
_AT_FULL_RADIUS = 40  # most of any more points spread inward, to find bounded regions
_FOR_A_VALUE = 4
_TESTED_DIRECTIONS = 1000


def exploration_points(count: int, dim: int, distance: float, rng: Generator) -> Array:
    """Rows aimed at `distance`. Each is followed by its opposite, and no half-space holds both."""
    pairs = max(count // 2, 1)
    directions = rng.standard_normal((pairs, dim))
    if dim == 2:  # evenly around the circle, by the golden ratio
        angles = np.pi * (np.arange(pairs) * 0.618034 + rng.random())
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    cosine = math.sqrt(1 - special.betaincinv((dim - 1) / 2, 0.5, 2 * _CHANCE)) if dim > 1 else 1
    radii = np.full(pairs, distance * max(1 / cosine, _LEAST_OVERSHOOT))
    inner = pairs - 1 if dim == 1 else 3 * max(pairs - _AT_FULL_RADIUS // 2, 0) // 4
    radii[pairs - inner :] *= 1 - 0.8 * (np.arange(inner) + rng.random()) / max(inner, 1)
    points = (directions * radii[:, None]).clip(-distance - _CLIP, distance + _CLIP)
    return np.stack([points, -points], axis=1).reshape(-1, dim)


def with_each_rare_value(points: Array, cells: Cells, distance: float, rng: Generator) -> Array:
    """Further points, for each rare value of a discrete input that too few of these have.

    They aim at what, together with that value, is as likely as a half-space at `distance`. The first has
    every other input at its median.
    """
    found, located, dim = [points[:0]], cells.locate(points), points.shape[1]
    is_usual = located == cells.locate(np.zeros((1, dim)))
    for row, cell in cells.rare:
        # Beside other rare values it would be hidden by them.
        alone = (located[:, row] == cell) & ((~is_usual).sum(axis=1) <= max(len(cells.rare) / 4, 2))
        share = special.ndtr(-distance) / cells.masses[row, cell]
        if share < 1 and alone.sum() < _FOR_A_VALUE:
            own = exploration_points(_FOR_A_VALUE, dim, max(-special.ndtri(share), 1.0), rng)
            own = np.vstack([np.zeros(dim), own])
            values = np.tile(cells.locate(own[:1]), (len(own), 1))
            values[:, row] = cell
            own[:, cells.columns] = cells.scores(values, 0.5)
            found.append(own)
    return np.vstack(found)


def miss_chance(points: Array, distance: float, rng: Generator) -> float:
    """That no point would land in a half-space at this distance, facing a random way.

    The points may come from several calls of `exploration_points`, one after another.
    """
    directions = rng.standard_normal((points.shape[1], _TESTED_DIRECTIONS))
    directions /= np.linalg.norm(directions, axis=0)
    landed = points @ directions > distance
    if points.shape[1] <= 2:  # where they are spread more evenly than by chance
        return float(1 - landed.any(axis=0).mean())
    return float(np.prod(1 - np.minimum(2 * landed[::2].mean(axis=1), 1)))
