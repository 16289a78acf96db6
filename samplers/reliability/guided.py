"""Importance sampling guided by a surrogate, which is also its control variate.

Each draw is picked from a group of free candidates, most often where the surrogate is least sure. With `v` a
candidate's weight, `p` the surrogate's chance of a hit there and `h` the model's answer, the draw's term is

    mean(v p over its group) + w (h - p),    where w = v / (the group's size * its chance of being picked).

Whatever the surrogate, the terms are independent and their mean is the probability of the event.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.subspace import Subspace
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_points, as_rows
from samplers.core.blocks import ControlTerms, Slot, sobol
from samplers.distributions.base import Density
from samplers.reliability.emulator import Emulator

# Picks that ignore the surrogate, so that it is tested where it is sure: this much beside the doubt
# itself, and at least this much beside the probability.
_DEFENSIVE, _LEAST_DEFENSIVE = 0.2, 0.04
# A candidate whose weight is this many times the probability cannot well be a hit, so doubt there is capped.
_HEAVIEST = 30.0
_FREE_DRAWS = 4000
_AT_ONCE = 2**16  # candidates


@dataclass(frozen=True)
class Guide:
    """Weights are in units of `exp(log_unit)`, which is near the probability."""

    base: Subspace
    emulator: Emulator
    log_unit: float
    group: int
    mass: float = 1.0  # of the event, by the surrogate
    doubt: float = 1.0  # the mean of `v sqrt(p (1 - p))`

    def at(self, v: Array) -> tuple[Array, Array, Array]:
        """Each candidate's weight, its chance of a hit, and its claim to be picked."""
        weights = np.exp(np.minimum(self.base.log_weights(v) - self.log_unit, 300))
        chances = np.minimum(self.emulator.chances(v), (_HEAVIEST / weights) ** 2)
        return weights, chances, weights * np.sqrt(chances * (1 - chances)) + self.defense

    @property
    def defense(self) -> float:
        return max(_DEFENSIVE * self.doubt, _LEAST_DEFENSIVE * self.mass, 1e-6)

    def draw(self, size: int, rng: Generator) -> tuple[Array, Array, ControlTerms]:
        """Rows of `z`, their log weights, and what the surrogate adds to each term."""
        counts = np.diff(np.append(np.arange(0, size, max(_AT_ONCE // self.group, 1)), size))
        parts = zip(*(self._picked(count, rng) for count in counts), strict=True)
        v, weights, chances, means = map(np.concatenate, parts)
        z = self.base.completed(v, rng.standard_normal((size, self.base.dim)))
        variances = weights**2 * chances * (1 - chances)
        control = ControlTerms(
            means / weights - chances, float(variances.sum() * np.exp(2 * self.log_unit))
        )
        return z, np.log(weights) + self.log_unit, control

    def _picked(self, size: int, rng: Generator) -> tuple[Array, Array, Array, Array]:
        rank = self.base.inner.dim
        # A random shift makes each group's candidates independent of the others', and still evenly spread.
        u = ((_net(rank, self.group) + rng.random((size, 1, rank))) % 1).clip(1e-16, 1 - 1e-16)
        v = as_rows(self.base.inner.ppf(as_points(u.reshape(-1, rank))))
        weights, chances, claims = (each.reshape(size, self.group) for each in self.at(v))
        running = np.cumsum(claims, axis=1)
        picked = (running < rng.random((size, 1)) * running[:, -1:]).sum(axis=1)
        at = (np.arange(size), picked)
        own = weights[at] * claims.mean(axis=1) / claims[at]
        return (
            v.reshape(size, self.group, rank)[at],
            own,
            chances[at],
            (weights * chances).mean(axis=1),
        )


@cache
def _net(dim: int, size: int) -> Array:
    return sobol(dim, size, np.random.default_rng(0))


class Guided(Fitted):
    """Its density is that of the candidates, which is what is saved; its draws are picked from them."""

    history_of = "share of a round that the surrogate foretold"

    def __init__(
        self, transform: Transform, guide: Guide, history: list[tuple[int, float]]
    ) -> None:
        super().__init__(transform, guide.base, history)
        self.guide = guide

    def weighted_draws(
        self, target: Density, slot: Slot
    ) -> tuple[Array, Array, ControlTerms | None]:
        z, log_weights, control = self.guide.draw(slot.size, slot.seed.rng())
        return self.transform.draws(z), log_weights, control

    def log_weights_at(self, scores: Array) -> Array:
        guide = self.guide
        weights, _, claims = guide.at(scores @ guide.base.basis)
        return np.log(weights * (guide.doubt + guide.defense) / claims) + guide.log_unit

    def log_terms_at(self, scores: Array, values: Array) -> Array:
        """A point counts twice: as a pick that may surprise, and as one candidate in its group's mean."""
        guide = self.guide
        weights, chances, _ = guide.at(scores @ guide.base.basis)
        as_pick = self.log_weights_at(scores) + np.log(np.abs(values - chances))
        return np.maximum(as_pick, np.log(weights * chances / guide.group) + guide.log_unit)

    def event_cloud(self, rows: Array, log_weights: Array, hits: Array) -> tuple[Array, Array]:
        """Free draws weighted by the surrogate, and the run's own by how far it was wrong at each."""
        guide, basis = self.guide, self.guide.base.basis
        z = as_rows(guide.base.sample(_FREE_DRAWS, np.random.default_rng(0)))
        weights, chances, _ = guide.at(z @ basis)
        surprises = hits - guide.at(self.transform.scores(as_points(rows)) @ basis)[1]
        corrections = np.exp(log_weights - guide.log_unit) * surprises / len(rows)
        return np.vstack([as_rows(self.transform.place(z)), rows]), np.append(
            weights * chances / len(z), corrections
        )

    def __str__(self) -> str:
        return f"{super().__str__()}, guided by {self.guide.emulator.name}"
