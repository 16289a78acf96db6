"""Coordinates `z` in which a target is easy to search: all of space, and standard normal if it can be."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from samplers.adaptive.links import HalfLine, Line, Link, axis_for
from samplers.core.arrays import Array, as_points, as_rows
from samplers.core.errors import Refusal
from samplers.core.names import Names
from samplers.distributions import specs
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density, Kind, Transport, Univariate
from samplers.distributions.families import LOG_SQRT_2PI, Uniform
from samplers.distributions.inputs import Fixed
from samplers.distributions.joint import Joint
from samplers.distributions.product import runs_of
from samplers.distributions.support import Support


class MismatchedFit(Refusal):
    """A saved fit is whole, but for another kind of target."""


class Transform(ABC):
    """`mixing` makes each coordinate's own score of `z`, where they are correlated."""

    dim: int
    support: Support
    standard: bool  # whether a standard normal `z` stands for a known distribution
    mixing: Array | None = None

    @abstractmethod
    def to_x(self, z: Array) -> tuple[Array, Array]:
        """Points for rows of `z`, and the log of the Jacobian."""

    @abstractmethod
    def to_z(self, points: Array) -> tuple[Array, Array]:
        """Rows of `z` for points, and the log of the same Jacobian."""

    @abstractmethod
    def data(self) -> dict[str, Any]:
        """Plain numbers and names, for JSON."""

    @property
    def scored_columns(self) -> Array:
        """The coordinate of a point that each score belongs to."""
        return np.arange(self.dim)

    def is_own(self, density: Density | None) -> bool:
        """Whether a standard normal `z` stands for this density, which then need not be evaluated."""
        return False

    def place(self, z: Array) -> Array:
        return self.to_x(z)[0]

    def draws(self, z: Array) -> Array:
        """As `place`, but a point that the target leaves undefined is refused."""
        return self.place(z)

    def weighed(self, target: Density, z: Array) -> tuple[Array, Array]:
        """Draws for rows of `z`, and the target's log density there as a density of `z`."""
        points, log_jacobian = self.to_x(z)
        return points, target.logpdf(points) + log_jacobian

    def at_levels(self, target: Density, u: Array) -> tuple[Array, Array]:
        """The same for rows of `Phi(z)`, and as a density of those."""
        points, logs = self.weighed(target, z := special.ndtri(u))
        return points, logs - log_normal(z)

    def scores(self, points: Array) -> Array:
        return self.to_z(points)[0]

    @property
    def kinds(self) -> tuple[Kind, ...]:
        kind: Kind = "continuous"
        return (kind,) * self.dim

    @staticmethod
    def around(density: Density) -> "Transform":
        if prior := density.prior:
            return Own(prior, prior.transport() or _as_joint(prior.marginals() or ()))
        law, marginals = density.distribution(), density.marginals()
        if isinstance(law, Affine):
            return Axes([Line(standard=True)] * law.dim, law, density)
        if transport := density.transport():
            return Own(density, transport)
        if marginals and any(
            each.kinds != ("continuous",) or (each.tails() and not each.closed_form())
            for each in marginals
        ):
            return Own(density, _as_joint(marginals))
        keys = list(itertools.zip_longest(marginals or [], density.support.intervals()))
        axes = {key: axis_for(*key) for key in dict.fromkeys(keys)}
        is_box = marginals and all(isinstance(each, Uniform) for each in marginals)
        is_exact = marginals and all(each.closed_form() for each in marginals)
        return (Box if is_box else Axes)(
            [axes[key] for key in keys], None, density if is_exact else None
        )

    @staticmethod
    def from_data(data: dict[str, Any], target: Density) -> "Transform":
        transform = Transform.around(target)
        if "axes" in data:
            return transform if transform.data() == data else Axes.of_data(data)
        if not (transform.standard and transform.dim == data["scores"]):
            raise MismatchedFit(
                f"The fit is for a target made of {data['scores']} normal scores, and this one is "
                "not. Use the same inputs, or proposal=auto."
            )
        return transform


