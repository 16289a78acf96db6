"""Importance sampling guided by an emulator, which is also its control variate.

Each draw is picked from a group of free candidates, most often where the emulator is least sure. With `c` a
candidate's weight, `p` the emulator's chance of a hit there and `h` the model's answer, the draw's term is

    mean(c p over its group) + w (h - p),    where w = c / (the group's size * its chance of being picked).

Whatever the emulator, the terms are independent and their mean is the probability of the event. The
correction by true calls is that of Dubourg, Sudret and Deheeger (2013); picking from groups is our own.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.subspace import Subspace
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_points, as_rows
from samplers.core.blocks import ControlTerms, Slot, sobol
from samplers.distributions.base import Density
from samplers.reliability.emulator import Emulator

# Every candidate's priority has a floor, so that the emulator is tested where it is sure too. That is the
# greater of these shares: of the predicted error, and of the probability.
_DEFENSIVE, _LEAST_DEFENSIVE = 0.2, 0.04
_FREE_DRAWS = 4000
_AT_ONCE = 2**16  # candidates


class Candidates(NamedTuple):
    weights: Array
    chances: Array  # of a hit, by the emulator
    priorities: Array  # to which the chance of being picked is proportional


@dataclass(frozen=True)
class Picker:
    """Picks each draw from a `group` of candidates.

    Weights are in units of `exp(log_unit)`, which is near the probability.
    """

    candidates: Subspace
    emulator: Emulator
    log_unit: float
    group: int
    mass: float = 1.0  # of the event, by the emulator
    predicted_error: float = 1.0  # the mean of `c sqrt(p (1 - p))`

    def at(self, v: Array) -> Candidates:
        """At rows in the coordinates of the basis."""
        weights = np.exp(np.minimum(self.candidates.log_weights(v) - self.log_unit, 300))
        chances = self.emulator.chances(v)
        return Candidates(
            weights, chances, weights * np.sqrt(chances * (1 - chances)) + self.defense
        )

    def in_units_of_its_mass(self) -> "Picker":
        log_unit = self.log_unit + math.log(self.mass)
        return replace(self, log_unit=log_unit, mass=1.0, predicted_error=self.relative_error)

    @property
    def relative_error(self) -> float:
        return self.predicted_error / max(self.mass, 1e-300)

    @property
    def defense(self) -> float:
        return max(_DEFENSIVE * self.predicted_error, _LEAST_DEFENSIVE * self.mass, 1e-6)

    def draw(self, size: int, rng: Generator) -> tuple[Array, Array, ControlTerms]:
        """Rows of `z`, their log weights, and what the emulator adds to each term."""
        counts = np.diff(np.append(np.arange(0, size, max(_AT_ONCE // self.group, 1)), size))
        parts = zip(*(self._picked(count, rng) for count in counts), strict=True)
        v, weights, chances, means = map(np.concatenate, parts)
        z = self.candidates.completed(v, rng.standard_normal((size, self.candidates.dim)))
        variances = weights**2 * chances * (1 - chances)
        control = ControlTerms(
            means / weights - chances, float(variances.sum() * np.exp(2 * self.log_unit))
        )
        return z, np.log(weights) + self.log_unit, control

    def _picked(self, size: int, rng: Generator) -> tuple[Array, Array, Array, Array]:
        rank = self.candidates.inner.dim
        # A random shift makes each group's candidates independent of the others', and still evenly spread.
        u = ((_net(rank, self.group) + rng.random((size, 1, rank))) % 1).clip(1e-16, 1 - 1e-16)
        v = as_rows(self.candidates.inner.ppf(as_points(u.reshape(-1, rank))))
        weights, chances, priorities = (each.reshape(size, self.group) for each in self.at(v))
        running = np.cumsum(priorities, axis=1)
        picked = (running < rng.random((size, 1)) * running[:, -1:]).sum(axis=1)
        at = (np.arange(size), picked)
        own = weights[at] * priorities.mean(axis=1) / priorities[at]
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

    history_of = "share of a round that the emulator foretold"

    def __init__(
        self, transform: Transform, picker: Picker, history: list[tuple[int, float]]
    ) -> None:
        super().__init__(transform, picker.candidates, history)
        self.picker = picker

    def weighted_draws(
        self, target: Density, slot: Slot
    ) -> tuple[Array, Array, ControlTerms | None]:
        z, log_weights, control = self.picker.draw(slot.size, slot.seed.rng())
        return self.transform.draws(z), log_weights, control

    def log_weights_at(self, scores: Array) -> Array:
        picker = self.picker
        weights, _, priorities = picker.at(scores @ picker.candidates.basis)
        return (
            np.log(weights * (picker.predicted_error + picker.defense) / priorities)
            + picker.log_unit
        )

    def log_terms_at(self, scores: Array, values: Array) -> Array:
        """A point counts twice: as a pick that may surprise, and as one candidate in its group's mean."""
        picker = self.picker
        weights, chances, _ = picker.at(scores @ picker.candidates.basis)
        as_pick = self.log_weights_at(scores) + np.log(np.abs(values - chances))
        return np.maximum(as_pick, np.log(weights * chances / picker.group) + picker.log_unit)

    def event_cloud(self, rows: Array, log_weights: Array, hits: Array) -> tuple[Array, Array]:
        """Free draws weighted by the emulator, and the run's own by how far it was wrong at each."""
        picker, basis = self.picker, self.picker.candidates.basis
        z = as_rows(picker.candidates.sample(_FREE_DRAWS, np.random.default_rng(0)))
        weights, chances, _ = picker.at(z @ basis)
        surprises = hits - picker.at(self.transform.scores(as_points(rows)) @ basis).chances
        corrections = np.exp(log_weights - picker.log_unit) * surprises / len(rows)
        return np.vstack([as_rows(self.transform.place(z)), rows]), np.append(
            weights * chances / len(z), corrections
        )

    def __str__(self) -> str:
        return f"{super().__str__()}, guided by {self.picker.emulator.name}"
