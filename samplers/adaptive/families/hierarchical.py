"""A proposal for hundreds of parameters: a few *leaders* `y`, and the *followers* `x` given those.

    y ~ head,    B x = m(y) + s(y) * h(e),    e ~ N(0, I)

A hierarchy's scales and means lead. Given them, its other parameters are nearly normal, with means `m` and
scales `s` that are smooth functions of the leaders. So the funnel is undone, whether the model is centered or
not. The matrix `B` links the followers, and `h` skews each one. The division is that of INLA (Rue,
Martino and Chopin, 2009). The parametric form, which needs no call of the model to draw from, is our own.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import EPSILON, Array, as_points, as_rows, log_sum
from samplers.distributions.base import Distribution
from samplers.distributions.families import LOG_SQRT_2PI
from samplers.distributions.mixture import Mixture
from samplers.distributions.support import Support
from samplers.numerics.splines import Basis

# `h(e) = e + skew * (sqrt(e^2 + _BEND^2) - _MEAN_ROOT)` is a hyperbola, with mean 0 and straight tails.
_BEND, _MEAN_ROOT, MOST_SKEW = 2.5, 2.682, 0.8
FARTHEST = 20.0  # in the leaders' spreads. Past it the followers' law stays as it is
_LEAST_SCALE, _MOST_LOG_SCALE = 1e-11, 40.0  # the first times the means, or rounding would lose `e`
# In this share of the draws, one follower's `e` is so many times wider: it may have a heavy tail.
_WIDE_SHARE, _WIDER = 0.08, 2.5

_COEFFICIENTS = ("lines", "offsets", "log_scales", "skews")


@dataclass(frozen=True)
class Links:
    """`B` is the identity, but for `matrix` among the followers `linked`. Its determinant is 1 or -1."""

    linked: Array
    matrix: Array

    def times(self, rows: Array) -> Array:
        return self._by(self.matrix, rows)

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        return self._by(self._inverse.T if transposed else self._inverse, rows)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.matrix)

    def _by(self, matrix: Array, rows: Array) -> Array:
        if not len(self.linked):
            return rows
        found = rows.copy()
        found[:, self.linked] = rows[:, self.linked] @ matrix.T
        return found


class Given(NamedTuple):
    """The followers' law, with a row for each of some values of the leaders."""

    mean: Array
    log_scale: Array
    skew: Array
    links: Links

    def at(self, rows: Array) -> "Given":
        return Given(self.mean[rows], self.log_scale[rows], self.skew[rows], self.links)

    def place(self, e: Array) -> tuple[Array, Array]:
        """The followers for rows `e`, and the log of the Jacobian."""
        root = np.sqrt(e * e + _BEND**2)
        x = self.mean + np.exp(self.log_scale) * (e + self.skew * (root - _MEAN_ROOT))
        return self.links.solve(x), self._log_jacobian(e, root)

    def standardize(self, x: Array) -> tuple[Array, Array]:
        """The inverse, with the log of the same Jacobian."""
        w = (self.links.times(x) - self.mean) * np.exp(-self.log_scale) + self.skew * _MEAN_ROOT
        rest = 1 - self.skew**2
        e = (w - self.skew * np.sqrt(w * w + _BEND**2 * rest)) / rest
        return e, self._log_jacobian(e, np.sqrt(e * e + _BEND**2))

    @property
    def middle(self) -> Array:
        """The followers' means."""
        return self.links.solve(self.mean)

    def misfit(self, e: Array, gradient: Array) -> Array:
        """The gradient by `e` of the log weight, from that by `x` of the log density. Ideally it is 0."""
        root = np.sqrt(e * e + _BEND**2)
        slope, bend = 1 + self.skew * e / root, self.skew * _BEND**2 / root**3
        pulled = self.links.solve(gradient, transposed=True) * np.exp(self.log_scale)
        return pulled * slope + bend / slope + e

    def _log_jacobian(self, e: Array, root: Array) -> Array:
        return (self.log_scale + np.log(1 + self.skew * e / root)).sum(axis=1)


