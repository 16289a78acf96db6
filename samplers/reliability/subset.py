"""Subset simulation (Au and Beck, 2001): a rare event as a ladder of likely steps.

With falling levels `b_1 > b_2 > ... > 0` of the margin `g`,

    P(g <= 0) = P(g <= b_1) P(g <= b_2 | g <= b_1) ...

Each draw that passes a level starts a Markov chain that stays below it. The moves are preconditioned
Crank-Nicolson steps in standard normal space, which work in any dimension (Papaioannou, Betz, Zwirglmaier
and Straub, 2015).

A pilot chooses the levels and the steps' sizes as it goes, which biases its own estimate. So the run keeps
them fixed, and is then the generalized splitting of Botev and Kroese (2012). The *families* that descend
from its first draws are independent, and the mean of their weighted hits is exactly the probability.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array

Margin = Callable[[Array], Array]  # of rows of `z`

_PASSING, _LONGEST_CHAIN = 0.2, 50  # the share of the draws that a level lets through
_FIRST_STEP, _ACCEPTANCE = 0.6, 0.44
_MOST_LEVELS = 120
# The squared relative error is about this, times the squared log of the probability, over the calls.
_WORK = 5.5


class Rung(NamedTuple):
    level: float
    length: int  # of each chain, its start included
    step: float  # the spread of a move, from 0 to 1


class Particles(NamedTuple):
    z: Array
    margins: Array
    families: Array  # the first draw that each descends from

    def below(self, level: float) -> "Particles":
        return Particles(*(each[self.margins <= level] for each in self))


@dataclass(frozen=True)
class Ladder:
    """With what its pilot found: its `hits`, a rough probability, and the calls for each family."""

    rungs: tuple[Rung, ...]
    hits: Array
    log_probability: float
    cost: float

    @property
    def log_weight(self) -> float:
        """Of each hit of a family."""
        return -sum(math.log(each.length) for each in self.rungs)

    def descend(self, margin: Margin, roots: Array, rng: Generator) -> tuple[Particles, int]:
        """The hits that descend from these first draws, and the calls that it took."""
        particles, calls = Particles(roots, margin(roots), np.arange(len(roots))), len(roots)
        for rung in self.rungs:
            if not len((starts := particles.below(rung.level)).z):
                break
            particles = _chains(margin, starts, rung, rng)[0]
            calls += len(particles.z) - len(starts.z)
        return particles.below(0), calls


def calls_for(log_probability: float, relative_error: float) -> int:
    """Roughly, for the families alone."""
    return math.ceil(_WORK * max(log_probability**2, 4) / relative_error**2)


def cost_of_a_pilot(log_probability: float, size: int) -> int:
    return math.ceil(
        size * (1 + (1 - _PASSING) * max(log_probability / math.log(_PASSING) - 0.5, 0))
    )


def find_ladder(margin: Margin, dim: int, size: int, most_calls: int, rng: Generator) -> Ladder:
    """By adaptive subset simulation with `size` draws for each level. It ends early if its calls run out."""
    roots = rng.standard_normal((size, dim))
    particles, calls = Particles(roots, margin(roots), np.arange(size)), size
    rungs, step, log_probability, alive, cost = list[Rung](), _FIRST_STEP, 0.0, 1.0, 1.0
    while len(rungs) < _MOST_LEVELS and (level := _next_level(particles.margins)) > 0:
        starts = particles.below(level)
        passing = len(starts.z) / len(particles.z)
        length = min(max(round(size / len(starts.z)), 2), _LONGEST_CHAIN)
        if (calls := calls + len(starts.z) * (length - 1)) > most_calls:
            break
        particles, step = _chains(margin, starts, Rung(level, length, step), rng, adapts=True)
        rungs.append(Rung(level, length, step))
        log_probability += math.log(passing)
        cost, alive = cost + alive * passing * (length - 1), alive * passing * length
    hits = particles.below(0).z
    log_probability += math.log(max(len(hits), 0.5) / len(particles.z))
    return Ladder(tuple(rungs), hits, log_probability, cost)


def _next_level(margins: Array) -> float:
    """It leaves some of the draws behind, even among ties. It is 0 if no such level lies above the event."""
    ordered = np.sort(margins)
    lower = ordered[ordered < ordered[-1]]
    if not len(lower) or np.mean(margins <= 0) > _PASSING / 2:
        return 0.0
    return float(lower[min(int(_PASSING * len(margins)), len(lower)) - 1])


def _chains(
    margin: Margin, starts: Particles, rung: Rung, rng: Generator, adapts: bool = False
) -> tuple[Particles, float]:
    """Every state of a chain from each start; and the size of the steps, as it was left."""
    states, step = [starts], rung.step
    for _ in range(rung.length - 1):
        z, margins, families = states[-1]
        moved = math.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
        is_taken = (new := margin(moved)) <= rung.level
        states.append(
            Particles(
                np.where(is_taken[:, None], moved, z), np.where(is_taken, new, margins), families
            )
        )
        if adapts:
            step = min(step * math.exp((is_taken.mean() - _ACCEPTANCE) / 2), 1.0)
    return Particles(*map(np.concatenate, zip(*states, strict=True))), step
