"""Mean-field variational inference with fixed draws (Giordano, Ingram and Broderick, 2024), from many starts.

The mode of a hierarchy is far from its mass, and that of a centered one is infinitely high. So what ascends
here is no point, but a normal with independent coordinates. It maximizes the evidence lower bound

    ELBO(mean, scale) = average over k of log f(mean + scale * e_k) + sum(log(scale)) + a constant,

where the `e_k` are a few fixed rows of signs. That is an ordinary function, and BFGS ascends it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array
from samplers.numerics.bfgs import maximize
from samplers.numerics.differences import zero_where_unknown

_PAIRS = 3  # of opposite rows `e_k`
# Each turn of BFGS begins afresh, in units of the scales that the last one found.
_MOST_TURNS, _STEPS, _AT_THE_TOP = 16, 25, 0.3
_LONGEST_STEP = 10.0  # in those units, for each coordinate
_FIRST_SCALE = 0.01
# How far out the starts lie: in units of the prior, and from an origin that may mean nothing.
_IN_A_PRIOR, _ANYWHERE = (0.15, 0.5, 0.25, 1.0), (0.3, 3.0, 1.0, 10.0)
COST_OF_AN_ASCENT = 2 * _PAIRS * _STEPS * 10  # roughly: four turns, at two and a half calls a step


class MeanField(NamedTuple):
    mean: Array
    scale: Array
    elbo: float = -math.inf
    is_finished: bool = False

    @classmethod
    def at(cls, point: Array) -> "MeanField":
        return cls(point, np.full(len(point), _FIRST_SCALE))


def random_starts(latent: LatentProblem, count: int, rng: Generator) -> list[MeanField]:
    """In opposite pairs, which fall on both sides of a symmetry."""
    distances = np.resize(
        _IN_A_PRIOR if latent.transform.has_units else _ANYWHERE, (count + 1) // 2
    )
    half = [each * rng.standard_normal(latent.dim) for each in distances]
    return [MeanField.at(sign * each) for each in half for sign in (1, -1)][:count]


def fixed_signs(dim: int, rng: Generator) -> Array:
    """The rows `e_k`. Only ELBOs that share them can be compared."""
    half = rng.choice([-1.0, 1.0], (_PAIRS, dim))
    return np.vstack([half, -half])


def ascend(
    latent: LatentProblem,
    starts: list[MeanField],
    signs: Array,
    is_known: Callable[[Array], Array] | None = None,
) -> list[MeanField]:
    """Where each ends. One also stops once `is_known` says so of its mean."""
    found = list(starts)
    for _ in range(_MOST_TURNS):
        live = [k for k, each in enumerate(found) if not each.is_finished]
        if not (live and latent.affords(4 * len(live) * len(signs))):
            break
        means, scales, elbos, are_blind = _turn(latent, [found[k] for k in live], signs, is_known)
        have_arrived = is_known(means) if is_known else np.zeros(len(live), dtype=bool)
        for row, k in enumerate(live):
            gain = elbos[row] - found[k].elbo
            is_at_a_top = not (gain > _AT_THE_TOP or are_blind[row]) and latent.affords(1)
            if not gain < 0:
                is_finished = bool(have_arrived[row] or is_at_a_top)
                found[k] = MeanField(means[row], scales[row], float(elbos[row]), is_finished)
    return found


def elbos_of(latent: LatentProblem, means: Array, scales: Array, signs: Array) -> Array:
    """One for each row of `means` and `scales`."""
    heights = latent.log_height(_points(means, scales, signs)).reshape(len(means), -1).mean(axis=1)
    entropies = np.log(scales).sum(axis=1) + latent.dim * math.log(2 * math.pi * math.e) / 2
    return np.where(np.isfinite(heights + entropies), heights + entropies, -np.inf)


def _points(means: Array, scales: Array, signs: Array) -> Array:
    return (means[:, None] + scales[:, None] * signs).reshape(-1, signs.shape[1])


def _turn(
    latent: LatentProblem,
    starts: list[MeanField],
    signs: Array,
    is_known: Callable[[Array], Array] | None,
) -> tuple[Array, Array, Array, Array]:
    """The means, the scales and the ELBOs after some steps, and whether the last gradient had gaps.

    BFGS moves shifts of the means, and logs of factors on the scales.
    """
    are_blind = np.zeros(len(starts), dtype=bool)
    dim, everyone = latent.dim, np.arange(len(starts))
    origins, units = np.array([each.mean for each in starts]), np.array([e.scale for e in starts])

    def moments(v: Array, which: Array) -> tuple[Array, Array]:
        return origins[which] + units[which] * v[:, :dim], units[which] * np.exp(v[:, dim:])

    def slopes(v: Array, which: Array) -> Array:
        means, scales = moments(v, which)
        own = latent.gradient(_points(means, scales, signs)).reshape(len(v), -1, dim)
        are_blind[which] = ~np.isfinite(own).all(axis=(1, 2))
        own = zero_where_unknown(own)
        return np.hstack([units[which] * own.mean(axis=1), scales * (own * signs).mean(axis=1) + 1])

    ends, tops = maximize(
        lambda v, which: elbos_of(latent, *moments(v, which), signs),
        np.zeros((len(starts), 2 * dim)),
        np.tile(np.repeat([1.0, math.sqrt(0.5)], dim), (len(starts), 1)),
        _STEPS,
        tolerance=_AT_THE_TOP / _STEPS,
        longest=np.full(len(starts), _LONGEST_STEP * math.sqrt(dim)),
        has_arrived=(lambda v, _, which: is_known(moments(v, which)[0])) if is_known else None,
        slopes=slopes,
    )
    return *moments(ends, everyone), tops, are_blind
