"""Rounds of draws that improve a rough fit, until another round would gain little.

Several families are fitted to the pooled draws. Each one's share of the next round, and of the final
proposal, is chosen on draws that it had not seen, so one that fits noise gets none.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from samplers.adaptive.amis import Amis, has_hits
from samplers.adaptive.families.candidates import better_normals, defense_of, maps
from samplers.adaptive.families.defensive import tail_guard
from samplers.adaptive.families.gaussian_mixture import (
    NormalMixture,
    capped,
    least_variance,
    thinned,
)
from samplers.adaptive.modes.patches import Patching
from samplers.adaptive.peaks import Landscape, Mode, unit_normal
from samplers.core.arrays import Array, as_points, as_rows, effective_size, log_sum, relative
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture, blend
from samplers.estimands.base import Estimand

WIDE, PEAKS, PATCHES, GUARD = "wide", "peaks", "patches", "guard"
_EXPLORING = {WIDE: 0.12, PEAKS: 0.03, PATCHES: 0.1, GUARD: 0.02}  # the least shares in a round
_DEFENSIVE = {WIDE: 0.03, PEAKS: 0.01, PATCHES: 0.03, GUARD: 0.008}  # and in the end
_PATCHING, _MOST_PATCHES = 0.5, 40  # of a round's calls, at most; and in all
_NOTABLE = math.log(3e-4)  # the share of the mass in a patch that calls for another round
_TRIED = 0.03  # the least share of a rival in a round
_DROPPED = 0.02  # and in the end, unless it has none
# Weights are capped to give so many effective draws, and a fit then moves part of the way.
_FOR_EACH_COORDINATE = 12
_TO_JUDGE = 30  # effective draws
_NEARLY_EXACT = 0.015  # a divergence
_PROGRESS = 0.88  # the factor by which two rounds must lower it
_HEALTHY = 0.1  # the effective share of a round, below which its divergence says little
_POOR, _PLENTY = 0.15, 12  # a divergence, and rounds left
_GOOD, _WORTH = 0.3, 1.5  # such a fit is not worth more calls than so many times the run's own
_ROUNDS_KEPT = 6
_MOST_ROUNDS, _GROWTH, _MOST_GROWTH = 30, 1.25, 3


@dataclass(frozen=True)
class _Trial:
    """A round's draws, with the log density of each family as it was before them."""

    logs: dict[str, Array]
    log_weights: Array
    log_source: Array


