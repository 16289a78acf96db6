"""A first fit to a posterior, before any search for modes: by tempering, or from a user's chain."""

from typing import NamedTuple

import numpy as np

from samplers.adaptive.families.candidates import all_maps, one_map
from samplers.adaptive.families.defensive import Cover
from samplers.adaptive.families.gaussian_mixture import (
    FITTED_POINTS,
    GaussianMixture,
    refitted,
    unit_normal,
)
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.loop import adapt
from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.refit import Refit
from samplers.adaptive.tempering import Tempering
from samplers.core.arrays import Array, as_points, log_sum
from samplers.core.errors import Refusal
from samplers.core.weights import normalized, thinned
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture
from samplers.tuning.pilot import Pilot

_TEMPERED_DIM = 100  # past this, a round large enough costs more than the mode and its curvature
# The rounds that tempering should be able to pay for. With fewer than the least, ascents get further.
_ROUNDS, _LEAST_ROUNDS = 12, 4
_FAITHFUL = 0.15  # the efficiency of its last round, with which a tempered fit stands for the mass
_STARTS = 200
_CHAIN_REFITS, _CHAIN_TESTS = 4, 24


class RoughFit(NamedTuple):
    known: KnownModes
    draws: Array  # rows of `z` to start ascents from
    candidates: dict[str, Mixture]  # that are to compete as they are


def round_size(latent: LatentProblem, rounds: int) -> int:
    """For about so many rounds, within what a fit in this dimension needs and can use."""
    least, most = 60 + 12 * latent.dim, 1000 + 40 * latent.dim
    return max(min(latent.left // rounds, most), min(least, latent.left), 1)


def by_tempering(pilot: Pilot) -> RoughFit:
    """Empty where there is no prior to temper from, or too small a budget."""
    latent, rng, dim = pilot.latent.stage("tempering"), pilot.rng, pilot.latent.dim
    size, nothing = round_size(latent, _ROUNDS), RoughFit(KnownModes(), np.empty((0, dim)), {})
    if not (
        latent.transform.has_units and dim <= _TEMPERED_DIM and latent.affords(_LEAST_ROUNDS * size)
    ):
        return nothing
    path = Tempering()
    move = Refit(
        latent.transform, GaussianMixture.standard(dim), one_map, Cover(unit_normal(dim)), rng
    )
    found = adapt(latent, path, move, size, rng, until=lambda _: path.is_over(latent.left // size))
    if not np.isfinite(found.log_weights).any():
        return nothing
    fit, z = move.undefended(), found.sample.z
    is_faithful = path.power == 1 and found.rounds[-1].efficiency > _FAITHFUL
    known = KnownModes(fit, float(log_sum(found.log_weights))) if is_faithful else KnownModes()
    return RoughFit(
        known, z[rng.choice(len(z), _STARTS, p=normalized(found.log_weights))], {"tempered": fit}
    )


def from_a_chain(pilot: Pilot, chain: Array) -> RoughFit:
    """The chain's rows shape the fit, and a few calls give it its height."""
    latent, rng, dim = pilot.latent, pilot.rng, pilot.latent.dim
    z = scores_of(chain, latent)
    z, log_weights = thinned(z, np.zeros(len(z)), FITTED_POINTS, rng)
    correlation = np.atleast_2d(np.corrcoef(z.T)) + (1e-9 + (len(z) < 2 * dim)) * np.eye(dim)
    normal = Affine(z.mean(axis=0), z.std(axis=0)[:, None] * np.linalg.cholesky(correlation))
    normals = GaussianMixture([normal], np.ones(1))
    for _ in range(_CHAIN_REFITS):
        normals = refitted(normals, z, log_weights, rng)
    tests = z[rng.choice(len(z), min(_CHAIN_TESTS, latent.left // 4))]
    log_total = np.median(latent.log_height(tests) - normals.logpdf(tests))
    if not np.isfinite(log_total):
        raise Refusal(
            "The target has no density at the draws in proposal.file. Give draws of this model's own "
            "parameters, or leave the file out."
        )
    maps = all_maps(normals, latent.transform, z, log_weights)
    candidates = {f"the chain's {name}": each for name, each in maps.items()}
    return RoughFit(KnownModes(normals, float(log_total)), np.empty((0, dim)), candidates)


def scores_of(chain: Array, latent: LatentProblem) -> Array:
    deterministic = latent.density.dim - chain.shape[1]  # which no transform looks at
    points, transform = as_points(np.pad(chain, ((0, 0), (0, deterministic)))), latent.transform
    z = transform.scores(points[transform.support.contains(points)])
    z = z[np.isfinite(z).all(axis=1)]
    if len(z) < len(chain) / 2:
        raise Refusal(
            f"proposal.file: {len(chain) - len(z):,} of its {len(chain):,} draws lie outside the target's "
            "support. Give draws of this model's own parameters, in their own units."
        )
    if len(np.unique(z, axis=0)) < latent.dim + 2 or not z.std(axis=0).all():
        raise Refusal(
            f"proposal.file has too few distinct draws to show the spread of {latent.dim} parameters. Run "
            "the chain longer, or leave it out."
        )
    return z
