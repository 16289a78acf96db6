"""A triangular map: each coordinate's mean and scale are regressed on the coordinates before it.

It follows a curved ridge or a funnel, which a mixture of normals cannot (Parno and Marzouk, 2018). Few
terms matter, so each regression takes them one at a time, while the next is more than noise.
"""

import itertools
import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.adaptive.families.defensive import wider
from samplers.adaptive.families.residuals import Residuals
from samplers.core.arrays import EPSILON, Array, as_points, as_rows
from samplers.core.weights import effective_size
from samplers.distributions.base import Distribution
from samplers.distributions.families import LOG_SQRT_2PI
from samplers.distributions.support import Support

# In deviations. Past them a polynomial goes on as a line, and a scale stays level.
_CURVED_WITHIN = 4.5
_LEADERS = 3  # the first coordinates, whose products with each other are terms too
_MOST_MEAN_TERMS, _MOST_SCALE_TERMS = 40, 6
_WIDE_SHARE = 0.04  # of the draws, whose residuals come from one wider normal
_MOST_LOG_SCALE = 12.0


@dataclass(frozen=True)
class Bends:
    """In standardized coordinates `y`, a term is a product of three of them, with -1 for none."""

    order: Array
    center: Array
    spread: Array
    terms: Array  # a row of three indices for each
    of_means: Array  # a row for each term, and a column for each coordinate
    of_scales: Array


class Triangular(Distribution):
    def __init__(self, bends: Bends, residuals: Residuals) -> None:
        self.bends, self.residuals, self.dim = bends, residuals, len(bends.order)
        self.support = Support.between(-np.inf, np.inf, self.dim)
        self.wider = wider(self.dim)

    @classmethod
    def fit(cls, z: Array, weights: Array, order: Array) -> "Triangular":
        """To rows whose weights sum to 1, with their coordinates taken in this order."""
        center = weights @ z[:, order]
        spread = np.sqrt(weights @ (z[:, order] - center) ** 2)
        y, terms = (z[:, order] - center) / spread, _all_terms(len(order))
        free, held = _features(y, terms)
        of_means, of_scales = np.zeros((2, len(terms), len(order)))
        rows, lasts = np.empty(y.shape), terms.max(axis=1)
        for j, column in enumerate(y.T):
            known = lasts.searchsorted(j)
            of_means[:known, j], of_scales[:known, j], rows[:, j] = _regress(
                np.ascontiguousarray(column), free[:known], held[:known], weights
            )
        used = np.logical_or(of_means.any(axis=1), of_scales.any(axis=1))
        used[0] = True
        bends = Bends(order, center, spread, terms[used], of_means[used], of_scales[used])
        return cls(bends, Residuals.fit(rows, weights, effective_size(weights)))

    @property
    def settings(self) -> int:
        """How many numbers were fitted."""
        fitted = (self.bends.of_means, self.bends.of_scales, self.residuals.means)
        return sum(int(np.count_nonzero(each)) for each in fitted)

    def logpdf(self, points: Array) -> Array:
        bends = self.bends
        y = (as_rows(points)[:, bends.order] - bends.center) / bends.spread
        free, held = _features(y, bends.terms)
        log_scales = (held.T @ bends.of_scales).clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
        rows = (y - free.T @ bends.of_means) * np.exp(-log_scales)
        wide = np.einsum("ij,ij->i", rows, rows) * (-0.5 / self.wider**2)
        wide += math.log(_WIDE_SHARE) - self.dim * (LOG_SQRT_2PI + math.log(self.wider))
        logs = np.logaddexp(self.residuals.logpdf(rows) + math.log1p(-_WIDE_SHARE), wide)
        return logs - log_scales.sum(axis=1) - np.log(bends.spread).sum()

    def sample(self, size: int, rng: Generator) -> Array:
        return self.ppf(rng.random((size, self.dim)))

    def ppf(self, u: Array) -> Array:
        u = as_rows(u).copy()
        is_wide = u[:, 0] < _WIDE_SHARE
        u[:, 0] = np.where(
            is_wide, u[:, 0] / _WIDE_SHARE, (u[:, 0] - _WIDE_SHARE) / (1 - _WIDE_SHARE)
        )
        y = self.residuals.place(u)
        y[is_wide] = self.wider * special.ndtri(u[is_wide].clip(EPSILON, 1 - EPSILON))
        for j, (terms, of_mean, of_scale) in enumerate(self._steps):
            free, held = _features(y, terms)
            log_scale = (of_scale @ held).clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
            y[:, j] = of_mean @ free + np.exp(log_scale) * y[:, j]
        z = y * self.bends.spread + self.bends.center
        return as_points(z[:, np.argsort(self.bends.order)])

    def landmarks(self) -> Array:
        return self.bends.center[np.argsort(self.bends.order)][None]

    @cached_property
    def _steps(self) -> list[tuple[Array, Array, Array]]:
        """For each coordinate, the terms that it uses and their two coefficients."""
        pairs = zip(self.bends.of_means.T, self.bends.of_scales.T, strict=True)
        return [
            (self.bends.terms[used := (mean != 0) | (scale != 0)], mean[used], scale[used])
            for mean, scale in pairs
        ]

    def data(self) -> dict[str, Any]:
        parts = (self.bends, self.residuals)
        return {f.name: getattr(each, f.name).tolist() for each in parts for f in fields(each)}

    @classmethod
    def of_data(cls, data: dict[str, Any]) -> "Triangular":
        def read(kind: Any) -> Any:
            return kind(*(np.array(data[each.name]) for each in fields(kind)))

        return cls(read(Bends), read(Residuals))

    def __str__(self) -> str:
        return "a triangular map"


