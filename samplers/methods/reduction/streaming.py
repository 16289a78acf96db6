"""Reduces blocks to one summary, in order and in memory that does not grow with `n`."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from samplers.core.blocks import Schedule, Slot
from samplers.core.errors import Refusal
from samplers.estimands.base import Estimand
from samplers.methods.base import Sampler
from samplers.methods.reduction.state import Reduction
from samplers.methods.reduction.summarizer import Answer, Reduced, Summarizer
from samplers.methods.reduction.summary import Draws, Summary
from samplers.model.evaluator import OutOfBudget
from samplers.model.ledger import Observer
from samplers.model.workers import Workers

KEPT_DRAWS = 10**6  # for the tail fit and the plots
_KEPT_NUMBERS, _KEPT_VALUES = 4 * 10**6, 10**7  # in the points, and of all the quantities


class Listener(Observer):
    """Told of a run as it goes. It is handed the first `wanted` draws, and perhaps a few more."""

    wanted = 0

    def started(self, n: int) -> None:
        """Drawing starts, or starts again under a higher bound."""

    def drew(self, count: int, draws: Draws | None) -> None:
        """Another block is in the summary."""

    def replicated(self, done: int, total: int) -> None:
        """Another replicate is finished."""


def reduce_blocks(
    sampler: Sampler,
    estimands: Sequence[Estimand],
    schedule: Schedule,
    workers: Workers,
    rtol: float | None,
    listeners: Sequence[Listener],
    evaluations: float = math.inf,
    earlier: Sequence[Reduction | Refusal] = (),
) -> list[Reduction | Refusal]:
    """Draw the blocks of `schedule` and merge them, for each estimand, until the last or until `rtol` is met.

    It also stops once the model's budget, or so many `evaluations`, are spent. Each estimand has a listener.
    One that has no value at some draw gets a refusal, which is raised if no other is left.
    The blocks are added to the `earlier` reductions, if there are any.
    """
    most = min(
        KEPT_DRAWS, _KEPT_NUMBERS // estimands[0].quantity.dim, _KEPT_VALUES // len(estimands)
    )
    job = Summarizer(sampler, estimands, max(most, listeners[0].wanted))
    batch = 1 if schedule.n < 64 * schedule.block_size else 16 if workers.remote else 4
    streams = [_Stream(each, schedule, most, sampler) for each in estimands]
    for stream, before in zip(streams, earlier, strict=False):
        stream.go_on_from(before)
    for listener in () if earlier else listeners:
        listener.started(schedule.n)
    with contextlib.closing(workers.map(job, schedule, batch)) as answers:
        for slot, reduced in _while_paid_for(answers, evaluations, sampler.is_branching):
            for stream, own in zip(streams, reduced, strict=True):
                stream.add(slot, own)
            if not (alive := [stream for stream in streams if stream.refusal is None]):
                raise streams[0].refusal or Refusal()
            for listener, stream in zip(listeners, streams, strict=True):
                listener.drew(slot.size, (stream if stream.refusal is None else alive[0]).latest)
            is_whole = not slot.scramble or slot.scramble.is_last
            if rtol and is_whole and all(each.state.is_within(rtol) for each in alive):
                break
    first = alive[0].finished()
    return [
        each.refusal or (first if each is alive[0] else each.finished(first.kept))
        for each in streams
    ]


class _Stream:
    """The blocks of one estimand, merged in order. It keeps the first `most` draws."""

    state: Reduction

    def __init__(self, estimand: Estimand, schedule: Schedule, most: int, sampler: Sampler) -> None:
        self.estimand, self.group, self.most = estimand, schedule.group, most
        self.sampler, self.kept = sampler, list[Draws]()
        self.latest: Draws | None = None
        self.refusal: Refusal | None = None
        self.scramble: Summary | None = None

    def go_on_from(self, earlier: Reduction | Refusal) -> None:
        if isinstance(earlier, Refusal):
            self.refusal = earlier
        else:
            self.state, self.kept = replace(earlier, trace=list(earlier.trace)), [earlier.kept]

    def add(self, slot: Slot, reduced: Reduced | Refusal) -> None:
        if isinstance(reduced, Refusal):
            self.refusal = self.refusal or reduced
        if self.refusal or isinstance(reduced, Refusal):
            return
        summary, self.latest = reduced
        if slot.start == 0:
            self.state = Reduction(
                self.estimand,
                summary,
                relative_error=math.hypot(
                    self.sampler.envelope_error, self.estimand.quantity.target.log_mass_error
                ),
                is_lognormal=self.sampler.is_branching,
            )
        else:
            self.state.summary += summary
        if self.latest and slot.start < self.most:
            self.kept.append(self.latest)
        try:
            self.state.check_answered()
            self._trace(slot, summary)
        except Refusal as refusal:
            self.refusal = refusal

    def _trace(self, slot: Slot, summary: Summary) -> None:
        state = self.state
        if slot.scramble:
            self.scramble = self.scramble + summary if self.scramble else summary
            if not slot.scramble.is_last:
                return
            state.add_scramble(self.scramble, self.latest)
            self.scramble = None
        if not state.trace or state.summary.n >= 1.15 * state.trace[-1][0]:
            if self.group > 1 and slot.start < self.most:
                state.regroup(self.group, Draws.join(self.kept, self.most))
            state.trace.append((state.summary.n, state.estimate()))

    def finished(self, other: Draws | None = None) -> Reduction:
        """`other` are the same draws as another estimand kept them, whose points need not be copied again."""
        state = self.state
        if other is None:
            state.kept = Draws.join(self.kept, self.most)
        else:
            bare = [replace(each, points=np.empty(0)) for each in self.kept]
            state.kept = replace(Draws.join(bare, self.most), points=other.points)
        self.kept = []
        if self.group > 1:
            state.regroup(self.group, state.kept)
        state.trace = [each for each in state.trace if each[0] < state.summary.n]
        state.trace.append((state.summary.n, state.estimate()))
        return state


def _while_paid_for(
    answers: Iterator[Answer], evaluations: float, looks_ahead: bool
) -> Iterator[Answer]:
    """What a block costs can be a matter of chance. One that the budget cannot finish is left out.

    Where a costly block also has many hits, that would be a bias. So with `looks_ahead` no block is begun
    unless the costliest so far could be paid for again.
    """
    index, costliest = 0, 0
    try:
        for index, answer in enumerate(answers, start=1):
            cost = next((e[0].evaluations for e in answer[1] if not isinstance(e, Refusal)), 0)
            evaluations, costliest = evaluations - cost, max(costliest, cost)
            if evaluations < 0 and index > 1:
                return
            yield answer
            if looks_ahead and evaluations < costliest:
                return
    except OutOfBudget:
        if not index:
            raise
