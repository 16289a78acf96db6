"""Defensive mixtures (Hesterberg, 1995): a fit, mixed with densities that cover what it may have left out.

    g = fit + wide copies of its normals + anchors + a heavy tail

A part with share `a` bounds the weights by `1/a` times those that it would give alone, so a small share keeps
the variance finite and costs little. *Anchors* stay on the modes or design points that a search found, since
EM may let a light one go.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from samplers.adaptive.families.gaussian_mixture import GaussianMixture, unit_normal
from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array, log_sum
from samplers.distributions.affine import Affine
from samplers.distributions.families import Cauchy, StudentT
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand

_EVEN_SHARE = 0.3  # of the wide copies goes evenly to each, since a light one's weight may be wrong
_TAIL_DF = (0.15, 4.0)  # with fewer degrees of freedom, draws would overflow


class Defense(NamedTuple):
    """The least share of each defensive part."""

    wide: float = 0.0
    anchors: float = 0.0
    tail: float = 0.0


@dataclass(frozen=True)
class Cover:
    """What the defensive parts are made of, beside the fit's own normals.

    Beyond an event's boundary the mass falls off as the standard normal does, however thin it is near the
    boundary. So with `is_event` no wide copy is narrower than that in any direction.
    """

    tail: Affine | None = None
    anchors: Mixture | None = None
    is_event: bool = False


class DefensiveMixture(Mixture):
    """One flat mixture, which knows the family that each of its components came from."""

    def __init__(self, families: Mapping[str, Mixture], shares: Mapping[str, float]) -> None:
        self.shares = {name: shares[name] for name in families}
        self.family_of = np.array(
            [name for name, each in families.items() for _ in each.components]
        )
        super().__init__(
            [part for each in families.values() for part in each.components],
            np.concatenate([shares[name] * each.weights for name, each in families.items()]),
        )

    def log_families(self, points: Array) -> dict[str, Array]:
        """Each family's own log density."""
        parts = self.log_parts(points)
        return {
            name: log_sum(parts[self.family_of == name], axis=0) - math.log(share)
            for name, share in self.shares.items()
        }


def defensive_mixture(
    fits: Mapping[str, tuple[Mixture, float]],
    normals: GaussianMixture,
    cover: Cover,
    defense: Defense,
) -> DefensiveMixture:
    """The defensive parts at their shares, and `fits` in the rest, in proportion to their numbers."""
    copies = [widened(each, cover.is_event) for each in normals.components]
    parts = {
        "wide": Mixture(copies, (1 - _EVEN_SHARE) * normals.weights + _EVEN_SHARE / len(copies)),
        "anchors": cover.anchors,
        "tail": cover.tail and Mixture([cover.tail], np.ones(1)),
    }
    shares = {name: share for name, share in defense._asdict().items() if share and parts[name]}
    rest = max(1 - sum(shares.values()), 0.05) / sum(share for _, share in fits.values())
    families = {name: fit for name, (fit, _) in fits.items()}
    families |= {name: part for name, part in parts.items() if part and name in shares}
    shares |= {name: rest * share for name, (_, share) in fits.items()}
    total = sum(shares.values())
    return DefensiveMixture(families, {name: share / total for name, share in shares.items()})


def wider(dim: int) -> float:
    """How much wider a copy is. In many dimensions only a little, or its draws would miss the mass."""
    return 1 + min(1.0, 1.5 / math.sqrt(dim))


def widened(normal: Affine, is_event: bool = False) -> Affine:
    if not is_event:
        return Affine(normal.mean, wider(normal.dim) * normal.factor)
    axes, sizes, _ = np.linalg.svd(normal.factor)
    return Affine(normal.mean, axes * np.maximum(wider(normal.dim) * sizes, 1))


def tail_for(normals: GaussianMixture, latent: LatentProblem) -> Affine:
    """A density whose tails are heavier than the target's."""
    if latent.density.prior:  # a likelihood is bounded, and so are the weights under the prior
        return unit_normal(latent.dim)
    if latent.transform.standard:
        return widened(unit_normal(latent.dim))
    return Affine(*normals.moments(), Cauchy())


def cost_of_a_matched_tail(latent: LatentProblem) -> int:
    """Two distances, both ways, along each axis and two diagonals. Normal scores need none."""
    return 0 if latent.transform.standard else 4 * (latent.dim + 2)


def matched_tail(
    normals: GaussianMixture, latent: LatentProblem, estimand: Estimand | None
) -> Affine:
    """As `tail_for`, but a Student t whose tails are as heavy as the integrand's and no more.

    Heavier ones would draw so far out that a user's arithmetic overflows. The integrand's power of decay
    is measured along the axes and two diagonals.
    """
    heavy, dim = tail_for(normals, latent), latent.dim
    if latent.transform.standard or not latent.affords(cost_of_a_matched_tail(latent)):
        return heavy
    slanted = np.random.default_rng(0).uniform(0.5, 1.5, (2, dim))
    slanted[1] *= (-1) ** np.arange(dim)
    directions = np.vstack([np.eye(dim), slanted, -np.eye(dim), -slanted])

    def log_integrand(distance: float) -> Array:
        found = latent.evaluate(heavy.place(distance * directions)).without_nan()
        if estimand is None:
            return found.log_f
        least = 0 if estimand.ratio else -np.inf  # a ratio must cover the density too
        return found.log_f + estimand.degree * found.log_size.clip(least, 1e300)

    powers = (log_integrand(1e3) - log_integrand(1e5)) / math.log(100)
    powers /= np.count_nonzero(directions, axis=1)
    df = np.clip(0.9 * (powers[np.isfinite(powers)].min(initial=np.inf) - 1), *_TAIL_DF)
    return Affine(heavy.mean, heavy.factor, StudentT(float(df)))
