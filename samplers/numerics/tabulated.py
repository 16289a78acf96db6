"""A slow, rising function as a table of polynomials, wherever those are as good as it is."""

from collections.abc import Callable

import numpy as np

from samplers.core.arrays import EPSILON, Array
from samplers.numerics.guide_table import pick

_CELLS, _DEGREE = 1024, 4
_ACCURACY = 1e-9  # of a cell's rise
_CHECKED = np.array([0.0, 0.35, 1.0])  # in a cell, near where the error is largest


class Tabulated:
    """`function` still serves outside `[-farthest, farthest]`, and in any cell that fails its check."""

    def __init__(self, function: Callable[[Array], Array], farthest: float) -> None:
        self.function, self.density = function, _CELLS / (2 * farthest)
        nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
        places = np.append(nodes, _CHECKED)[:, None] + np.arange(_CELLS)
        values = function(places.ravel() / self.density - farthest).reshape(places.shape)
        at_nodes, checked = np.split(values, [len(nodes)])
        table = np.linalg.inv(np.vander(nodes)) @ (at_nodes - checked[0])
        table[-1] += checked[0]
        errors = np.abs(np.vander(_CHECKED, len(nodes)) @ table - checked).max(axis=0)
        allowed = _ACCURACY * (checked[-1] - checked[0]) + 4 * EPSILON * np.abs(checked[0])
        table[:, ~(errors <= allowed)] = np.nan
        self.table = np.pad(table, ((0, 0), (1, 1)), constant_values=np.nan)

    def __call__(self, z: Array) -> Array:
        place = np.clip(z * self.density + (_CELLS / 2 + 1), 0, _CELLS + 1)
        cells = np.fmax(place, 0).astype(np.intp)
        place -= cells
        values = pick(self.table[0], cells)
        for row in self.table[1:]:
            values *= place
            values += pick(row, cells)
        if len(left := np.flatnonzero(np.isnan(values))):
            values[left] = self.function(z[left])
        return values