@dataclass
class Refining:
    """`fixed` are families that stay as they are, such as Laplace's approximation."""

    land: Landscape
    estimand: Estimand
    normals: NormalMixture
    fixed: dict[str, Mixture]
    rng: Generator
    history: list[tuple[int, float]]  # evaluations, and the effective share of a round

    patches: list[Mode] = field(default_factory=list)
    effective_draws: float = 0.0
    log_total: float = -math.inf  # of the density

    def run(self, size: int, n: int) -> Mixture:
        """The proposal for a run of `n` draws, from rounds that begin at `size`."""
        pool, land = Amis(self.land.transform.dim, _ROUNDS_KEPT), self.land
        rivals, trials, divergences = dict(self.fixed), list[_Trial](), list[float]()
        shares, guard = dict.fromkeys(rivals, 1 / len(rivals)), self._guard()
        start, left = len(self.history), land.left
        for done in range(_MOST_ROUNDS):
            # Rounds grow once the fit has found the mass. Until then many small ones move it faster.
            healthy = sum(each > _HEALTHY for _, each in self.history[start:])
            count = int(size * min(_GROWTH ** max(healthy, done / 4), _MOST_GROWTH))
            if (count := land.left if land.left < 1.5 * count else count) < max(size / 3, 2):
                break
            families = rivals | {WIDE: defense_of(self.normals, land.transform), GUARD: guard}
            source = _blend(
                families,
                {name: max(shares.get(name, 0), _EXPLORING.get(name, _TRIED)) for name in families},
            )
            z = as_rows(source.sample(count, self.rng))
            pool.add(source, z, land.read_as_is(z))
            if not np.isfinite(goal := self._goal(pool)).any():
                continue
            self.log_total, self.effective_draws = (
                log_sum(pool.log_masses),
                effective_size(relative(goal)),
            )
            logs = {name: each.logpdf(as_points(z)) for name, each in families.items()}
            trial = _Trial(
                logs, pool.of_the_last_round(goal), pool.log_parts[-1, -count:] - math.log(count)
            )
            efficiency = effective_size(relative(trial.log_weights)) / count
            self.history.append((land.latent.spent, efficiency))
            if efficiency:
                trials = [each for each in trials[-1:] if each.logs.keys() == logs.keys()] + [trial]
                shares = _best_shares(trials, max(each for _, each in self.history[start:]))
                divergences.append(
                    _divergence(trial, shares) if efficiency > _HEALTHY else math.inf
                )
            if divergences and divergences[-1] < _NEARLY_EXACT:
                break
            is_patched = efficiency > _HEALTHY and self._patch(source, pool)
            rivals = self.fixed | self._refitted(pool, goal)
            has_stalled = not is_patched and _has_stalled(divergences, land.left > _PLENTY * count)
            if has_stalled or (efficiency > _GOOD and left - land.left > _WORTH * n + 4 * size):
                break
        families = rivals | {
            WIDE: defense_of(self.normals, land.transform),
            GUARD: self._guard() if land.left > 8 * len(pool.z.T) + 16 else guard,
        }
        kept = {
            name: share for name, share in shares.items() if share > _DROPPED and name in families
        }
        floors = _DEFENSIVE | {WIDE: _wide_share(self.effective_draws, min(divergences, default=1))}
        defenses = {
            name: max(shares.get(name, 0), floors[name]) for name in families if name in floors
        }
        return _blend(families, kept | defenses)

    def _goal(self, pool: Amis) -> Array:
        """Weights for the best proposal there could be, or for a step toward an event that is still rare."""
        estimand, log_ideal = self.estimand, pool.log_ideal(self.estimand)
        if not estimand.quantity.event or has_hits(pool.log_masses + pool.reading.log_size):
            return log_ideal
        nearer = pool.near_misses(estimand)
        if estimand.ratio and np.isfinite(nearer).any():
            return np.logaddexp(nearer - log_sum(nearer), log_ideal - log_sum(log_ideal))
        return nearer

    def _refitted(self, pool: Amis, goal: Array) -> dict[str, Mixture]:
        wanted = min(_FOR_EACH_COORDINATE * (self.normals.dim + 5), len(goal) / 5)
        points, log_weights = thinned(pool.z, capped(goal, wanted), self.rng)
        self.normals = better_normals(self.normals, points, log_weights, self.rng)
        return {"normals": self.normals} | maps(
            self.normals, self.land.transform, points, log_weights
        )

    def _patch(self, source: Mixture, pool: Amis) -> bool:
        """Cover the places where the last round's source was thin. Says whether there were any."""
        count = pool.rounds[-1][0]
        log_weights = pool.of_the_last_round(pool.log_masses) + math.log(count)
        part = self.land.within(min(int(_PATCHING * count), self.land.left // 4))
        patching = Patching(part, source, self.normals, self.log_total)
        found = patching.from_draws(pool.z[-count:], log_weights)
        if not found or len(self.patches) >= _MOST_PATCHES:
            return False
        self.patches += found
        weights = relative(np.array([each.log_mass for each in self.patches]) / 2)
        self.fixed = self.fixed | {PATCHES: Mixture([each.shape for each in self.patches], weights)}
        return max(each.log_mass for each in found) > self.log_total + _NOTABLE

    def _guard(self) -> Mixture:
        """A likelihood is bounded, so under the prior itself the weights are too."""
        density = self.land.latent.density
        part: Affine = (
            unit_normal(self.normals.dim)
            if density and density.prior
            else tail_guard(self.normals, self.land, self.estimand)
        )
        return Mixture([part], np.ones(1))


def _wide_share(effective: float, divergence: float) -> float:
    """A fit to few draws has seen little of the tails, which matters unless it is nearly exact."""
    return float(np.clip(min(4 / math.sqrt(effective + 1), 4 * divergence), _DEFENSIVE[WIDE], 0.2))


def _has_stalled(divergences: list[float], has_plenty: bool) -> bool:
    """Whether the last rounds gained little. A poor fit gets more of them, if they can be afforded."""
    last = 4 if has_plenty and min(divergences, default=0) > _POOR else 2
    if len(divergences) < last + 2:
        return False
    return _PROGRESS * min(divergences[:-last]) < min(divergences[-last:]) < math.inf


def _blend(families: dict[str, Mixture], shares: dict[str, float]) -> Mixture:
    return blend([(families[name], share) for name, share in shares.items()])


def _best_shares(trials: list[_Trial], efficiency: float) -> dict[str, float]:
    """One stray weight does not overrule the `efficiency` that some round has reached."""
    names = list(trials[0].logs)
    logs = np.hstack([[each.logs[name] for name in names] for each in trials])
    log_weights = np.concatenate([each.log_weights - log_sum(each.log_weights) for each in trials])
    log_squares = 2 * capped(
        log_weights, max(_TO_JUDGE, efficiency * len(log_weights) / 3)
    ) + np.concatenate([each.log_source for each in trials])
    least = np.array([_DEFENSIVE.get(name, 1e-4) for name in names])
    shares = least_variance(logs, log_squares, np.full(len(names), 1 / len(names)), least)
    return dict(zip(names, shares.tolist(), strict=True))


def _divergence(trial: _Trial, shares: dict[str, float]) -> float:
    """Half the variance of the log weights under the goal, which is near Kullback and Leibler's measure."""
    parts = [trial.logs[name] + math.log(share) for name, share in shares.items()]
    weights = relative(trial.log_weights)
    logs = (trial.log_weights + trial.log_source - log_sum(np.array(parts), axis=0))[weights > 0]
    return float(np.cov(logs, aweights=weights[weights > 0], bias=True)) / 2
