"""The one adaptive loop. Until the budget is spent:

1. draw a round from the move's proposal, and evaluate it;
2. let the path say what to aim at next, as weights on the draws of the recent rounds;
3. let the move learn from those weights.

A *path* leads from an easy density to the one that is wanted, by tempering or by levels. A *move* carries
the draws along it. Sequential Monte Carlo samplers are divided in the same way (Del Moral, Doucet and
Jasra, 2006).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from samplers.adaptive.amis import Amis
from samplers.adaptive.budget import Budget
from samplers.adaptive.latent import Evaluation
from samplers.core.arrays import Array, as_rows
from samplers.core.weights import ess
from samplers.distributions.base import Distribution

HEALTHY = 0.1  # a round whose ESS is this share of its size has found the mass
_MOST_ROUNDS = 30
_GROWTH, _MOST_GROWTH = 1.25, 3.0  # of a round's size, after each healthy one and in all


class Evaluable(Protocol):
    """What the loop needs of a `LatentProblem`."""

    budget: Budget

    @property
    def dim(self) -> int: ...

    @property
    def left(self) -> int: ...

    def affords(self, points: float) -> bool: ...

    def evaluate(self, z: Array, with_quantity: bool) -> Evaluation: ...


class Path(Protocol):
    needs_quantity: bool  # whether it looks at more than the density
    has_arrived: bool  # whether its last aim was the density that is wanted

    def advance(self, sample: Amis) -> Array:
        """Log weights under which the draws stand for its next aim. All `-inf` if it has none."""


class Move(Protocol):
    def proposal(self) -> Distribution:
        """What the next round is drawn from."""

    def update(self, sample: Amis, log_weights: Array) -> None:
        """Learn from weighted draws, of which the last round came from `proposal`."""


class Round(NamedTuple):
    evaluations: int  # of the whole fit so far
    efficiency: float  # the ESS of its own draws, as a share of their number


@dataclass
class Adapted:
    """The draws, their log weights for the path's last aim, and how each round went."""

    sample: Amis
    log_weights: Array = field(default_factory=lambda: np.empty(0))
    rounds: list[Round] = field(default_factory=list)


def adapt(
    latent: Evaluable,
    path: Path,
    move: Move,
    size: int,
    rng: Generator,
    until: Callable[[Adapted], bool] = lambda _: False,
) -> Adapted:
    """Run rounds that begin at `size` draws, until the budget is spent or `until` says so.

    Small rounds move a poor fit faster, and large ones sharpen a good one. So they grow once the path has
    arrived and the draws are healthy.
    """
    found, healthy = Adapted(Amis(latent.dim)), 0
    for done in range(_MOST_ROUNDS):
        growth = _GROWTH ** max(healthy, done / 4) if path.has_arrived else 1
        count = int(size * min(growth, _MOST_GROWTH))
        count = count if latent.affords(1.5 * count) else latent.left
        if count < max(size / 3, 1):
            break
        source = move.proposal()
        z = as_rows(source.sample(count, rng))
        found.sample.add(source, z, latent.evaluate(z, path.needs_quantity))
        found.log_weights = path.advance(found.sample)
        efficiency = ess(found.sample.of_the_last_round(found.log_weights)) / count
        found.rounds.append(Round(latent.budget.spent_in_all, efficiency))
        healthy += path.has_arrived and efficiency > HEALTHY
        if np.isfinite(found.log_weights).any():
            move.update(found.sample, found.log_weights)
        if until(found):
            break
    return found