@dataclass(frozen=True)
class Followers:
    """Coefficients on the `basis`, with a column for each follower. `lines` and `skews` use its linear part.

    A mean is a line, and an offset in units of its own scale. So it stays accurate down a funnel's neck.
    """

    basis: Basis
    lines: Array
    offsets: Array
    log_scales: Array
    skews: Array
    links: Links

    def given(self, leaders: Array) -> Given:
        center, reach = self.basis.center, FARTHEST * self.basis.spread
        values = self.basis(leaders.clip(center - reach, center + reach))
        linear = values[:, : len(self.lines)]
        lines = linear @ self.lines
        least = np.log(_LEAST_SCALE * np.abs(lines).max(axis=1, keepdims=True) + 1e-100)
        log_scales = (values @ self.log_scales).clip(least, _MOST_LOG_SCALE)
        means = lines + np.exp(log_scales) * (values @ self.offsets)
        return Given(
            means, log_scales, (linear @ self.skews).clip(-MOST_SKEW, MOST_SKEW), self.links
        )


class Hierarchical(Distribution):
    """`order` lists the coordinates, with the leaders first."""

    def __init__(self, order: Array, head: Mixture, followers: Followers) -> None:
        self.order, self.head, self.followers, self.dim = order, head, followers, len(order)
        self.support = Support.between(-np.inf, np.inf, self.dim)

    def apart(self, z: Array) -> tuple[Array, Array]:
        """The leaders and the followers of some rows."""
        return z[:, self.order[: self.head.dim]], z[:, self.order[self.head.dim :]]

    def logpdf(self, points: Array) -> Array:
        y, x = self.apart(as_rows(points))
        e, log_jacobian = self.followers.given(y).standardize(x)
        squares = e * e
        ratios = log_sum(squares * ((1 - _WIDER**-2) / 2), axis=1) - math.log(_WIDER * e.shape[1])
        logs = np.logaddexp(math.log1p(-_WIDE_SHARE), math.log(_WIDE_SHARE) + ratios)
        logs -= squares.sum(axis=1) / 2 + e.shape[1] * LOG_SQRT_2PI
        logs += self.head.logpdf(as_points(y)) - log_jacobian
        return np.where(np.isnan(logs), -np.inf, logs)

    def sample(self, size: int, rng: Generator) -> Array:
        e = rng.standard_normal((size, self.dim - self.head.dim))
        return self._placed(self.head.sample(size, rng), e, rng.random(size))

    def ppf(self, u: Array) -> Array:
        """The last uniform says which `e` is wider, if any, and what is left of it is used again."""
        first, rest = np.split(as_rows(u).copy(), [self.head.dim], axis=1)
        marks = rest[:, -1].copy()
        within = marks / _WIDE_SHARE * rest.shape[1] % 1
        rest[:, -1] = np.where(
            marks < _WIDE_SHARE, within, (marks - _WIDE_SHARE) / (1 - _WIDE_SHARE)
        )
        e = special.ndtri(rest.clip(EPSILON, 1 - EPSILON))
        return self._placed(self.head.ppf(as_points(first)), e, marks)

    def _placed(self, leaders: Array, e: Array, marks: Array) -> Array:
        rows = np.flatnonzero(marks < _WIDE_SHARE)
        e[rows, (marks[rows] / _WIDE_SHARE * e.shape[1]).astype(int)] *= _WIDER
        y = as_rows(leaders)
        return together(self.order, y, self.followers.given(y).place(e)[0])

    def landmarks(self) -> Array:
        """Its middle."""
        y = self.followers.basis.center[None]
        return together(self.order, y, self.followers.given(y).middle)

    def data(self) -> dict[str, Any]:
        """All but its head, as plain numbers. Of `B`, only those that are not 0."""
        own, matrix = self.followers, self.followers.links.matrix
        arrays = {"order": self.order, "linked": own.links.linked} | vars(own.basis)
        arrays |= {name: getattr(own, name) for name in _COEFFICIENTS}
        arrays |= {"places": np.flatnonzero(matrix), "links": matrix[matrix != 0]}
        return {name: np.asarray(each).tolist() for name, each in arrays.items()}

    @classmethod
    def of_data(cls, data: dict[str, Any], head: Mixture) -> "Hierarchical":
        own, linked = {name: np.array(each) for name, each in data.items()}, data["linked"]
        matrix = np.zeros((len(linked), len(linked)))
        matrix.flat[data["places"]] = own["links"]
        basis = Basis(own["center"], own["spread"], own["knots"], data["size"])
        links = Links(np.array(linked, dtype=int), matrix)
        followers = Followers(basis, links=links, **{name: own[name] for name in _COEFFICIENTS})
        return cls(own["order"], head, followers)

    def __str__(self) -> str:
        return f"a hierarchical map led by {self.head.dim} of the parameters"


def together(order: Array, leaders: Array, followers: Array) -> Array:
    """Rows of `z`."""
    return np.hstack([leaders, followers]).take(np.argsort(order), axis=1)
