"""What the rejection methods share: trying candidates until a block is full."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array, show_point
from samplers.core.blocks import BLOCK_NUMBERS, Block, Slot
from samplers.core.errors import Refusal, Unsuited
from samplers.methods.base import Sampler


class BoundExceeded(Refusal):
    """A candidate lay above a bound that we found ourselves, so the draws so far are not exact."""

    def __init__(self, point: Any, sampler: Sampler) -> None:
        super().__init__(point, sampler)
        self.point, self.sampler = point, sampler  # `sampler` has its bound raised to cover it

    def __str__(self) -> str:
        return (
            f"No bound holds: candidates keep landing above it, last at {show_point(self.point)}. "
            "The target may be unbounded there. Use method=self_normalized."
        )


@dataclass(frozen=True)
class Trial:
    """Candidates, and which were accepted. `evaluated` lists those at which the density was,
    unless that is all of them.
    """

    points: Array
    accepted: Array
    evaluated: Array | None = None


class Accepting(Sampler):
    rejects = True
    acceptance: float  # as predicted

    @abstractmethod
    def attempt(self, count: int, rng: Generator) -> Trial: ...

    @property
    def pace(self) -> float:
        return min(1.0, 8 * self.acceptance)

    @property
    def evaluations_per_draw(self) -> float:
        return 1 / self.acceptance

    @property
    def dim(self) -> int:
        return 1

    def draw(self, slot: Slot) -> Block:
        rng, parts, missing = slot.seed.rng(), [], slot.size
        candidates = evaluations = evaluated_draws = 0
        while missing:
            needed = (missing + 3 * math.sqrt(missing * (1 - self.acceptance))) / self.acceptance
            count = min(
                math.ceil(needed), max(int((1 + self.pace) * BLOCK_NUMBERS) // self.dim, 256)
            )
            trial = self.attempt(count, rng)
            kept, used = _first_accepted(trial, missing)
            parts.append(kept)
            missing -= len(kept)
            candidates += used
            if trial.evaluated is None:
                evaluations, evaluated_draws = evaluations + count, evaluated_draws + len(kept)
            else:
                evaluations += len(trial.evaluated)
                evaluated_draws += int(
                    trial.accepted[trial.evaluated[trial.evaluated < used]].sum()
                )
            if candidates * self.acceptance > 1000 * (slot.size - missing + 1):
                raise Unsuited(
                    f"Only {slot.size - missing} of {candidates:,} candidates were accepted, far "
                    "fewer than predicted. Check target.normalized, or use proposal=auto."
                )
        points = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return Block(points, None, candidates, evaluations, evaluations - evaluated_draws)


def _first_accepted(trial: Trial, wanted: int) -> tuple[Array, int]:
    """Up to `wanted` draws, and the candidates that they took. Later ones do not count in the rate."""
    accepted, used = trial.accepted, len(trial.accepted)
    if (surplus := int(np.count_nonzero(accepted)) - wanted) >= 0:
        used = wanted + int(np.flatnonzero(accepted[wanted - 1 :])[-surplus - 1])
    if used < 1.01 * wanted and surplus >= 0:  # a mask copies long runs quickest
        return trial.points[:used][accepted[:used]], used
    return trial.points.take(np.flatnonzero(accepted[:used]), axis=0, mode="wrap"), used
