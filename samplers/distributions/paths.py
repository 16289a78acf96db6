"""Targets whose draws are paths of random length."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.core.result import Remark
from samplers.distributions.base import Distribution, Paths, Process, Walk, describe
from samplers.distributions.freshness import stale_draws
from samplers.distributions.particles import Resampler
from samplers.distributions.ratios import log_ratios
from samplers.model.blame import blamed_on, name_of, one_each
from samplers.model.evaluator import Evaluator

_TESTED_PATHS, _TESTED_STEPS = 64, 50


@dataclass(frozen=True)
class RandomWalk(Walk):
    step: Distribution
    start: float
    lower: float
    upper: float
    max_steps: int
    open_ended: bool

    def process(self, proposal: Distribution | None) -> Process:
        return GuidedWalk(self, proposal or self.step)

    def moved(self, x: Array, steps: Array) -> tuple[Array, Array]:

        x = x + steps
        return x, (x <= self.lower + self.grain) | (x >= self.upper - self.grain)

    def settled(self, x: Array) -> Array:

        if not self.grain:
            return x
        rounded = np.round(x, -round(math.log10(self.grain)))
        for edge in (self.lower, self.upper):
            rounded[np.abs(x - edge) <= self.grain] = edge
        return rounded

    @cached_property
    def grain(self) -> float:
        """How near is the same place, for a walk that can land on a boundary exactly."""
        sizes = np.abs(self.step.atoms()[0])
        return 1e-9 * min(sizes[sizes > 0].min(), 1) if sizes.any() else 0.0

    def __str__(self) -> str:
        ends = [f"x <= {self.lower:g}"] * (self.lower > -np.inf)
        ends += [f"x >= {self.upper:g}"] * (self.upper < np.inf)
        until = " or ".join([*ends, f"{self.max_steps:,} steps"])
        return f"a walk from {self.start:g} by steps of {self.step} until {until}"


@dataclass(frozen=True)
class GuidedWalk:
    """The process of a walk whose steps are drawn from `proposal` instead."""

    walk: RandomWalk
    proposal: Distribution

    def start(self, size: int) -> Array:
        return np.full(size, self.walk.start)

    def step(self, state: Array, rng: Generator) -> tuple[Array, Array, Array]:
        steps = self.proposal.sample(len(state), rng)
        state, finished = self.walk.moved(state, steps)
        return state, log_ratios(self.walk.step, self.proposal, steps), finished

    def value(self, state: Array) -> Array:
        return self.walk.settled(state)


class CustomProcess(Paths):
    """A user's process, with every answer checked. `value` may be left out of a plain state."""

    def __init__(
        self,
        own: Any,
        params: dict[str, Any],
        max_steps: int,
        open_ended: bool,
        is_normalized: bool | None = None,
    ) -> None:
        self.is_normalized = is_normalized
        self.own, self.params, self.label = own, params, f"target.function={name_of(own)}"
        self.max_steps, self.open_ended = max_steps, open_ended
        if not (hasattr(own, "start") and hasattr(own, "step")):
            raise Refusal(f"{self.label} needs the methods start(size) and step(state, rng).")

    def process(self, proposal: Distribution | None) -> Process:
        return self

    def through(self, evaluator: Evaluator) -> Self:
        evaluator.admit()
        return self

    def flaws(self) -> Iterator[Remark]:
        return iter(self._flaws)

    @cached_property
    def _flaws(self) -> list[Remark]:
        def some_steps(rng: Generator) -> Array:
            rows = np.zeros((_TESTED_PATHS, 2))
            for live, state, logs, *_ in advance(
                self, len(rows), min(self.max_steps, _TESTED_STEPS), rng
            ):
                rows[live] += np.column_stack(
                    [np.nan_to_num(self.value(state)), np.maximum(logs, -1e6) + 1]
                )
            return rows

        return list(stale_draws(f"{self.label}.step", some_steps))

    def start(self, size: int) -> Array:
        with blamed_on(self.label):
            state = np.asarray(self.own.start(size))
        return self._checked("start", state, size)

    def step(self, state: Array, rng: Generator) -> tuple[Array, Array, Array]:
        label, size = f"{self.label}.step", len(state)
        with blamed_on(f"{label}, which must return (state, log_weights, finished),"):
            state, log_weights, finished = self.own.step(state, rng)
        log_weights = np.full(size, log_weights) if np.isscalar(log_weights) else log_weights
        log_weights = one_each(f"{label}, for its log weights,", log_weights, size)
        if not log_weights.max() < np.inf:
            raise Refusal(f"{label} gave the log weight {log_weights.max()}. Use -inf for zero.")
        finished = one_each(f"{label}, for finished,", finished, size).astype(bool)
        return self._checked("step", np.asarray(state), size), log_weights, finished

    def value(self, state: Array) -> Array:
        with blamed_on(self.label):
            values = self.own.value(state) if hasattr(self.own, "value") else state
        return one_each(f"{self.label}.value(state)", values, len(state))

    def _checked(self, method: str, state: Array, size: int) -> Array:
        if state.shape[:1] != (size,):
            raise Refusal(
                f"{self.label}.{method} returned a state of shape {state.shape} for {size} paths. "
                "It must be an array with one row for each path."
            )
        return state

    def __str__(self) -> str:
        name = describe(name_of(self.own), self.params)
        return f"the process {name}, for at most {self.max_steps:,} steps" + ", normalized" * (
            self.is_normalized is False
        )


class Step(NamedTuple):
    """The paths that took a step, and how they stand after it."""

    live: Array
    state: Array
    log_weights: Array
    ended: Array
    parents: Array  # the path that each went on from, which is itself unless it was resampled


def advance(
    process: Process, size: int, max_steps: int, rng: Generator, resampler: Resampler | None = None
) -> Iterator[Step]:
    live, state, log_weights = np.arange(size), process.start(size), np.zeros(size)
    parents = live
    for _ in range(max_steps):
        state, log_step, finished = process.step(state, rng)
        log_weights = log_weights + log_step
        ended = finished | (log_weights == -np.inf)
        if resampler and (ended & ~finished).any():  # a dead path's place goes to one that lives on
            groups = live // resampler.group
            ended = finished | (ended & ~np.isin(groups, groups[~ended]))
        yield Step(live, state, log_weights, ended, parents)
        if ended.any():
            live, state, log_weights = live[~ended], state[~ended], log_weights[~ended]
            if not len(live):
                return
        parents = live
        if resampler:
            places, log_weights = resampler(live, log_weights, rng)
            state, parents = state[places], live[places]
