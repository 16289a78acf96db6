"""`method=subset`. A draw stands for one family of `reliability/subset.py`, by one of its hits."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.transform import Transform, transform_of
from samplers.core.arrays import Array
from samplers.core.blocks import Block, Slot
from samplers.core.errors import Refusal
from samplers.estimands.quantity import Quantity
from samplers.methods.base import Method, Sampler
from samplers.methods.task import Task, weighted_method_for
from samplers.reliability.subset import Ladder, cost_of_a_pilot, find_ladder

_SIZES = (50, 1000)  # the least and the most draws for each level of the pilot
_PILOT = 0.12  # the share of the calls that it is planned to take
_USUAL = math.log(1e-5)  # the log probability that it is planned for, if nothing is known


@dataclass(frozen=True)
class EventMargin:
    """At rows of `z`, which are all draws. So a call that has no answer is refused."""

    quantity: Quantity
    transform: Transform

    def __call__(self, z: Array) -> Array:
        points = self.transform.draws(z)
        found = self.quantity.limit_states(points)
        margins = found[:, 0] if found.shape[1] == 1 else self.quantity.system.margin(found)
        if (failed := np.isnan(margins)).any():
            # One part that settles an event guards the others, even where they are NaN.
            values = self.quantity(points[failed])
            if np.isnan(values).any():
                raise self.quantity.fault_at(points[failed][np.isnan(values)][0], math.nan)
            margins[failed] = np.where(values == 1, -np.inf, np.inf)
        return margins


@dataclass(frozen=True)
class Families(Sampler):
    is_branching: ClassVar[bool] = True

    margin: EventMargin
    ladder: Ladder

    @property
    def evaluations_per_draw(self) -> float:
        return self.ladder.cost

    def draw(self, slot: Slot) -> Block:
        rng = slot.seed.rng()
        z = rng.standard_normal((slot.size, self.margin.transform.dim))
        hits, calls = self.ladder.descend(self.margin, z, rng)
        order = rng.permutation(len(hits.z))
        z[hits.families[order]] = hits.z[
            order
        ]  # the last of each family stays, and is a random one
        log_weights = (
            np.log(np.bincount(hits.families, minlength=slot.size)) + self.ladder.log_weight
        )
        points = self.margin.transform.place(z)
        return Block(points, log_weights, discarded_evaluations=calls - slot.size)


class Subset(Method):
    """`ladder` is that of a pilot that was run already."""

    name = "subset"
    absolute_weights = True
    can_try = False

    def __init__(self) -> None:
        self.ladder: Ladder | None = None

    @classmethod
    def on(cls, ladder: Ladder) -> "Subset":
        method = cls()
        method.ladder = ladder
        return method

    def check(self, problem: Task) -> None:
        super().check(problem)
        if obstacle := obstacle_to_subsets(problem):
            raise Refusal(
                f"method=subset {obstacle}. Use method={weighted_method_for(problem)} proposal=auto."
            )

    def prepare_with(self, problem: Task, latent: LatentProblem, n: int, rng: Generator) -> Sampler:
        ladder = self.ladder or pilot_ladder(
            latent.within(latent.left / 2), min(latent.left, 5 * n), rng
        )
        return Families(EventMargin(latent.quantity, latent.transform), ladder)

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        return self.prepare_with(problem, latent, n, np.random.default_rng(0))


def obstacle_to_subsets(problem: Task) -> str | None:
    """As the end of a sentence."""
    estimand, density = problem.estimand, problem.density
    if not estimand.quantity.event or estimand.quantity.condition or estimand.controls:
        return "estimates a probability, with no estimand.given and no estimand.controls"
    if not (density.distribution() and transform_of(density).standard):
        return f"needs a target that can be drawn from by its normal scores, and {problem.target} cannot"
    return None


def pilot_ladder(
    latent: LatentProblem, calls: float, rng: Generator, log_probability: float = _USUAL
) -> Ladder:
    """For a run of about so many `calls`, within the budget of `latent`."""
    size = int(np.clip(_PILOT * calls / cost_of_a_pilot(log_probability, 1), *_SIZES))
    own = EventMargin(latent.quantity, latent.transform)

    def margin(z: Array) -> Array:
        latent.budget.spend(len(z), on_density=False)
        return own(z)

    return find_ladder(margin, latent.dim, size, latent.left, rng)
