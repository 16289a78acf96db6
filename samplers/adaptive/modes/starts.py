"""Where the ascents of a multistart search begin."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.gaussian_mixture import unit_normal
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import KnownModes
from samplers.core.arrays import Array

# The scales of random points: in standard normal space; from an origin that may mean nothing; and
# around a mode, in its widths.
_STANDARD, _ANYWHERE, _AROUND = (
    [0.3, 1, 1.5, 2.5, 4],
    [0.1, 1, 3, 10, 30, 300, 1e4],
    [2.0, 5, 15, 50],
)
_MOST_AT_A_SCALE = 400
_MOST_SCREENED = 64  # points, of which the highest becomes a start
_AHEAD, _MOST_TURNS = (
    0.01,
    8,
)  # starts are tried ahead in one batch, with at most this share of the budget


def at_every_scale(latent: LatentProblem, count: int, rng: Generator) -> tuple[Array, Array]:
    """The origin and about `count` random points, for when nothing is known; and their log heights."""
    scales = _STANDARD if latent.transform.has_units else _ANYWHERE
    each = min(max(count // len(scales), 2), _MOST_AT_A_SCALE)
    z = np.repeat(scales, each)[:, None] * rng.standard_normal((each * len(scales), latent.dim))
    z = np.vstack([np.zeros(latent.dim), z])
    heights = latent.log_height(z)
    if np.isfinite(heights).mean() >= 0.5:
        return z, heights
    # A density that is mostly zero may want its coordinates in order, as no random point has them.
    ordered = np.sort(z[1::2], axis=1)
    ordered[::2] = ordered[::2, ::-1]
    return np.vstack([z, ordered]), np.append(heights, latent.log_height(ordered))


def far_apart(points: Array, heights: Array, count: int) -> Array:
    """The highest point, and then high ones far from the chosen, by direction and a little by size."""
    radius = np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
    marks = np.hstack([points / radius, 0.1 * np.log1p(radius)])
    chosen, gaps = [int(heights.argmax())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(marks - marks[chosen[-1]], axis=1))
        is_far = gaps >= 0.7 * gaps.max()
        chosen.append(int(np.flatnonzero(is_far)[heights[is_far].argmax()]))
    return points[chosen]


def random_starts(
    latent: LatentProblem, known: KnownModes, rng: Generator
) -> Iterator[list[Array]]:
    """Without end, a start from the whole space and one from around the heaviest mode, if they have mass.

    Every other pair are each the highest of many points, which finds narrow modes. The rest are as they
    fall, so that a low mode with a wide basin has its chance.
    """
    dim, origin, around = latent.dim, unit_normal(latent.dim), itertools.cycle(_AROUND)
    whole = itertools.cycle([1.0, 1.0, 1.5] if latent.transform.has_units else _ANYWHERE[1:-2])
    screened = min(2 * dim + 4, _MOST_SCREENED)
    counts = itertools.cycle([screened, 1])
    while True:
        turns = int(np.clip(_AHEAD * latent.left / screened, 1, _MOST_TURNS))
        groups = [
            view.place(scale * rng.standard_normal((count, dim)))
            for count in itertools.islice(counts, turns)
            for view, scale in ((origin, next(whole)), (known.modes[0].normal, next(around)))
        ]
        ends = np.cumsum([len(each) for each in groups])
        heights = np.split(latent.log_height(np.vstack(groups)), ends[:-1])
        best = [
            z[own.argmax()] if own.max() > -np.inf else None
            for z, own in zip(groups, heights, strict=True)
        ]
        for pair in zip(best[::2], best[1::2], strict=True):
            yield [each for each in pair if each is not None]


def least_expected(
    latent: LatentProblem, known: KnownModes, count: int, rng: Generator
) -> list[Array]:
    """Of `count` random points, the highest for its distance from the known modes, if any has mass.

    It is likely to lie on the skirt of another mode, and each point costs only one evaluation.
    """
    dim, modes, has_units = latent.dim, known.modes, latent.transform.has_units
    view = unit_normal(dim) if has_units else modes[0].normal
    scales = np.full((count, 1), 1.0 if has_units else rng.choice(_AROUND))
    z = view.place(scales * rng.standard_normal((count, dim)))
    top = modes[0].log_height
    expected = np.max([each.log_mass + each.normal.logpdf(z) for each in modes], axis=0)
    falls = (top - latent.log_height(z) + dim) / (np.maximum(top - expected, 0) + dim)
    return [z[falls.argmin()]] if falls.min() < np.inf else []
