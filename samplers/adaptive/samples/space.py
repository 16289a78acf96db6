"""A weighted sample for a target of several variables, by adaptive importance sampling."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.budget import SHARES
from samplers.adaptive.explore import Exploration, explore
from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.tails import Rays
from samplers.adaptive.samples.weighted import FailedPoints, WeightedSample
from samplers.core.arrays import as_points, as_rows, log_sum
from samplers.core.errors import Refusal, Unsuited
from samplers.core.limits import MAX_SEARCH_DIM
from samplers.core.weights import relative
from samplers.estimands.base import Estimand

_SETTLED = 30  # effective draws, with fewer of which a sample has not found the mass


def require_searchable(latent: LatentProblem) -> None:
    if latent.dim > MAX_SEARCH_DIM:
        raise Unsuited(
            f"This search works in at most {MAX_SEARCH_DIM} dimensions, and the target has dim "
            f"{latent.dim}. Give the proposal's settings, and use a weighted method."
        )


def importance_sample(
    latent: LatentProblem, estimand: Estimand | None, start: GaussianMixture, rng: Generator
) -> WeightedSample:
    """For the estimand, or with None for the density, from rounds that begin at `start`."""
    for_rays = calls_for_rays(latent, estimand)
    found = explore(latent.leaving(for_rays), estimand, start, rng, splits=False)
    return sample_of(found, latent.within(for_rays), estimand, rng)


def calls_for_rays(latent: LatentProblem, estimand: Estimand | None) -> int:
    """None where a ray would pass between discrete values, or where a prior bounds the integrand."""
    density, quantity = latent.density, latent.quantity
    is_bounded = estimand is None or not estimand.degree or quantity.is_constant or quantity.event
    if set(density.kinds) != {"continuous"} or (density.is_posterior and is_bounded):
        return 0
    return min(int(SHARES["rays"] * latent.left), 14 * (3 * density.dim + 30))


def sample_of(
    found: Exploration, latent: LatentProblem, estimand: Estimand | None, rng: Generator
) -> WeightedSample:
    """The draws as the target's own points, with rays into the tails if `latent` can pay for some."""
    amis, has_hits = found.sample, np.isfinite(found.log_ideal).any()
    if not (alive := amis.log_masses > -np.inf).any():
        raise Refusal(
            "No mass was found: the target's density is zero at every point tried. "
            "Set target.support to a box around the mass."
        )
    is_settled = found.effective_draws >= _SETTLED or not has_hits
    sample = WeightedSample.at_scores(latent, amis.z, amis.evaluation, amis.log_masses, is_settled)
    rays = None
    if latent.affords(Rays.LEAST_POINTS):
        # The ideal of a mean that does not exist has no center, but its target has.
        is_aimed = has_hits and not (estimand and estimand.ratio)
        weights = relative(found.log_ideal if is_aimed else amis.log_masses)[alive]
        rays = Rays.cast(latent, as_rows(sample.points)[weights > 0], weights[weights > 0], rng)
    has_calls = latent.budget.evaluator.calls_per_point
    return replace(sample, tails=rays, failed=_failed_points(found, latent) if has_calls else None)


def _failed_points(found: Exploration, latent: LatentProblem) -> FailedPoints:
    """Where the density itself failed, the fitted mixture stands in for it."""
    amis = found.sample
    failed = amis.log_f_of_failed != -np.inf
    guess = found.fit.logpdf(as_points(amis.z[failed])) + log_sum(amis.log_masses)
    log_f = np.where(np.isnan(amis.log_f_of_failed[failed]), guess, amis.log_f_of_failed[failed])
    return FailedPoints(latent.transform.place(amis.z[failed]), log_f - amis.log_density[failed])
