"""Places where a proposal is too thin, such as the far end of a ridge, and a normal to cover each.

From the heaviest draws, ascents go up `f / g^0.8`: toward large weights, but only where there is still mass.
A Laplace approximation of `f` there becomes a *patch*. The idea is that of incremental mixture importance
sampling (Raftery and Bao, 2010); the ascent is our own.
"""

import numpy as np

from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import Mode
from samplers.adaptive.modes.laplace import seen_from, slopes_from
from samplers.core.arrays import Array, as_points
from samplers.distributions.affine import Affine
from samplers.distributions.base import Distribution
from samplers.numerics.bfgs import maximize
from samplers.numerics.curvature import covariance_factor

MOST_STARTS = 8
_POWER, _STEPS = 0.8, 16
# Logs of a weight over the mean weight: one that is worth an ascent, and one that is worth a patch.
_HEAVY, _TOO_HEAVY = 1.0, 3.5
_SLIGHT = -11.5  # the log of a share of the mass that is not worth a patch
_WIDEST = 3.0  # of a patch, in widths of the normal that it starts from


def cost_of_a_patch(dim: int) -> int:
    """An ascent and a Hessian, roughly."""
    return (_STEPS + dim + 8) * (dim + 3)


def find_patches(
    latent: LatentProblem,
    proposal: Distribution,
    normals: GaussianMixture,
    z: Array,
    log_weights: Array,
    log_total: float,
) -> list[Mode]:
    """From draws `z` of `proposal`, whose weights have the mean `exp(log_total)`.

    `normals` give the local units.
    """
    dim, found = latent.dim, list[Mode]()
    heaviest = np.argsort(-log_weights)[: min(MOST_STARTS, latent.left // cost_of_a_patch(dim))]
    if not len(starts := z[heaviest[log_weights[heaviest] >= log_total + _HEAVY]]):
        return []
    views = [normals.components[k] for k in normals.log_parts(starts).argmax(axis=0)]
    ends = _thinnest_near(latent, proposal, views, starts)
    tops = latent.log_height(ends)
    are_thin = tops - proposal.logpdf(as_points(ends)) > log_total + _TOO_HEAVY
    for k in np.flatnonzero(are_thin):
        if all(np.linalg.norm(each.normal.standardize(ends[k, None])) > 1 for each in found):
            there = Affine(ends[k], views[k].factor)
            seen, slopes = seen_from(latent, there), slopes_from(latent, there)
            factor = covariance_factor(seen, np.zeros(dim), _WIDEST, True, slopes)
            found.append(Mode.of_height(Affine(ends[k], there.factor @ factor), tops[k]))
    return [each for each in found if each.log_mass > log_total + _SLIGHT]


def _thinnest_near(
    latent: LatentProblem, proposal: Distribution, views: list[Affine], starts: Array
) -> Array:
    """Each ascent has the units of its own view."""
    factors = np.array([each.factor.T for each in views])

    def place(v: Array, which: Array) -> Array:
        return starts[which] + (v @ factors)[which, np.arange(len(v))]

    def heights(v: Array, which: Array) -> Array:
        z = place(v, which)
        logs = latent.log_height(z) - _POWER * proposal.logpdf(as_points(z))
        return np.where(np.isfinite(logs), logs, -np.inf)

    ends = maximize(heights, 0 * starts, np.ones(starts.shape), _STEPS, 0.02)[0]
    return place(ends, np.arange(len(starts)))
