"""Coordinates `z` in which a target is easy to search: all of space, and standard normal if it can be."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from samplers.basics.arrays import Array, as_points, as_rows
from samplers.distributions import specs
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density, Univariate
from samplers.distributions.families import Normal, Uniform
from samplers.distributions.product import runs_of
from samplers.distributions.support import Support

_LOG_FAR = 230.0  # exp of this is 1e100
_SCORES = np.array([5, 5.5, 6, 7, 8, 10, 15, 25, 37])  # Phi(-37) is near the smallest float


class Axis(ABC):
    """One coordinate's map. Both directions also give `log|dx/dz|`."""

    standard = False  # whether a standard normal `z` stands for a known distribution of `x`
    edges = (-math.inf, math.inf)

    @abstractmethod
    def to_x(self, z: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def to_z(self, x: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def data(self) -> dict[str, Any]: ...


class Line(Axis):
    def __init__(self, loc: float = 0.0, scale: float = 1.0, standard: bool = False) -> None:
        self.loc, self.scale, self.standard = loc, scale, standard

    def to_x(self, z: Array) -> tuple[Array, Array]:
        return self.loc + self.scale * z, np.full(len(z), math.log(self.scale))

    def to_z(self, x: Array) -> tuple[Array, Array]:
        return (x - self.loc) / self.scale, np.full(len(x), math.log(self.scale))

    def data(self) -> dict[str, Any]:
        return {"line": {"loc": self.loc, "scale": self.scale, "standard": self.standard}}


class HalfLine(Axis):
    """`x = edge + side * exp(z)`."""

    def __init__(self, edge: float, side: int) -> None:
        self.edge, self.side = edge, side
        self.edges = (edge, math.inf) if side > 0 else (-math.inf, edge)
        self.nearest = max(-_LOG_FAR, math.log(2 * np.spacing(abs(edge))))

    def to_x(self, z: Array) -> tuple[Array, Array]:
        return self.edge + self.side * np.exp(np.clip(z, self.nearest, _LOG_FAR)), z

    def to_z(self, x: Array) -> tuple[Array, Array]:
        z = np.maximum(np.log(self.side * (x - self.edge)), self.nearest)
        return z, z

    def data(self) -> dict[str, Any]:
        return {"half_line": {"edge": self.edge, "side": self.side}}


class Scores(Axis):
    """Normal scores under `base`, as far out as its formulas can be trusted."""

    standard = True

    def __init__(self, base: Univariate) -> None:
        self.base, self.exact, self.edges = base, base.closed_form(), base.support.interval
        self.reach = (-8.0, 8.0)
        if self.exact:
            self.reach = (-_SCORES[-1], _SCORES[-1])
            self.reach = (-self._trusted(-1), self._trusted(1))

    def to_x(self, z: Array) -> tuple[Array, Array]:
        held = np.clip(z, *self.reach)
        if self.exact:
            x, tails = np.empty(len(z)), special.ndtr(-np.abs(held))
            x[z < 0], x[z >= 0] = self.exact.ppf(tails[z < 0]), self.exact.isf(tails[z >= 0])
            x = np.clip(x, *np.nextafter(self.edges, self.edges[::-1]))
        else:
            x = self.base.ppf(special.ndtr(held))
        return x, Normal().logpdf(z) - self.base.logpdf(x)

    def to_z(self, x: Array) -> tuple[Array, Array]:
        if not self.exact:
            return np.full(len(x), np.nan), np.full(len(x), np.nan)
        z = special.ndtri(self.exact.cdf(x))
        z[z > 0] = -special.ndtri(self.exact.sf(x[z > 0]))
        z = np.clip(z, *self.reach)
        return z, Normal().logpdf(z) - self.base.logpdf(x)

    def data(self) -> dict[str, Any]:
        assert self.exact is not None
        return {"scores": self.exact.spec()}

    def _trusted(self, side: int) -> float:
        """The farthest score that survives the trip to `x` and back."""
        back, _ = self.to_z(self.to_x(side * _SCORES)[0])
        good = np.logical_and.accumulate(np.abs(back - side * _SCORES) < 0.05)
        return float(_SCORES[max(good.sum() - 1, 0)])


class Frame:
    """`shear`, if there is one, correlates coordinates whose axes are plain lines."""

    def __init__(self, axes: Sequence[Axis], shear: Affine | None = None) -> None:
        self.axes, self.runs, self.shear, self.dim = axes, runs_of(axes), shear, len(axes)
        self.standard = all(axis.standard for axis in axes)
        self.support = Support(*np.array([axis.edges for axis in axes]).T)

    @classmethod
    def around(cls, density: Density) -> "Frame":
        if isinstance(law := density.distribution(), Affine):
            return cls([Line(standard=True)] * law.dim, law)
        keys = list(itertools.zip_longest(density.marginals() or [], density.support.intervals()))
        axes = {key: _axis(*key) for key in dict.fromkeys(keys)}
        return cls([axes[key] for key in keys])

    def to_x(self, z: Array) -> tuple[Array, Array]:
        """Points for rows of `z`, and the log of the Jacobian."""
        x, log_jacobian = self._along_axes("to_x", z)
        if self.shear:
            return as_points(self.shear.place(x)), log_jacobian + self.shear.log_volume
        return as_points(x), log_jacobian

    def to_z(self, points: Array) -> tuple[Array, Array]:
        """Rows of `z` for points, and the log of the same Jacobian."""
        rows = self.shear.standardize(as_rows(points)) if self.shear else as_rows(points)
        z, log_jacobian = self._along_axes("to_z", rows)
        return z, log_jacobian + (self.shear.log_volume if self.shear else 0.0)

    def data(self) -> dict[str, Any]:
        shear = self.shear and {
            "mean": self.shear.mean.tolist(),
            "factor": self.shear.factor.tolist(),
        }
        return {"axes": [axis.data() for axis in self.axes], "shear": shear}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Frame":
        makers: dict[str, Any] = {
            "line": Line,
            "half_line": HalfLine,
            "scores": lambda **spec: Scores(specs.univariate("axis", spec)),
        }
        distinct = {repr(axis): next(iter(axis.items())) for axis in data["axes"]}
        axes = {key: makers[kind](**given) for key, (kind, given) in distinct.items()}
        shear = data["shear"]
        shear = shear and Affine(np.array(shear["mean"]), np.array(shear["factor"]))
        return cls([axes[repr(axis)] for axis in data["axes"]], shear)

    def _along_axes(self, direction: str, rows: Array) -> tuple[Array, Array]:
        mapped, total = np.empty(rows.shape), np.zeros(len(rows))
        for axis, run in self.runs:
            shape = rows[:, run].shape
            values, logs = getattr(axis, direction)(rows[:, run].ravel())
            mapped[:, run] = values.reshape(shape)
            total += np.einsum("ij->i", logs.reshape(shape))
        return mapped, total


def _axis(marginal: Univariate | None, edges: tuple[float, float]) -> Axis:
    low, high = edges
    if isinstance(marginal, Normal):
        return Line(marginal.loc, marginal.scale, standard=True)
    if marginal and (marginal.closed_form() or marginal.kinds != ("continuous",)):
        return Scores(marginal)
    if math.isfinite(high - low):
        return Scores(Uniform.between(low, high))
    if math.isfinite(low) or math.isfinite(high):
        return HalfLine(low, 1) if math.isfinite(low) else HalfLine(high, -1)
    return Line()
