"""A distribution on finitely many values."""

import hashlib

import numpy as np

from samplers.core.arrays import Array
from samplers.distributions.base import Kind, Univariate
from samplers.distributions.support import Support
from samplers.numerics.guide_table import GuideTable, pick


class Table(Univariate):
    """`values` may be unsorted or repeated. A value of weight zero is never drawn."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, position = np.unique(values[weights > 0], return_inverse=True)
        totals = np.bincount(position, weights[weights > 0] / weights.max())
        self.masses = totals / totals.sum()
        self.guide = GuideTable(self.masses)
        self.support = Support.between(self.values[0], self.values[-1])

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return ("discrete",)

    def logpdf(self, points: Array) -> Array:
        index = self.values[:-1].searchsorted(points)
        return np.log(pick(self.masses, index) * (pick(self.values, index) == points))

    def ppf(self, u: Array) -> Array:
        return pick(self.values, self.guide.locate(u))

    def atoms(self) -> tuple[Array, Array]:
        return self.values, np.log(self.masses)

    def __str__(self) -> str:
        if len(self.values) <= 6:
            rows = (f"{v:.12g}: {p:.6g}" for v, p in zip(self.values, self.masses, strict=True))
            return f"table({', '.join(rows)})"
        digest = hashlib.sha256(self.values.tobytes() + self.masses.tobytes()).hexdigest()[:6]
        return f"a table of {len(self.values):,} values on {self.support} (#{digest})"
