"""Components that cover what a fitted mixture leaves out, and so keep the variance finite."""

import math

import numpy as np

from samplers.adaptive.families.gaussian_mixture import NormalMixture
from samplers.adaptive.peaks import Landscape, unit_normal
from samplers.adaptive.transform import Transform
from samplers.distributions.affine import Affine
from samplers.distributions.families import Cauchy, StudentT
from samplers.estimands.base import Estimand

_GUARD_DF = (0.15, 4.0)  # with fewer degrees of freedom, its draws would overflow


def wider(dim: int) -> float:
    """How much wider a defensive copy is. In many dimensions only a little: its draws must still overlap."""
    return 1 + min(1.0, 1.5 / math.sqrt(dim))


def widened(component: Affine, transform: Transform) -> Affine:
    return Affine(component.mean, component.factor * wider(transform.dim))


def at_least_unit(component: Affine, stretch: float = 1.0) -> Affine:
    """In no direction narrower than the standard normal, and then stretched."""
    axes, sizes, _ = np.linalg.svd(component.factor)
    return Affine(component.mean, stretch * (axes * np.maximum(sizes, 1)))


def guard(mixture: NormalMixture, transform: Transform) -> Affine:
    """A component whose tails are heavier than the target's, to keep the weights' variance finite."""
    if transform.standard:
        return widened(unit_normal(transform.dim), transform)
    means = np.array([each.mean for each in mixture.components])
    center = mixture.weights @ means
    # A square root of the whole mixture's covariance, without squaring its condition number.
    parts = [np.column_stack([each.factor, each.mean - center]) for each in mixture.components]
    stacked = np.hstack(
        [part * math.sqrt(w) for part, w in zip(parts, mixture.weights, strict=True)]
    )
    return Affine(center, np.linalg.qr(stacked.T).R.T, Cauchy())


def tail_guard(mixture: NormalMixture, land: Landscape, estimand: Estimand | None) -> Affine:
    """A guard whose tails are as heavy as the integrand's and no more.

    Heavier ones would draw so far out that a user's arithmetic overflows.
    """
    heavy, dim = guard(mixture, land.transform), land.transform.dim
    if land.transform.standard:
        return heavy
    slanted = np.random.default_rng(0).uniform(0.5, 1.5, (2, dim)) * [
        np.ones(dim),
        (-1) ** np.arange(dim),
    ]
    directions = np.vstack([np.eye(dim), slanted, -np.eye(dim), -slanted])
    readings = [land.read(heavy.place(reach * directions)) for reach in (1e3, 1e5)]
    near, far = (each.log_f for each in readings)
    if estimand:  # a ratio must cover the density too, however small the quantity is
        least = 0 if estimand.ratio else -np.inf
        near, far = (r.log_f + estimand.degree * r.log_size.clip(least, 1e300) for r in readings)
    powers = (near - far) / math.log(100) / np.count_nonzero(directions, axis=1)
    df = np.clip(0.9 * (powers[np.isfinite(powers)].min(initial=np.inf) - 1), *_GUARD_DF)
    return Affine(heavy.mean, heavy.factor, StudentT(float(df)))