class Own(Transform):
    """The target's own scores. A discrete value has many, so a point does not tell its `z`."""

    standard = True

    def __init__(self, density: Density, transport: Transport) -> None:
        self.density, self.transport, self.mixing = density, transport, transport.mixing
        self.dim, self.support = transport.free, density.support

    @property
    def scored_columns(self) -> Array:
        return self.transport.scored_columns

    def is_own(self, density: Density | None) -> bool:
        return density is not None and (
            density is self.density or str(density) == str(self.density)
        )

    def place(self, z: Array) -> Array:
        return self.transport.place(z)

    def draws(self, z: Array) -> Array:
        return self.transport.checked(self.place(z))

    def weighed(self, target: Density, z: Array) -> tuple[Array, Array]:
        if not self.is_own(target.prior or target):
            return super().weighed(target, z)
        points = self.draws(z)
        return points, log_normal(z) + (target.log_likelihood(points) if target.prior else 0.0)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.density.kinds

    def scores(self, points: Array) -> Array:
        return self.transport.scores(points)

    def to_x(self, z: Array) -> tuple[Array, Array]:
        points = self.place(z)
        return points, log_normal(z) - self.density.logpdf(points)

    def to_z(self, points: Array) -> tuple[Array, Array]:
        z = self.scores(points)
        return z, log_normal(z) - self.density.logpdf(points)

    def data(self) -> dict[str, Any]:
        return {"scores": self.dim}


def log_normal(z: Array) -> Array:
    """The standard normal's log density at rows."""
    return (z * z).dot(np.full(z.shape[1], -0.5)) - z.shape[1] * LOG_SQRT_2PI


class Axes(Transform):
    """A map for each coordinate. `shear`, if there is one, correlates those that are plain lines.

    A standard normal `z` stands for `source`, if that is given, but for its mass.
    """

    def __init__(
        self, axes: Sequence[Link], shear: Affine | None = None, source: Density | None = None
    ) -> None:
        self.source = source
        self.axes, self.runs, self.shear, self.dim = axes, runs_of(axes), shear, len(axes)
        self.standard = all(axis.standard for axis in axes)
        self.support = Support(*np.array([axis.edges for axis in axes]).T)
        if shear:
            self.mixing = shear.factor / np.linalg.norm(shear.factor, axis=1, keepdims=True)

    def place(self, z: Array) -> Array:
        parts = [axis.place(z[:, run].ravel()).reshape(z[:, run].shape) for axis, run in self.runs]
        x = parts[0] if len(parts) == 1 else np.hstack(parts)
        return as_points(self.shear.place(x) if self.shear else x)

    def weighed(self, target: Density, z: Array) -> tuple[Array, Array]:
        if target is not self.source or target.log_mass is None:
            return super().weighed(target, z)
        return self.place(z), log_normal(z) + target.log_mass

    def to_x(self, z: Array) -> tuple[Array, Array]:
        x, log_jacobian = self._along_axes("to_x", z)
        if self.shear:
            return as_points(self.shear.place(x)), log_jacobian + self.shear.log_volume
        return as_points(x), log_jacobian

    def to_z(self, points: Array) -> tuple[Array, Array]:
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
    def of_data(cls, data: dict[str, Any]) -> "Axes":
        makers: dict[str, Any] = {
            "line": Line,
            "half_line": HalfLine,
            "scores": lambda **spec: axis_for(specs.univariate("axis", spec), (0, 1)),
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


class Box(Axes):
    """Uniform coordinates, which are `Phi(z)` itself but for their units."""

    def at_levels(self, target: Density, u: Array) -> tuple[Array, Array]:
        low, high = self.support.low[:, None], self.support.high[:, None]
        x = np.clip(low + (high - low) * u.T, np.nextafter(low, high), np.nextafter(high, low))
        return as_points(x.T), target.logpdf(as_points(x.T)) + np.log(high - low).sum()


def _as_joint(marginals: Sequence[Univariate]) -> Joint:
    return Joint([Fixed(marginals)], Names((("x", len(marginals)),)))
