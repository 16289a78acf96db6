"""Finds the design points of an event: the likeliest point of each of its separate parts."""

import numpy as np
from numpy.random import Generator

from samplers.adaptive.peaks import NEARBY, Landscape, Mode, affordable, far_apart, heaviest, shells
from samplers.core.arrays import Array
from samplers.distributions.affine import Affine
from samplers.numerics.bfgs import climb

# A boundary is first a soft slope, so that a climb can slide along it, and then a steep one. The
# slope begins this many of its widths inside the event, so that the climb comes to rest within it.
_SLOPES = ((0.3, 2.5), (0.1, 1.0))
_HOPS, _HALVINGS = 5, 7


def find_design_points(land: Landscape, home: Affine, budget: int, rng: Generator) -> list[Mode]:
    """Each has the shape of `home`, in whose coordinates the density is about standard normal."""
    whole, land = land, land.within(budget * 2 // 3)
    scouts = np.vstack(shells(NEARBY[1:], land.transform.dim, budget // 5, rng))
    reading = land.read(home.place(scouts))
    has_margin = bool(np.isfinite(reading.margin).any())
    margin = reading.margin if has_margin else np.where(reading.values != 0, 0, np.nan)
    if not len(usable := np.flatnonzero(np.isfinite(margin + reading.log_f))):
        return []
    # Hits show every part, whatever the scale of its margin. Near misses stand in if hits are few.
    hits = usable[margin[usable] <= 0]
    starts = usable[np.argsort(margin[usable])][: max(len(hits), len(usable) // 8, 1)]
    worth = np.where(margin <= 0, reading.log_f, -1e9 - margin)

    v, y = np.empty((0, land.transform.dim)), np.empty(0)
    for _ in range(3):
        chosen = far_apart(scouts[starts], worth[starts], affordable(land))
        ends, tops = _slide(land, home, chosen) if has_margin else _hop(land, home, chosen, rng)
        v, y = np.vstack([v, ends]), np.append(y, tops)
        # A hit that lies nowhere near the half-space beyond a design point is in a part not yet found.
        starts = hits[(scouts[hits] @ v.T < 0.7 * (v * v).sum(axis=1)).all(axis=1)]
        land = whole.within(land.left + budget // 6)
        if not len(starts):
            break
    order = np.argsort(-y)
    order = order[_distinct(v[order], 1.5) & np.isfinite(y[order])]
    return heaviest([Mode(Affine(home.place(v[[k]])[0], home.factor), y[k]) for k in order])


def _slide(land: Landscape, home: Affine, v: Array) -> tuple[Array, Array]:
    """From each start to the likeliest point of the event near it, with the log density there."""
    dim, y = land.transform.dim, np.zeros(0)
    for width, depth in _SLOPES:
        around = (v[:, None] + 1e-3 * np.vstack([np.zeros(dim), np.eye(dim)])).reshape(-1, dim)
        margins = land.read(home.place(around)).margin.reshape(len(v), -1)
        slopes = np.linalg.norm(margins[:, 1:] - margins[:, :1], axis=1) / 1e-3
        slack = width * np.where(slopes > 0, slopes, np.abs(margins[:, 0]) + 1e-300)
        # Outside its own part a margin may be another's, on any scale. So a hit stays a hit.
        most = np.where(margins[:, 0] <= 0, 0, np.inf)

        def sloped(
            v: Array, which: Array, shape: tuple[Array, Array, float] = (slack, most, depth)
        ) -> Array:
            found, (slack, most, depth) = land.read(home.place(v)), shape
            y = found.log_f - np.maximum(found.margin / slack[which] + depth, 0) ** 2 / 2
            return np.where(found.margin <= most[which], y, -np.inf)

        # A long step could cross the middle into another part, and leave its own unfound.
        longest = 0.5 * np.linalg.norm(v, axis=1) + 0.5
        ends, tops = climb(sloped, v, np.ones_like(v), 25 + dim, 0.01, longest)
        if not np.isfinite(tops).any():  # its share is spent
            break
        order = np.argsort(-tops)
        order = order[_distinct(ends[order], 0.5) & np.isfinite(tops[order])]
        v, y = ends[order], tops[order]
    return v[: len(y)], y


def _hop(land: Landscape, home: Affine, v: Array, rng: Generator) -> tuple[Array, Array]:
    """As `_slide`, for an event that says only yes or no.

    At the boundary, the points around that hit show its normal. Turning toward that leads deeper
    into the event, and from there the boundary is nearer the middle.
    """

    def hit(points: Array) -> Array:
        found = land.read(home.place(points.reshape(-1, land.transform.dim)))
        return (found.values != 0).reshape(points.shape[:-1])

    def unit(rows: Array) -> Array:
        return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)

    normal = np.zeros_like(v)
    for _ in range(_HOPS):
        for fraction in 0.5 ** np.arange(1, _HALVINGS + 1):
            v = np.where(hit(v * (1 - fraction))[:, None], v * (1 - fraction), v)
        steps = rng.standard_normal((len(v), 2 * land.transform.dim, land.transform.dim))
        normal = 0.6 * normal + ((hit(v[:, None] + 0.5 * steps) - 0.5)[..., None] * steps).mean(
            axis=1
        )
        turned = unit(unit(v) + unit(normal)) * np.linalg.norm(v, axis=1, keepdims=True)
        v = np.where(hit(turned)[:, None], turned, v)
    return v, -(v * v).sum(axis=1) / 2


def _distinct(points: Array, apart: float) -> Array:
    """Which points are this far from all the earlier ones that were kept."""
    kept = np.zeros(len(points), dtype=bool)
    for index, point in enumerate(points):
        kept[index] = (np.linalg.norm(points[kept] - point, axis=1) > apart).all()
    return kept
