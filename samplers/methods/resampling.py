"""Sampling importance resampling: `size` draws out of `n`, with chances in proportion to weight.

A first pass adds up each block's weight, and a second makes the blocks again and resamples each.
A draw's number of copies `N` then serves as its weight. Since `E(N^2) = E(N)^2 + Var(N)`, the usual
standard error for weighted draws counts both stages, whatever the scheme.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.core import settings
from samplers.core.arrays import Array, log_sum
from samplers.core.blocks import Block, Schedule, Slot
from samplers.core.errors import Refusal
from samplers.core.limits import MAX_DRAWS
from samplers.core.result import Remark, Severity, remark
from samplers.distributions.base import Distribution
from samplers.methods.base import Method, Sampler
from samplers.methods.importance import Weighted
from samplers.methods.task import Task
from samplers.model.workers import Workers

SCHEMES = ("systematic", "stratified", "multinomial", "residual")


@dataclass(frozen=True)
class Allotment:
    """Each block's part of the resample. Entries are for the edges between blocks, or for blocks."""

    log_unit: float  # the weight that is worth one copy
    edges: Array  # the expected number of copies before each edge
    offsets: Array  # where the point lies in the stratum that each edge cuts
    random_copies: Array  # for each block, the copies that go by a multinomial draw


@dataclass(frozen=True)
class Resampled(Sampler):
    source: Weighted
    size: int
    scheme: str
    allotment: Allotment | None = None

    @property
    def weighted_by(self) -> Distribution:
        return self.source.proposal

    @property
    def evaluations_per_draw(self) -> float:
        return 3 if self.scheme == "residual" else 2

    def for_run(self, schedule: Schedule, workers: Workers) -> Sampler:
        log_totals = np.fromiter(workers.map(self._log_total, schedule, batch=8), float)
        if (log_total := float(log_sum(log_totals))) == -np.inf:
            raise Refusal(
                "Every draw has weight zero. Move the proposal onto the target's support."
            )
        log_unit = log_total - np.log(self.size)
        rng = schedule.seed.rng()
        edges = np.append(0, np.cumsum(np.exp(log_totals - log_total)))
        edges = edges / edges[-1] * self.size
        strata, of_edge = np.unique(np.floor(edges), return_inverse=True)
        offsets = rng.random(len(strata))[of_edge * (self.scheme == "stratified")]
        whole, left_over = np.zeros(1), np.diff(edges)
        if self.scheme == "residual":
            parts = workers.map(partial(self._whole_and_left_over, log_unit), schedule, batch=8)
            whole, left_over = np.array(list(parts)).T
        random_copies = _multinomial(self.size - int(whole.sum()), left_over, rng)
        return replace(self, allotment=Allotment(log_unit, edges, offsets, random_copies))

    def draw(self, slot: Slot) -> Block:
        block, share = self.source.draw(slot), self.allotment
        assert share is not None and block.log_weights is not None
        expected, rng = np.exp(block.log_weights - share.log_unit), slot.seed.child(0).rng()
        if self.scheme in ("multinomial", "residual"):
            whole = _whole(expected) * (self.scheme == "residual")
            copies = whole + _multinomial(share.random_copies[slot.index], expected - whole, rng)
        else:
            copies = self._in_strata(expected, share, slot.index, rng)
        passes = int(self.evaluations_per_draw)
        return replace(
            block,
            copies=copies.astype(np.int64),
            density_evaluations=passes * slot.size,
            discarded_evaluations=(passes - 1) * slot.size,
        )

    def remarks(self, n: int, cut_off: int) -> Iterator[Remark]:
        yield remark(
            Severity.reliable,
            "approximate",
            f"The {self.size:,} resampled draws are approximate: they follow the target exactly "
            "only as n grows. The standard error counts both the weighting and the resampling.",
        )

    def _in_strata(self, expected: Array, share: Allotment, index: int, rng: Generator) -> Array:
        """One point falls in each unit of the running sum of `expected`."""
        start, end = share.edges[index : index + 2]
        running = np.minimum(np.append(start, start + np.cumsum(expected)), end)
        running[np.flatnonzero(np.append(True, expected > 0))[-1] :] = end
        strata = np.floor(running)
        offsets = share.offsets[index]
        if self.scheme == "stratified":
            of_edge = np.append(0, np.cumsum(np.diff(strata) > 0))
            drawn = rng.random(of_edge[-1] + 1)
            drawn[0], drawn[-1] = share.offsets[index : index + 2]
            offsets = drawn[of_edge]
        return np.diff(strata + (offsets < running - strata))

    def _log_weights(self, slot: Slot) -> Array:
        return np.asarray(self.source.draw(slot).log_weights)

    def _log_total(self, slot: Slot) -> float:
        return float(log_sum(self._log_weights(slot)))

    def _whole_and_left_over(self, log_unit: float, slot: Slot) -> tuple[float, float]:
        expected = np.exp(self._log_weights(slot) - log_unit)
        return _whole(expected).sum(), np.maximum(expected - _whole(expected), 0).sum()


class Resampling(Method):
    name = "resampling"
    uses_proposal = True
    can_stop = can_try = False

    def __init__(self, size: Any = None, scheme: Any = "systematic") -> None:
        self.size = None if size is None else settings.integer("method.size", size, most=MAX_DRAWS)
        self.scheme = settings.choice("method.scheme", scheme, SCHEMES)

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        source = Weighted(problem.density, problem.drawn)
        return Resampled(source, self.size or max(n // 10, 1), self.scheme)


def _whole(expected: Array) -> Array:
    """Equal weights are each worth one copy, though rounding makes it 0.9999999999999999."""
    return np.floor(expected * (1 + 1e-13))


def _multinomial(count: int, weights: Array, rng: Generator) -> Array:
    copies, positive = np.zeros(len(weights), dtype=np.int64), weights > 0
    if count:
        copies[positive] = rng.multinomial(count, weights[positive] / weights[positive].sum())
    return copies
