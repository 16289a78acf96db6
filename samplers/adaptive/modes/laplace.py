"""The Laplace approximation: the normal curve with a mode's place, height and curvature.

The mass under that curve is Laplace's estimate of the mode's own (Tierney and Kadane, 1986).

An ascent in poor coordinates stalls on a narrow ridge, short of the mode. So the curvature is measured, and
the ascent is taken up again in the coordinates that it gives, in turn, as in Newton's method.
"""

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import KnownModes, Mode
from samplers.core.arrays import Array
from samplers.distributions.affine import Affine
from samplers.numerics.bfgs import maximize
from samplers.numerics.curvature import covariance_factor, widths
from samplers.numerics.differences import OfRows, second_differences

WIDEST = 1e12  # of a width, in units of the last one
_MOST_TURNS, _AT_THE_TOP = 8, 0.5  # and the gain of a turn, in nats, below which it is the last
# A step is at most twice the start's distance plus so many widths, or a steep slope would throw it far.
_LONGEST_STEP = 20.0
# If so small a relative step changes the log height by this much, the mode is made of rounding error.
_ROUNDING_STEP, _ROUNDING = 1e-9, 0.01
# The dimension up to which a Hessian costs no more than asking if it is needed.
_ALWAYS_CORRELATED = 10
_DIAGONALS, _DIAGONAL_STEP = 8, 0.02
_HARMLESS = 0.2  # the sum of the squared correlations, which is twice the variance that they add


def seen_from(latent: LatentProblem, view: Affine) -> OfRows:
    """The log height, in coordinates in which `view` is standard normal."""
    return lambda v: latent.log_height(view.place(v))


def slopes_from(latent: LatentProblem, view: Affine) -> OfRows | None:
    """Its gradient in those coordinates, if the model gives one."""
    return (lambda v: latent.gradient(view.place(v)) @ view.factor) if latent.has_gradient else None


def ascend(
    latent: LatentProblem, view: Affine, starts: Array, known: KnownModes
) -> tuple[Array, Array]:
    """Where ascents from these rows end, and how high. Each stops at a mode that is known.

    A discrete parameter keeps its value, or the prior's pull alone would carry it to the middle one.
    """
    transform = latent.transform
    is_held = np.array(transform.kinds)[transform.scored_columns] == "discrete"

    def place(v: Array, which: Array) -> Array:
        return np.where(is_held, starts[which], view.place(v))

    own, slopes = view.standardize(starts), slopes_from(latent, view)
    longest = 2 * np.linalg.norm(own, axis=1) + _LONGEST_STEP
    ends, tops = maximize(
        lambda v, which: latent.log_height(place(v, which)),
        own,
        np.ones(starts.shape),
        steps=30 + 2 * view.dim,
        tolerance=0.02,
        longest=longest,
        has_arrived=lambda v, heights, which: known.is_at_a_mode(place(v, which), heights),
        slopes=(lambda v, _: slopes(v)) if slopes else None,
    )
    return place(ends, np.arange(len(starts))), tops


def laplace_approximation(
    latent: LatentProblem, known: KnownModes, guess: Affine, top: float, rng: Generator
) -> Mode | None:
    """The mode near the mean of `guess`, where the log height is `top`. None if it is known already."""
    dim, normal = guess.dim, guess
    for turn in range(_MOST_TURNS):
        if not latent.affords(8 * (dim + 2)):
            break
        # The first look is along the axes alone, and most often shows that the mode is known or slight.
        is_full = turn > 0 and (
            latent.has_gradient
            or (latent.affords(dim * (dim + 24)) and _is_correlated(latent, normal, rng))
        )
        seen, slopes = seen_from(latent, normal), slopes_from(latent, normal)
        factor = covariance_factor(seen, np.zeros(dim), WIDEST, is_full, slopes)
        try:
            normal = Affine(normal.mean, normal.factor @ factor)
        except np.linalg.LinAlgError:  # a level direction has swamped all the others
            break
        ends, tops = ascend(latent.within(latent.left // 2), normal, normal.mean[None], known)
        if (gain := tops[0] - top) > 0:
            normal, top = Affine(ends[0], normal.factor), tops[0]
        if known.explains(normal.mean[None], np.array([top]))[0]:
            return None
        is_slight = not known.is_worth_keeping(Mode.of_height(normal, top).log_mass + dim)
        if gain < _AT_THE_TOP and (is_slight or turn > 0):
            break
    return None if _is_rounding(latent, normal.mean, top) else Mode.of_height(normal, top)


def _is_correlated(latent: LatentProblem, normal: Affine, rng: Generator) -> bool:
    """Whether the bend along random diagonals differs from the sum of the bends along the axes."""
    if (dim := normal.dim) <= _ALWAYS_CORRELATED:
        return True
    seen = seen_from(latent, normal)
    sizes = _DIAGONAL_STEP * widths(seen, np.zeros((1, dim)), np.eye(dim), WIDEST)[0]
    steps = np.vstack([np.eye(dim), rng.choice([-1.0, 1.0], (_DIAGONALS, dim))]) * sizes
    bends = second_differences(seen, np.zeros(dim), steps) / _DIAGONAL_STEP**2
    return not np.mean((bends[dim:] - bends[:dim].sum()) ** 2) / 2 < _HARMLESS


def _is_rounding(latent: LatentProblem, point: Array, top: float) -> bool:
    """Far out, a difference of huge numbers makes false modes, which the least step leaves."""
    heights = latent.log_height(point + _ROUNDING_STEP * np.outer([1, -1, 2, -2], point))
    return bool((np.abs(heights[np.isfinite(heights)] - top) > _ROUNDING).sum() > 1)
