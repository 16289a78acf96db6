"""Sequential importance sampling: a path's weight is the product of its steps' `f/g`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from samplers.basics.blocks import Block, Slot
from samplers.basics.errors import Refusal
from samplers.basics.result import Remark, Severity, remark
from samplers.distributions.base import Distribution, Paths, Process, Target
from samplers.distributions.paths import advance
from samplers.methods.base import Method, Sampler
from samplers.methods.task import Task
from samplers.space.probe import Probe


@dataclass(frozen=True)
class AlongPaths(Sampler):
    """A point is a path's last state and its length."""

    target: Paths
    process: Process
    proposal: Distribution | None

    @property
    def weighted_by(self) -> Distribution | None:
        return self.proposal

    @property
    def pace(self) -> float:
        return 1 / 8

    def draw(self, slot: Slot) -> Block:
        points, log_weights = np.empty((slot.size, 2)), np.empty(slot.size)
        paths = advance(self.process, slot.size, self.target.max_steps, slot.seed.rng())
        for steps, (live, state, so_far, ended) in enumerate(paths, start=1):
            over = ended | (steps == self.target.max_steps)
            if over.any():
                points[live[over], 0] = self.process.value(state[over])
                points[live[over], 1], log_weights[live[over]] = steps, so_far[over]
        cut_off = int((~ended).sum()) if self.target.open_ended else 0
        return Block(points, log_weights, density_evaluations=slot.size, cut_off=cut_off)

    def remarks(self, n: int, cut_off: int) -> Iterator[Remark]:
        if cut_off:
            yield remark(
                Severity.doubtful,
                "cut_off",
                f"{cut_off:,} of {n:,} paths were cut off at max_steps={self.target.max_steps} "
                "before they finished, so the estimate is for that horizon. Raise "
                "target.max_steps, steer the proposal toward the boundary, or set "
                "target.finite_horizon=true if the horizon is meant.",
            )


class Sequential(Method):
    name = "sequential"
    absolute_weights = True

    def takes_proposal(self, target: Target) -> bool:
        return target.walk is not None

    def check(self, problem: Task) -> None:
        if problem.target.paths is None:
            raise Refusal(
                f"method=sequential is for paths, and the target is {problem.target}. "
                "Use target=random_walk or target=process, or method=importance."
            )

    def prepare(self, problem: Task, probe: Probe, n: int) -> Sampler:
        paths, proposal = problem.target.paths, problem.drawn if problem.target.walk else None
        assert paths is not None
        return AlongPaths(paths, paths.process(proposal), proposal)
