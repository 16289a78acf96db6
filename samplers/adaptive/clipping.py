"""Keeps a search to inputs that carry enough probability to matter.

A model is never sent an input whose normal score lies beyond the reach. It is sent the point on the
edge instead, and that answer stands for what lies past it. The reach grows only where the edge matters.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_points, as_rows
from samplers.distributions.base import Density
from samplers.estimands.quantity import Quantity

_FIRST, _STEP, _LAST = 6.5, 2.0, 37.0  # 4e-11 lies past the first, and no float past the last
# The edge matters until the integrand there is this many nats below its top. A reference value
# needs the greater depth; an event beyond the edge is already counted by the answer on it.
_DEPTH, _DEPTH_OF_EVENT = 18.0, 8.0


class Reach:
    def __init__(self, density: Density | None, quantity: Quantity) -> None:
        self.density, self.quantity = density, quantity
        self.score, self.top, self.least_margin = _FIRST, -np.inf, np.inf

    @cached_property
    def transform(self) -> Transform | None:
        """The target's normal scores, if it has them and there is a model to spare."""
        density = self.quantity.target.density
        if self.quantity.model is None or density is None or not density.distribution():
            return None
        transform = Transform.around(density)
        return transform if transform.standard and not density.is_flat else None

    def cover(self, score: float) -> None:
        """Reach at least this far."""
        self.score = min(max(self.score, score), _LAST)

    def read(self, points: Array, pay: Callable[[int], bool]) -> Array:
        """The quantity's three columns. `pay` is asked before any point is read again."""
        if self.transform is None:
            return np.array(self.quantity.read(points))
        z = np.nan_to_num(self.transform.scores(points))
        z = z if self.transform.mixing is None else z @ self.transform.mixing.T
        depth, found = np.abs(z).max(axis=1), np.empty((3, len(z)))
        rows = np.arange(len(z))
        while True:
            beyond = depth[rows] > self.score
            held = as_rows(points)[rows].copy()
            held[beyond] = self._on_edge(held[beyond], z[rows[beyond]])
            found[:, rows] = self._read_once(held, beyond)
            is_wanted = self._edge_matters(
                found[:, rows], np.minimum(depth[rows], self.score), beyond
            )
            rows = rows[beyond]
            if not (is_wanted and self.score < _LAST):
                return found
            self.cover(self.score + _STEP)
            if not pay(min(len(rows), 2) if z.shape[1] == 1 else len(rows)):
                return found

    def _on_edge(self, rows: Array, z: Array) -> Array:
        assert self.transform is not None
        if not len(z):
            return rows
        z, mixing = z.clip(-self.score, self.score), self.transform.mixing
        return as_rows(
            self.transform.place(z if mixing is None else np.linalg.solve(mixing, z.T).T)
        )

    def _read_once(self, rows: Array, beyond: Array) -> Array:
        """On a line, all that lies beyond the reach comes to two points."""
        if rows.shape[1] > 1 or beyond.sum() <= 2:
            return np.array(self.quantity.read(as_points(rows)))
        distinct, back = np.unique(rows[:, 0], return_inverse=True)
        return np.array(self.quantity.read(distinct))[:, back]

    def _edge_matters(self, found: Array, depth: Array, beyond: Array) -> bool:
        _, log_size, margin = found
        heights = np.where(np.isnan(log_size), -np.inf, log_size) - depth**2 / 2
        self.top = max(self.top, heights.max())
        earlier = min(self.least_margin, np.fmin.reduce(margin[~beyond], initial=np.inf))
        self.least_margin = min(earlier, np.fmin.reduce(margin, initial=np.inf))
        if not beyond.any():
            return False
        if self.top == -np.inf:  # nothing counts so far, and only a margin can say that it will not
            return bool(self.least_margin < earlier or self.least_margin == np.inf)
        return heights[beyond].max() > self.top - (
            _DEPTH_OF_EVENT if self.quantity.event else _DEPTH
        )