def drivers_first(z: Array, weights: Array) -> Array:
    """An order that begins with the coordinates that most bend the others or set their scales."""
    centered = z - weights @ z
    y = (centered / np.sqrt(weights @ centered**2)).clip(-_CURVED_WITHIN, _CURVED_WITHIN)

    def correlations(a: Array, b: Array) -> Array:
        a, b = (each - weights @ each for each in (a, b))
        found = (a.T * weights) @ b / np.sqrt(np.outer(weights @ a**2, weights @ b**2))
        return found - np.diag(np.diag(found))

    scales, bends = correlations(y, np.log(y * y + 0.01)), correlations(y * y, y)
    return np.argsort(-(scales**2).sum(axis=1) - (bends**2).sum(axis=1) / 2, kind="stable")


def _all_terms(dim: int) -> Array:
    """Sorted by their last coordinate, so that each regression may use those before some place."""
    powers = [(j,) * degree for j in range(dim - 1) for degree in (1, 2, 3)]
    leaders = range(min(_LEADERS, dim - 1))
    products = [t for n in (2, 3) for t in itertools.combinations_with_replacement(leaders, n)]
    terms = sorted({*powers, *products}, key=lambda term: (max(term), len(term), term))
    return np.array([(*term, -1, -1, -1)[:3] for term in [(), *terms]])


def _features(y: Array, terms: Array) -> tuple[Array, Array]:
    """Each term's values in a row: as means use them, and held within bounds as scales do."""
    used, places = np.unique(terms, return_inverse=True)
    first, second, third = places.reshape(terms.shape).T
    columns = np.where(used[:, None] < 0, 1.0, y.T[used])
    held = columns.clip(-_CURVED_WITHIN, _CURVED_WITHIN)
    rest = held[second] * held[third]
    return columns[first] * rest, held[first] * rest


def _regress(y: Array, free: Array, held: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The coefficients of a coordinate's mean and of its log scale, and its residuals."""
    of_mean = _forward(y, free, weights, _MOST_MEAN_TERMS)
    errors = y - of_mean @ free
    of_scale = _scale(errors, held, weights)
    if of_scale[1:].any():  # points of small scale then say more about the mean
        precise = weights * np.exp(-2 * (of_scale @ held).clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE))
        of_mean = _forward(y, free, precise / precise.sum(), _MOST_MEAN_TERMS)
        errors = y - of_mean @ free
        of_scale = _scale(errors, held, weights)
    return (
        of_mean,
        of_scale,
        errors * np.exp(-(of_scale @ held).clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)),
    )


def _scale(errors: Array, held: Array, weights: Array) -> Array:
    """The terms are chosen on the log of the errors' size, and refined by Fisher scoring."""
    size = np.abs(errors) + 1e-300
    found = _forward(
        np.log(size + 0.01 * math.exp(weights @ np.log(size))), held, weights, _MOST_SCALE_TERMS
    )
    found[0] = 1.0  # marks the constant as used; the next line sets it
    for _ in range(3 if found[1:].any() else 0):
        found[0] += np.log(weights @ (errors * np.exp(-found @ held)) ** 2) / 2
        used, squares = held[found != 0], (errors * np.exp(-found @ held)) ** 2
        scores = used @ (weights * (squares.clip(max=20) - 1)) / 2
        found[found != 0] += np.linalg.lstsq((used * weights) @ used.T, scores)[0].clip(-0.3, 0.3)
    found[0] += np.log(weights @ (errors * np.exp(-found @ held)) ** 2) / 2
    return found


def _forward(y: Array, features: Array, weights: Array, most: int) -> Array:
    """Weighted least squares on the rows of `features` that are worth having. The first is 1."""
    chosen, basis = [0], features[:1]
    errors = y - weights @ y
    whole = np.einsum("ij,ij,j->i", features, features, weights)
    norms = whole - (features @ weights) ** 2
    bar = 2 * math.log(len(features)) + 4  # the square of a t that noise seldom reaches
    while len(chosen) < min(most + 1, len(features)):
        gains = (features @ (weights * errors)) ** 2 / np.where(norms > 1e-9 * whole, norms, np.inf)
        best = int(gains.argmax())
        new = features[best] - (basis @ (weights * features[best])) @ basis
        pulls = weights * errors * new
        if not gains[best] > 0 or pulls.sum() ** 2 < bar * (pulls @ pulls):
            break
        new /= math.sqrt(weights @ new**2)
        errors = errors - (weights @ (errors * new)) * new
        norms -= (features @ (weights * new)) ** 2
        chosen, basis = [*chosen, best], np.vstack([basis, new])
    found, used = np.zeros(len(features)), features[chosen]
    found[chosen] = np.linalg.lstsq((used * weights) @ used.T, used @ (weights * y))[0]
    return found
