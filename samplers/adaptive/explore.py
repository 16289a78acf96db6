"""Finds the mass in many dimensions: climbs to the peaks, then adapts a mixture by rounds of draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from samplers.adaptive.amis import Amis, has_hits
from samplers.adaptive.design_points import find_design_points
from samplers.adaptive.families.defensive import guard, widened
from samplers.adaptive.families.gaussian_mixture import (
    NormalMixture,
    em_step,
    split_if_better,
    thinned,
    without_twins,
)
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.peaks import Landscape, Mode, find_peaks, unit_normal
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_rows, effective_size, relative
from samplers.core.errors import Unsuited
from samplers.core.limits import MAX_SEARCH_DIM
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand
from samplers.estimands.mean import Probability

_CLIMBING_SHARE = 0.45  # of the budget
_ROUNDS = 8
_SHARES = (0.0, 0.1, 0.3, 0.6, 0.9)


@dataclass(frozen=True)
class Exploration:
    transform: Transform
    pool: Amis
    mixture: NormalMixture
    log_ideal: Array  # the weight of each pooled point under the best proposal there could be
    history: list[tuple[int, float]]  # evaluations so far, and the round's effective share

    @property
    def effective_draws(self) -> float:
        return effective_size(relative(self.log_ideal))


def explore(
    density: Density,
    estimand: Estimand | None,
    latent: LatentProblem,
    budget: int,
    rng: Generator,
    landmarks: Array | None = None,
    split: bool = False,
    design_points: Sequence[Mode] | None = None,
) -> Exploration:
    """Find where `estimand` has its mass, or the density if that is None, in `budget` evaluations.

    `design_points` are those of its event, if they are known already.
    """
    transform = _frame_for(density)
    land, spent = Landscape(transform, latent), latent.evaluations
    marks = [density.landmarks(), *([] if landmarks is None else [landmarks])]
    marks += [estimand.quantity.landmarks()] if estimand else []
    climbing = int(budget * _CLIMBING_SHARE)
    if estimand and (condition := estimand.quantity.condition):  # which is first found as an event
        event = Probability.of(condition)
        mixture = explore(
            density, event, latent.asking(condition), budget // 2, rng, landmarks
        ).mixture
    else:
        mixture = _seed(
            land, density, estimand, land.place(np.vstack(marks)), climbing, rng, design_points
        )
    land = land.within(budget - (latent.evaluations - spent))
    rounds = min(max(land.left // (50 + 15 * transform.dim), 2), _ROUNDS)
    size, pool, history = max(land.left // rounds, 1), Amis(transform.dim, _ROUNDS), []
    # Many small components can fit the pool and miss a diffuse whole, such as the outside of a
    # sphere. So one normal fitted to everything competes with them, on draws that neither has seen.
    whole, share = None, 0.3
    for done in range(rounds):
        source = _cautious(_blend(mixture, whole, max(share, 0.1)), land.transform)
        z = as_rows(source.sample(size, rng))
        pool.add(source, z, land.read_as_is(z, with_quantity=estimand is not None))
        log_ideal = pool.log_ideal(estimand)
        own = relative(pool.of_the_last_round(log_ideal))
        history.append((latent.evaluations, effective_size(own) / size))
        if whole and own.any():
            share = _best_share(whole.logpdf(z) - mixture.logpdf(z), own)
        goal = log_ideal if has_hits(log_ideal) or estimand is None else pool.near_misses(estimand)
        if np.isfinite(goal).any():
            points, log_weights = thinned(pool.z, goal, rng)
            if split and done >= rounds // 2:
                mixture = split_if_better(mixture, points, log_weights, rng)
            else:
                mixture = without_twins(mixture)
            for _ in range(2):
                mixture = em_step(mixture, points, log_weights)
            if land.transform.standard:
                start = NormalMixture([unit_normal(transform.dim)], np.ones(1))
                whole = em_step(start, points, log_weights).components[0]
    return Exploration(land.transform, pool, _blend(mixture, whole, share), log_ideal, history)


def first_guess(
    density: Density, estimand: Estimand | None, latent: LatentProblem, rng: Generator
) -> tuple[Transform, NormalMixture]:
    """Where `explore` would start: a normal curve on each peak, the integrand's heaviest first."""
    if estimand and (condition := estimand.quantity.condition):
        estimand, latent = Probability.of(condition), latent.asking(condition)
    land = Landscape(_frame_for(density), latent)
    marks = np.vstack([density.landmarks(), *([estimand.quantity.landmarks()] if estimand else [])])
    return land.transform, _seed(land, density, estimand, land.place(marks), latent.left, rng, None)


def _frame_for(density: Density) -> Transform:
    if (transform := Transform.around(density)).dim > MAX_SEARCH_DIM:
        raise Unsuited(
            f"This search works in at most {MAX_SEARCH_DIM} dimensions, and the target has dim "
            f"{transform.dim}. Give the proposal's settings, and use a weighted method."
        )
    return transform


def _blend(mixture: NormalMixture, whole: Affine | None, share: float) -> NormalMixture:
    if whole is None or share == 0:
        return mixture
    weights = np.append(mixture.weights * (1 - share), share)
    return NormalMixture([*mixture.components, whole], weights)


def _best_share(log_ratios: Array, weights: Array) -> float:
    """The share of one density, in a blend with another, under which weighted draws are likeliest."""
    ratios = np.exp(log_ratios.clip(-100, 100))
    return max(
        _SHARES,
        key=lambda share: weights @ np.log1p(share * (ratios - 1)) - 0.02 * share * weights.sum(),
    )


def _seed(
    land: Landscape,
    density: Density,
    estimand: Estimand | None,
    landmarks: Array,
    budget: int,
    rng: Generator,
    design_points: Sequence[Mode] | None,
) -> NormalMixture:
    """A normal curve on each peak of the density, and on each of the integrand."""
    unit = unit_normal(land.transform.dim)
    home = unit if land.transform.standard else None
    has_quantity = (
        estimand is not None and estimand.degree > 0 and not estimand.quantity.is_constant
    )
    own: list[Mode] = []
    if home and density.distribution():
        own = [Mode(home, 0.0)]
    elif not density.is_flat:
        budget //= 1 + has_quantity
        own = find_peaks(
            land, lambda land, z: land.read(z, False).log_f, home, landmarks, budget, rng
        )
        home = own[0].shape if own else home
    peaks = list(design_points or ())
    if estimand and has_quantity and design_points is None:

        def height(land: Landscape, z: Array) -> Array:
            found = land.read(z)
            return found.log_f + estimand.degree * found.log_size

        if estimand.quantity.event or not np.isnan(land.read((home or unit).mean[None]).margin[0]):
            peaks = find_design_points(land, home or unit, budget, rng)
        else:
            peaks = find_peaks(land, height, home, landmarks, budget, rng)
    groups = [peaks, own if not peaks or estimand is None or estimand.ratio else []]
    shapes = [peak.shape for group in groups for peak in group]
    weights = [math.exp(peak.log_mass - group[0].log_mass) for group in groups for peak in group]
    return NormalMixture(shapes or [unit], np.array(weights or [1.0]))


def _cautious(mixture: NormalMixture, transform: Transform) -> Mixture:
    """What a round draws from: light components get draws too, and so does the country around."""
    weights = 0.7 * mixture.weights + 0.3 / len(mixture.weights)
    components = [*mixture.components, *(widened(each, transform) for each in mixture.components)]
    return Mixture(
        [*components, guard(mixture, transform)],
        np.concatenate([0.7 * weights, 0.25 * weights, [0.05]]),
    )
