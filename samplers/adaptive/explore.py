"""Adapts a Gaussian mixture to an integrand, or to a density, with all of a budget."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from numpy.random import Generator

from samplers.adaptive.amis import Amis
from samplers.adaptive.families.candidates import one_normal
from samplers.adaptive.families.defensive import Cover, tail_for
from samplers.adaptive.families.gaussian_mixture import GaussianMixture, without_twins
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.levels import Levels, log_ideal
from samplers.adaptive.loop import Round, adapt
from samplers.adaptive.refit import Refit
from samplers.core.arrays import Array
from samplers.core.weights import ess
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand

_ROUNDS = (2, 12)  # the budget is at first cut into so many, and the rounds then grow

Fit = TypeVar("Fit", bound=Mixture)


@dataclass(frozen=True)
class Exploration(Generic[Fit]):
    sample: Amis
    log_ideal: Array  # each draw's weight under the proposal of least variance
    fit: Fit
    rounds: list[Round]

    @property
    def effective_draws(self) -> float:
        return ess(self.log_ideal)


def explore(
    latent: LatentProblem,
    estimand: Estimand | None,
    start: GaussianMixture,
    rng: Generator,
    splits: bool,
) -> Exploration:
    """`splits` lets the mixture gain components, which a proposal needs and an audit does not."""
    latent.budget.require(1)
    rounds = min(max(latent.left // (50 + 15 * latent.dim), _ROUNDS[0]), _ROUNDS[1])
    cover = Cover(tail_for(start, latent), anchors=start)
    move = Refit(latent.transform, start, one_normal, cover, rng, splits=splits)
    found = adapt(latent, Levels(estimand), move, max(latent.left // rounds, 1), rng)
    winners = move.undefended()  # all of them normals
    fit = without_twins(GaussianMixture(winners.components, winners.weights))
    return Exploration(found.sample, log_ideal(found.sample, estimand), fit, found.rounds)
