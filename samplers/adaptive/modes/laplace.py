"""From the end of a climb to the normal curve that fits its peak: Laplace's approximation."""

import numpy as np
from numpy.random import Generator

from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.peaks import Landscape, Mode
from samplers.core.arrays import Array
from samplers.distributions.affine import Affine
from samplers.numerics.bfgs import Heights, climb, spread_at, widths

_MOST_POLISHES, _POLISHED = 8, 0.5  # and the gain in nats below which the top is reached
# In widths, beyond the way back: a steep slope must not throw a climb out of reach.
_LONGEST_STEP = 20.0
_WIDEST = 1e12  # of a width, in units of the last one
# A relative step, and nats that no smooth top changes by over it.
_ROUNDING_STEP, _ROUNDING = 1e-9, 0.01
# Up to this, the whole curvature costs no more than asking whether it is needed.
_ALWAYS_CURVED_DIM = 10
_DIAGONAL_TESTS, _STEP = 8, 0.02
_HARMLESS = 0.2  # the sum of the squared correlations, which is twice the variance that they add


def heights_in(land: Landscape, view: Affine) -> Heights:
    """The log density, in coordinates in which `view` is standard normal."""
    return lambda v, _: land.read(view.place(v), with_quantity=False).log_f


def climb_in(
    land: Landscape, view: Affine, starts: Array, chart: KnownModes, tolerance: float = 0.02
) -> tuple[Array, Array]:
    """Where the climbs from these rows end, and how high. They stop at a top that is known.

    A discrete parameter keeps its value, or the prior's pull alone would carry it to the middle one.
    """
    is_held = np.array(land.transform.kinds)[land.transform.scored_columns] == "discrete"

    def place(v: Array, which: Array) -> Array:
        return np.where(is_held, starts[which], view.place(v))

    everyone, own = np.arange(len(starts)), view.standardize(starts)
    ends, tops = climb(
        lambda v, which: land.read(place(v, which), with_quantity=False).log_f,
        own,
        np.ones(starts.shape),
        30 + 2 * view.dim,
        tolerance,
        longest=2 * np.linalg.norm(own, axis=1) + _LONGEST_STEP,
        has_arrived=lambda v, heights: chart.is_at_a_top(place(v, everyone), heights),
    )
    return place(ends, everyone), tops


def new_peak(
    land: Landscape, chart: KnownModes, end: Array, top: float, view: Affine, rng: Generator
) -> Mode | None:
    """Measure the peak and climb on in its own units, in turn. None if the chart has it already."""
    dim, shape, is_first = len(end), Affine(end, view.factor), True
    for _ in range(_MOST_POLISHES):
        if land.left < 8 * (dim + 2):
            break
        # The first look is along the axes alone, and most often shows that the peak is known or slight.
        is_curved = (
            not is_first and land.left > dim * (dim + 24) and _is_correlated(land, shape, rng)
        )
        seen = heights_in(land, shape)
        shape = Affine(end, shape.factor @ spread_at(seen, np.zeros(dim), _WIDEST, is_curved))
        ends, tops = climb_in(land.within(land.left // 2), shape, end[None], chart)
        if (gain := tops[0] - top) > 0:
            end, top, shape = ends[0], tops[0], Affine(ends[0], shape.factor)
        if chart.explains(end[None], np.array([top]))[0]:
            return None
        is_slight = not chart.is_worth_keeping(top + log_breadth(shape) + dim)
        if gain < _POLISHED and (is_slight or not is_first):
            break
        is_first = False
    return None if _is_rounding(land, end, top) else Mode(shape, top + log_breadth(shape))


def log_breadth(shape: Affine) -> float:
    """The log of a normal curve's mass over its height."""
    return -float(shape.logpdf(shape.mean[None])[0])


def _is_correlated(land: Landscape, shape: Affine, rng: Generator) -> bool:
    """Whether the bend along random diagonals differs from the sum of the bends along the axes."""
    if (dim := shape.dim) <= _ALWAYS_CURVED_DIM:
        return True
    seen = heights_in(land, shape)
    sizes = _STEP * widths(seen, np.zeros((1, dim)), np.eye(dim), _WIDEST)[0]
    steps = np.vstack([np.eye(dim), rng.choice([-1.0, 1.0], (_DIAGONAL_TESTS, dim))]) * sizes
    y = seen(np.vstack([np.zeros(dim), steps, -steps]), np.empty(0))
    bends = (2 * y[0] - y[1:].reshape(2, -1).sum(axis=0)) / _STEP**2
    return not np.mean((bends[dim:] - bends[:dim].sum()) ** 2) / 2 < _HARMLESS


def _is_rounding(land: Landscape, end: Array, top: float) -> bool:
    """Far out, a difference of huge numbers makes false peaks, which the least step leaves."""
    steps = _ROUNDING_STEP * np.outer([1, -1, 2, -2], end)
    heights = land.read(end + steps, with_quantity=False).log_f
    return bool((np.abs(heights[np.isfinite(heights)] - top) > _ROUNDING).sum() > 1)
