"""Reduces blocks to one summary, in order and in memory that does not grow with `n`."""

import contextlib
import math
from collections.abc import Iterator

from samplers.core.blocks import Schedule
from samplers.estimands.base import Estimand
from samplers.methods.base import Sampler
from samplers.methods.reduction.state import Reduction
from samplers.methods.reduction.summarizer import Answer, Summarizer
from samplers.methods.reduction.summary import Draws, Summary
from samplers.model.evaluator import Observer, OutOfBudget
from samplers.model.workers import Workers

KEPT_DRAWS = 10**6  # for the tail fit and the plots
_KEPT_NUMBERS = 4 * 10**6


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
    estimand: Estimand,
    schedule: Schedule,
    workers: Workers,
    rtol: float | None,
    listener: Listener,
    evaluations: float = math.inf,
) -> Reduction:
    """Draw the blocks of `schedule` and merge them, until the last, or until `rtol` is met, or the
    model's budget or so many `evaluations` are spent.
    """
    most = min(KEPT_DRAWS, _KEPT_NUMBERS // estimand.quantity.dim)
    job = Summarizer(sampler, estimand, max(most, listener.wanted))
    batch = 1 if schedule.n < 64 * schedule.block_size else 16 if workers.remote else 4
    state: Reduction | None = None
    scramble: Summary | None = None
    kept = []
    listener.started(schedule.n)
    with contextlib.closing(workers.map(job, schedule, batch)) as answers:
        for slot, summary, draws in _while_paid_for(answers, evaluations):
            if state is None:
                state = Reduction(estimand, summary, relative_error=sampler.envelope_error)
            else:
                state.summary += summary
            state.check_answered()
            if draws and slot.start < most:
                kept.append(draws)
            listener.drew(slot.size, draws)
            if slot.scramble:
                scramble = scramble + summary if scramble else summary
                if not slot.scramble.is_last:
                    continue
                state.add_scramble(scramble, draws)
                scramble = None
            if not state.trace or state.summary.n >= 1.15 * state.trace[-1][0]:
                if schedule.group > 1 and slot.start < most:
                    state.regroup(schedule.group, Draws.join(kept, most))

                state.trace.append((state.summary.n, state.estimate()))
            if rtol and state.is_within(rtol):
                break
    assert state is not None
    state.kept = Draws.join(kept, most)
    if schedule.group > 1:
        state.regroup(schedule.group, state.kept)

    state.trace = [each for each in state.trace if each[0] < state.summary.n]
    state.trace.append((state.summary.n, state.estimate()))
    return state


def _while_paid_for(answers: Iterator[Answer], evaluations: float) -> Iterator[Answer]:
    """What a block costs can be a matter of chance. One that the budget cannot finish is left out."""
    index = 0
    try:
        for index, answer in enumerate(answers, start=1):
            evaluations -= answer[1].evaluations
            if evaluations < 0 and index > 1:
                return
            yield answer
    except OutOfBudget:
        if not index:
            raise
