"""Finds the peaks of a density or an integrand in many dimensions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem, Reading
from samplers.adaptive.transform import Transform, log_normal
from samplers.core.arrays import Array, as_points, as_rows
from samplers.distributions.affine import Affine
from samplers.numerics.bfgs import Heights, climb, spread_at, widths

MOST_PEAKS = 24
FARTHEST_SCORE = 1000.0  # of a prior. Data can pull a parameter far out, but not so far
_MOST_STARTS = 48
_STEPS_TO_AFFORD = 14  # a usual climb; starts are as many as the budget allows at this length
_DEPTH = 30.0  # peaks whose mass is this many nats below the best are dropped

# How far scouts go, in widths: from a known center, and from an origin that may mean nothing.
NEARBY, ANYWHERE = [0.3, 1, 1.5, 2.5, 4], [0.1, 1, 3, 10, 30, 300, 1e4]
AROUND_A_PEAK = [2.0, 5, 15, 50]


class Landscape:
    """The problem in a frame's coordinates. Past its probe's share it shows no mass, so searches end."""

    def __init__(self, transform: Transform, latent: LatentProblem) -> None:
        self.transform, self.latent = transform, latent

    def within(self, points: int) -> "Landscape":
        return Landscape(self.transform, self.latent.within(points))

    @property
    def left(self) -> int:
        return self.latent.left

    def read(self, z: Array, with_quantity: bool = True) -> Reading:
        """`log_f` includes the Jacobian. A point with no answer has no mass."""
        return self.read_as_is(z, with_quantity).without_nan()

    def read_as_is(self, z: Array, with_quantity: bool = True) -> Reading:
        found = np.tile([[-np.inf], [0.0], [-np.inf], [np.nan]], len(z))
        rows = np.flatnonzero((np.abs(z) < 1e100).all(axis=1))[: self.left]
        if len(rows) and self.transform.is_own(self.latent.density):
            points = self.transform.place(z[rows])
            is_defined = ~np.isnan(as_rows(points)).any(axis=1)
            found[0, rows] = log_f = np.where(is_defined, log_normal(z[rows]), -np.inf)
            if with_quantity:
                found[:, rows] = self.latent.read_at(points, log_f)
        elif len(rows) and self.latent.density and self.latent.density.prior:
            points = self.transform.place(z[rows])
            is_defined = ~np.isnan(as_rows(points)).any(axis=1)
            is_defined &= np.abs(z[rows]).max(axis=1) < FARTHEST_SCORE
            rows, points = rows[is_defined], points[is_defined]
            found[0, rows] = log_f = log_normal(z[rows]) + self.latent.log_likelihood(points)
            if with_quantity:
                found[:, rows] = self.latent.with_quantity(points, log_f)
        elif len(rows):
            points, log_jacobian = self.transform.to_x(z[rows])
            if with_quantity:
                found[:, rows] = self.latent.read(points)
            else:
                found[0, rows] = self.latent.logpdf(points)
            found[0, rows] += log_jacobian
        return Reading(*found)

    def place(self, landmarks: Array) -> Array:
        """Rows of `z` for those of `landmarks` that lie inside the frame."""
        z, log_jacobian = self.transform.to_z(as_points(landmarks))
        return z[np.isfinite(log_jacobian) & self.transform.support.contains(as_points(landmarks))]


@dataclass(frozen=True)
class Mode:
    shape: Affine  # the normal curve that fits it
    log_mass: float


def unit_normal(dim: int, scale: float = 1.0) -> Affine:
    return Affine(np.zeros(dim), scale * np.eye(dim))


def find_peaks(
    land: Landscape,
    height_in: Callable[[Landscape, Array], Array],
    home: Affine | None,
    landmarks: Array,
    budget: int,
    rng: Generator,
) -> list[Mode]:
    """The peaks of `height_in`, heaviest first, scouting from `home` and then from the best peak."""
    dim = land.transform.dim
    widest = 1.5 if land.transform.standard else 1e12
    peaks: list[Mode] = []
    view, scales = home or unit_normal(dim), NEARBY if home else ANYWHERE
    for share in (budget * 3 // 5, budget * 2 // 5):
        part = land.within(share // 2)
        height = partial(height_in, part)
        layers = shells(scales, dim, share // 8, rng)
        scouts = np.vstack([view.standardize(landmarks), *layers])
        y = height(view.place(scouts))
        candidates = [np.arange(len(landmarks))]
        for shell in np.split(np.arange(len(landmarks), len(scouts)), len(layers)):
            candidates.append(shell[np.argsort(-y[shell])][: len(shell) // 4 + 1])
        rows = np.concatenate(candidates)
        rows = rows[np.isfinite(y[rows])]
        if len(rows):
            # The middle of the scouts that hit a flat region lies deeper in it than any of them.
            middle = scouts[np.isfinite(y)].mean(axis=0, keepdims=True)
            first = np.argsort(-y[: len(landmarks)])[: affordable(part) // 2]
            starts = far_apart(scouts[rows], y[rows], affordable(part) - len(first))
            starts = np.vstack([middle, scouts[first], starts])
            seen = _in_view(height, view)
            ends, tops = climb(seen, starts, widths(seen, starts, np.eye(dim), 1e12), 20 + dim)
            part = land.within(part.left + share // 2)
            peaks = _measured(part, partial(height_in, part), view.place(ends), tops, peaks, widest)
        if peaks:
            view, scales, landmarks = peaks[0].shape, AROUND_A_PEAK, landmarks[:0]
    return peaks


def shells(scales: list[float], dim: int, count: int, rng: Generator) -> list[Array]:
    each = min(max(count // len(scales), 2), 400)
    return [scale * rng.standard_normal((each, dim)) for scale in scales]


def affordable(land: Landscape) -> int:
    """How many climbs its share will pay for."""
    count = land.left // (_STEPS_TO_AFFORD * (land.transform.dim + 2))
    return min(max(count, 2), _MOST_STARTS, 8 * land.transform.dim)


def far_apart(points: Array, worth: Array, count: int) -> Array:
    """The best point, and then those farthest from the chosen, by direction and a little by size."""
    radius = np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
    marks = np.hstack([points / radius, 0.1 * np.log1p(radius)])
    chosen, gaps = [int(worth.argmax())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(marks - marks[chosen[-1]], axis=1))
        wide_open = gaps >= 0.7 * gaps.max()
        chosen.append(int(np.flatnonzero(wide_open)[worth[wide_open].argmax()]))
    return points[chosen]


def _measured(
    land: Landscape,
    height: Callable[[Array], Array],
    ends: Array,
    tops: Array,
    known: list[Mode],
    widest: float,
) -> list[Mode]:
    """`known`, and a peak for each end that none of them accounts for."""
    peaks, dim = list(known), land.transform.dim
    for index in np.argsort(-tops):
        end, top = ends[index], tops[index]
        if len(peaks) == MOST_PEAKS or not top > tops.max() - _DEPTH - 10 * dim:
            break
        if any(_accounts_for(peak, end, top) for peak in peaks):
            continue
        if land.left < 8 * dim:
            shape = Affine(end, peaks[0].shape.factor if peaks else np.eye(dim))
            peaks.append(Mode(shape, top + shape.log_volume))
        elif peak := _summit(land, height, end, top, peaks, widest):
            peaks.append(peak)
    return heaviest(peaks)


def _summit(
    land: Landscape,
    height: Callable[[Array], Array],
    end: Array,
    top: float,
    known: list[Mode],
    widest: float,
) -> Mode | None:
    """Measure the peak, and climb on in its own units: Newton's method, for a narrow ridge."""
    dim = len(end)
    for _ in range(4):
        correlated = land.left > dim * (dim + 16)
        shape = Affine(end, spread_at(lambda z, _: height(z), end, widest, correlated))
        ends, tops = climb(_in_view(height, shape), np.zeros((1, dim)), np.ones((1, dim)), 12, 0.05)
        gain = tops[0] - top
        if gain > 0:
            end, top = shape.place(ends)[0], tops[0]
        if any(_accounts_for(peak, end, top) for peak in known):
            return None
        if gain < 1 or land.left < dim * (dim + 16):
            break
    return Mode(Affine(end, shape.factor), top + shape.log_volume)


def _in_view(height: Callable[[Array], Array], view: Affine) -> Heights:
    return lambda v, _: height(view.place(v))


def _accounts_for(peak: Mode, point: Array, height: float) -> bool:
    """Whether a point lies on a known peak's slope, at no more than the height expected there."""
    distance = float(np.sum(peak.shape.standardize(point[None]) ** 2))
    return distance < 1 or height < peak.log_mass - peak.shape.log_volume - distance / 2 + 1


def heaviest(peaks: list[Mode]) -> list[Mode]:
    best = max((peak.log_mass for peak in peaks), default=math.inf)
    heavy = [peak for peak in peaks if peak.log_mass > best - _DEPTH]
    return sorted(heavy, key=lambda peak: -peak.log_mass)[:MOST_PEAKS]
