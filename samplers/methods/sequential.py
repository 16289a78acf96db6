"""Sequential importance sampling: a path's weight is the product of its steps' `f/g`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.core import settings
from samplers.core.blocks import Block, Slot
from samplers.core.errors import Refusal
from samplers.core.result import Remark, Severity, remark
from samplers.distributions.base import Distribution, Paths, Process, Target
from samplers.distributions.particles import Resampler
from samplers.distributions.paths import advance
from samplers.methods.base import Method, Sampler
from samplers.methods.task import Task

# Enough groups for their spread to be known, each as large as that allows and a block can hold.
_GROUPS, _LEAST_GROUP, _LARGEST_GROUP = 100, 8, 8192


@dataclass(frozen=True)
class AlongPaths(Sampler):
    """A point is a path's last state and its length."""

    target: Paths
    process: Process
    proposal: Distribution | None
    resampler: Resampler | None = None

    def group_size(self) -> int:
        return self.resampler.group if self.resampler else 1

    @property
    def weighted_by(self) -> Distribution | None:
        return self.proposal

    @property
    def pace(self) -> float:
        return 1 / 8

    def draw(self, slot: Slot) -> Block:
        points, log_weights = np.empty((slot.size, 2)), np.empty(slot.size)
        paths = advance(
            self.process, slot.size, self.target.max_steps, slot.seed.rng(), self.resampler
        )
        for steps, (live, state, so_far, ended, _) in enumerate(paths, start=1):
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
                "target.finite_horizon=true if the horizon is meant."
                + " Resampling undoes a tilt: try method.resample=null."
                * bool(self.resampler),
            )


class Sequential(Method):
    name = "sequential"
    absolute_weights = True

    def __init__(self, resample: Any = None) -> None:
        self.resample = None if resample is None else settings.number("method.resample", resample)
        if self.resample is not None and not 0 <= self.resample <= 1:
            raise Refusal(f"method.resample={resample} must be a share of the paths, such as 0.5.")

    def takes_proposal(self, target: Target) -> bool:
        return target.walk is not None

    def check(self, problem: Task) -> None:
        if problem.target.paths is None:
            raise Refusal(
                f"method=sequential is for paths, and the target is {problem.target}. "
                "Use target=random_walk or target=process, or method=importance."
            )

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        paths, proposal = problem.target.paths, problem.drawn if problem.target.walk else None
        assert paths is not None
        group = min(max(n // _GROUPS, _LEAST_GROUP), _LARGEST_GROUP)
        resampler = Resampler(group, self.resample) if self.resample else None
        return AlongPaths(paths, paths.process(proposal), proposal, resampler)
