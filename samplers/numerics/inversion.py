"""Inverts any distribution function of one variable, jumps and gaps included, from its density.

As in Derflinger, Hoermann and Leydold's PINV, `x(u)` is interpolated through points `(F(x), x)`, and
a piece is halved until `F(x(u))` is close enough to `u`. An atom is a piece that is constant.
"""

from dataclasses import dataclass

import numpy as np

from samplers.core.arrays import Array, log_sum
from samplers.core.errors import Refusal
from samplers.numerics.guide_table import GuideTable, pick
from samplers.numerics.quadrature import Mass

_PIECE_TOLERANCE = 4e-11  # leaves room for the quadrature within an error in u of 1e-10
_NEGLIGIBLE_PIECE = 1e-15  # a uniform has no finer steps to tell a curve from a line with
_WORST_QUADRATURE = 1e-3  # a pole beside a coarse float can lose this much; more is a failure

_THROUGH = np.array([0.25, 0.75, 1.0])  # where a piece's cubic is fitted, besides 0
_TESTED = np.array([0.03, 0.11, 0.5, 0.89, 0.97])


@dataclass(frozen=True)
class Inverse:
    """`x = inf{x: F(x) >= u}`, as a cubic in `u` on each piece."""

    guide: GuideTable
    cubics: Array  # (4, pieces): coefficients of the powers of u less the piece's start
    log_mass: float
    error: float  # of `log_mass`

    def __call__(self, u: Array) -> Array:
        pieces = self.guide.locate(u)
        t = pick(self.guide.starts, pieces)
        np.subtract(u, t, out=t)
        x = pick(self.cubics[3], pieces)
        for coefficients in self.cubics[2::-1]:
            x *= t
            x += pick(coefficients, pieces)
        return x


def invert(values: Array, log_masses: Array, mass: Mass | None) -> Inverse:
    """The inverse of a law with atoms at `values`, and between them the density of `mass`."""
    cubics = np.vstack([values, np.zeros((3, len(values)))])
    error, log_total = 0.0, float(log_sum(log_masses))
    if mass:
        error = float(mass.errors[0])
        if error > _WORST_QUADRATURE:
            raise Refusal(
                f"The target's density could be integrated only to a relative error of {error:.1g}: "
                "it is too rough, or its tails reach too far. Use method=self_normalized."
            )
        log_total = float(np.logaddexp(log_total, mass.log_total()))
        shares, pieces = _pieces(mass, values)
        pieces /= np.exp(mass.log_total() - log_total) ** np.arange(4)[:, None]
        cubics = np.hstack([cubics, pieces])
        masses = np.exp(log_masses - log_total)
        masses = np.append(masses, shares * np.exp(mass.log_total() - log_total))
    else:
        masses = np.exp(log_masses - log_total)
    order = np.argsort(cubics[0], kind="stable")
    order = order[masses[order] > 0]
    return Inverse(
        GuideTable(masses[order]), np.ascontiguousarray(cubics[:, order]), log_total, error
    )


def _pieces(mass: Mass, cuts: Array) -> tuple[Array, Array]:
    """The share and the cubic of each piece of `mass`. No piece straddles one of `cuts`."""
    left = np.union1d(mass.left, cuts)
    cells = np.maximum(mass.left.searchsorted(left, side="right") - 1, 0)
    right = np.minimum(np.append(left[1:], np.inf), mass.right[cells])
    inside = (left >= mass.left[cells]) & (left < right)
    left, right, cells = left[inside], right[inside], cells[inside]
    shares, cubics = [], []
    while len(left):
        width, start = right - left, mass.share(cells, left)
        u = mass.share(cells, left + width * _THROUGH[:, None]) - start
        share = u[-1]
        shape = _cubic_through(u / share)  # of (x - left) / width, in t = u / share
        t = _TESTED[:, None]
        tried = t * (shape[0] + t * (shape[1] + t * shape[2]))
        miss = np.abs(mass.share(cells, left + width * tried) - start - share * t).max(axis=0)
        grain = np.spacing(np.maximum(np.abs(left), np.abs(right))) / width
        fits = (miss <= _PIECE_TOLERANCE + 2 * grain * share) & _is_rising(shape)
        done = fits | (share < _NEGLIGIBLE_PIECE) | (grain > 1 / 16)
        shape = np.where(fits & (share > _NEGLIGIBLE_PIECE), shape, [[1.0], [0.0], [0.0]])
        kept = done & (share > 1e-30)
        shares.append(share[kept])
        cubics.append(np.vstack([left, width * shape / share ** np.c_[1:4]])[:, kept])
        left, right, cells = left[~done], right[~done], np.tile(cells[~done], 2)
        middle = left + (right - left) / 2
        left, right = np.append(left, middle), np.append(middle, right)
    return np.concatenate(shares), np.hstack(cubics)


def _cubic_through(t: Array) -> Array:
    """Coefficients of t, t^2 and t^3 in the cubic through (0, 0) and each `(t[i], _THROUGH[i])`."""
    slopes = _THROUGH[:, None] / t
    bends = np.diff(slopes, axis=0) / np.diff(t, axis=0)
    third = (bends[1] - bends[0]) / (t[2] - t[0])
    second = bends[0] - third * (t[0] + t[1])
    return np.array([slopes[0] - t[0] * (second + third * t[0]), second, third])


def _is_rising(shape: Array) -> Array:
    """Whether a cubic rises on [0, 1], by the signs of its derivative's Bernstein coefficients."""
    first, second, third = shape
    return (first >= 0) & (first + second >= 0) & (first + 2 * second + 3 * third >= 0)
