"""Folds blocks into one summary, in order and in memory that does not grow with `n`."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from samplers.basics.arrays import Array
from samplers.basics.blocks import SCRAMBLES, Block, Schedule, Slot
from samplers.basics.errors import Refusal
from samplers.basics.moments import LOG_2, Moments, Weights
from samplers.estimands.base import Estimand, Estimate
from samplers.estimands.groups import Groups
from samplers.estimands.quantity import Quantity
from samplers.methods.base import Sampler
from samplers.model.door import Observer, OutOfBudget
from samplers.model.workers import Workers

KEPT_DRAWS = 10**6  # for the tail fit and the plots
_KEPT_NUMBERS = 4 * 10**6
_UNDERFLOW = 745.0  # a weight this many nats below the largest is zero as a float

# `rtol` waits for this many hits, at which the standard error is itself known to about 3%.
_HITS_TO_STOP, _GROUPS_TO_STOP = 300, 50
_FOR_STEPS = 2**15  # draws, among which a step in the terms is looked for
# Estimates from scrambles have heavy tails. At an excess kurtosis of 4, Satterthwaite's rule
# leaves their variance a third of its usual degrees of freedom.
_SCRAMBLE_FREEDOM = 1 / 3
# If one scramble in 16 differs from the rest, up to 4.7 might have. This many steps cover that.
_LEAST_STEPS = 1.5
_UNFORESEEN = 0.7  # draws' worth of error that a surrogate is always allowed
_NEGLIGIBLE_BIAS = 0.1  # of the standard error


@dataclass(frozen=True)
class Unanswered:
    """Draws at which the model failed, far out where a fitted proposal strays. They count as zero."""

    size: float  # the most that their terms could add up to
    refusal: Refusal  # for the heaviest

    def __add__(self, other: "Unanswered | None") -> "Unanswered":
        if other is None:
            return self
        return Unanswered(self.size + other.size, max(self, other, key=lambda u: u.size).refusal)


@dataclass(frozen=True)
class Summary:
    n: int
    candidates: int
    evaluations: int
    density_evaluations: int
    cut_off: int
    log_sums: Array | None  # of the weights and of their squares
    record: Any  # the estimand's own summary
    unanswered: Unanswered | None = None
    foreseen: float | None = None  # the variance that a control variate expects of the terms' sum

    def __add__(self, other: "Summary") -> "Summary":
        ours, theirs = self.log_sums, other.log_sums
        return Summary(
            self.n + other.n,
            self.candidates + other.candidates,
            self.evaluations + other.evaluations,
            self.density_evaluations + other.density_evaluations,
            self.cut_off + other.cut_off,
            None if ours is None or theirs is None else np.logaddexp(ours, theirs),
            self.record + other.record,
            self.unanswered + other.unanswered if self.unanswered else other.unanswered,
            None if self.foreseen is None else self.foreseen + (other.foreseen or 0),
        )

    @property
    def ess(self) -> float:
        if self.log_sums is None:
            return float(self.n)
        first, second = self.log_sums
        return min(math.exp(2 * first - second), self.n) if first > -math.inf else 0.0


@dataclass(frozen=True)
class Draws:
    """Points with their weights and values. A value is 0 where the weight is."""

    points: Array
    log_weights: Array | None
    values: Array
    copies: Array | None
    shifts: Array | None = None  # that a control variate adds to the values
    log_factors: Array | None = None  # taken out of the values that would overflow

    @classmethod
    def join(cls, parts: list["Draws"], most: int) -> "Draws":
        if any(part.log_factors is not None for part in parts):
            parts = [
                p if p.log_factors is not None else replace(p, log_factors=0 * p.values)
                for p in parts
            ]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        joined: list[Any] = [None if c[0] is None else np.concatenate(c)[:most] for c in columns]
        return cls(*joined)

    def summed(self) -> tuple[Array, Array | None]:
        """The values and the log weights whose products the estimate sums."""
        values = self.values if self.shifts is None else self.values + self.shifts
        if self.log_weights is None or self.log_factors is None:
            return values, self.log_weights
        return values, self.log_weights + self.log_factors

    def terms(self, estimand: Estimand, record: Any) -> tuple[Array, float]:
        """Each draw's weight times its influence, and the log of their unit."""
        values, logs = self.summed()
        influence = estimand.influence(values, record)
        if logs is None:
            return influence, 0.0
        weights = Weights.of(np.where(influence != 0, logs, -np.inf))
        return weights.scaled * influence, weights.exponent * LOG_2


Answer = tuple[Slot, Summary, Draws | None]


class Listener(Observer):
    """Told of a run as it goes. It is handed the first `wanted` draws, and perhaps a few more."""

    wanted = 0

    def started(self, n: int) -> None:
        """Drawing starts, or starts again under a higher bound."""

    def drew(self, count: int, draws: Draws | None) -> None:
        """Another block is folded."""

    def replicated(self, done: int, total: int) -> None:
        """Another replicate is finished."""


@dataclass(frozen=True)
class Summarizer:
    """The work of one block, which is all that a worker is sent. It returns the first `keep` draws."""

    sampler: Sampler
    estimand: Estimand
    keep: int

    def __call__(self, slot: Slot) -> Answer:
        block = self.sampler.draw(slot)
        (draws, unanswered), candidates = self._evaluated(block), block.candidates or slot.size
        values, logs = draws.summed()
        own = None if draws.log_weights is None else Weights.of(draws.log_weights)
        weights = own if logs is None or logs is draws.log_weights else Weights.of(logs)
        if self.estimand.ratio and draws.copies is not None:
            weights = Weights.of(np.log(draws.copies))
        elif not self.estimand.ratio and own is None:
            weights = Weights.of(np.full(slot.size, self.sampler.log_envelope))
        summary = Summary(
            slot.size,
            candidates,
            slot.size + block.discarded_evaluations,
            block.density_evaluations,
            block.cut_off,
            own.log_sums() if own else None,
            self.estimand.summarize(values, weights, candidates),
            unanswered,
            block.control.variance if block.control else None,
        )
        return slot, summary, draws if slot.start < self.keep else None

    def _evaluated(self, block: Block) -> tuple[Draws, Unanswered | None]:
        """The quantity, evaluated only where the weight is positive."""
        quantity, logs = self.estimand.quantity, block.log_weights
        if quantity.condition:
            block, values = _confined(block, quantity)
            logs = block.log_weights
        elif logs is None or logs.min() > -np.inf:
            values = quantity(block.points)
        else:
            values = np.zeros(len(logs))
            values[logs > -np.inf] = quantity(block.points[logs > -np.inf])
        draws = Draws(
            block.points,
            logs,
            values,
            block.copies,
            block.control.shifts if block.control else None,
        )
        if math.isfinite(values.sum()):
            return draws, None
        if logs is not None and self.estimand.is_linear and quantity.model is None:
            # A formula is known in logs where it overflows, and its term may be small all the same.
            huge, log_factors = np.isinf(values), np.zeros(len(values))
            log_factors[huge] = quantity.read(block.points[huge]).log_size
            huge &= np.isfinite(log_factors)
            values = np.where(huge, np.sign(values), values)
            draws = replace(draws, log_factors=np.where(huge, log_factors, 0.0))
        if logs is not None:  # an overflow far out, where the weight underflows, is no matter
            values = np.where(np.isfinite(values) | (logs > logs.max() - _UNDERFLOW), values, 0.0)
        if not (bad := np.flatnonzero(~np.isfinite(values))).size:
            return replace(draws, values=values), None
        worst = bad[0 if logs is None else logs[bad].argmax()]
        refusal, proposal = (
            quantity.fault_at(block.points[worst], values[worst]),
            self.sampler.weighted_by,
        )
        strays = proposal is not None and proposal.strays and quantity.model is not None
        if logs is None or self.estimand.ratio or not strays or np.isinf(values).any():
            raise refusal
        values = np.nan_to_num(values)
        largest = 1.0 if quantity.event else np.abs(values).max() or math.inf
        return replace(draws, values=values), Unanswered(
            float(np.exp(logs[bad]).sum()) * largest, refusal
        )


def _confined(block: Block, quantity: Quantity) -> tuple[Block, Array]:
    """With no weight outside the quantity's condition; and its values."""
    values = np.zeros(len(block.points))
    logs = np.zeros(len(values)) if block.log_weights is None else block.log_weights.copy()
    alive = np.flatnonzero(logs > -np.inf)
    values[alive], _, margins = quantity.read(block.points[alive])
    logs[alive[margins > 0]] = -np.inf
    copies = None if block.copies is None else block.copies * (logs > -np.inf)
    return replace(block, log_weights=logs, copies=copies), values


@dataclass
class Fold:
    """A run's draws, summed up so far."""

    estimand: Estimand
    summary: Summary
    kept: Draws = field(init=False)
    trace: list[tuple[int, Estimate]] = field(default_factory=list)
    scrambles: Moments | None = None  # of the estimates from each set of Sobol' points
    relative_error: float = 0.0  # that the sampler's own normalizing constant brings
    jump: float = 0.0  # the largest step in the terms, in their standard deviations
    groups: Groups | None = None

    @property
    def is_aimed(self) -> bool:
        """Whether the draws aim at an integrand, and so need not stand for the whole target."""
        is_whole = self.estimand.ratio or self.estimand.quantity.is_constant
        return self.kept.log_weights is not None and not is_whole

    def estimate(self) -> Estimate:
        found = self.estimand.estimate(self.summary.record, self.summary.ess)
        if self.groups and math.isfinite(found.std_error):
            # Pairs may cancel exactly, but for rounding, or for the rare one that lies across a step.
            factor = max(self.groups.factor, _LEAST_STEPS * self.jump / math.sqrt(self.summary.n))

            count = (
                self.groups.effective if self.estimand.ratio else self.summary.n / self.groups.size
            )
            found = self.estimand.in_groups(self.summary.record, found, factor, count)
        if self.relative_error and not self.estimand.ratio:
            record = self.summary.record
            size = np.exp(self.estimand.log_offset(record) + self.estimand.log_slope(record))
            error = math.hypot(found.std_error, self.relative_error * size)
            found = Estimate.around(found.value, error, self.summary.n - 1)
        if self.summary.foreseen is not None and found.std_error > 0:
            # Surprises are few, so the draws may show fewer than were foreseen, and none that was not.
            error = max(found.std_error, math.sqrt(self.summary.foreseen) / self.summary.n)
            error = math.hypot(error, _UNFORESEEN * found.value / self.summary.n)
            found = Estimate.around(found.value, error, self.summary.n - 1)
            # A surprise may be negative, and take a probability out of its range.
            value, low, high = np.clip([found.value, found.low, found.high], 0, 1).tolist()
            found = replace(found, value=value, low=low, high=high)
        spread = None if self.estimand.is_stepped(self.summary.record) else self.scrambles
        if spread is None or spread.count < 2 or not math.isfinite(found.std_error + spread.center):
            return found
        error = math.ldexp(
            math.sqrt(spread.central(2) / (spread.count - 1)), max(spread.exponent, -2000)
        )
        # Across a step, every scramble may put the same number of points on each side and agree
        # exactly. The error is then still about that of one point's landing on the wrong side.
        error = max(error, found.std_error * _LEAST_STEPS * self.jump / math.sqrt(self.summary.n))
        return Estimate.around(found.value, error, (spread.count - 1) * _SCRAMBLE_FREEDOM)

    def log_error(self) -> float:
        """The log of the standard error in the units of the influence, however it was found."""
        plain = self.estimand.estimate(self.summary.record, self.summary.ess).std_error
        is_adjusted = self.scrambles or self.summary.foreseen or self.groups
        gain = self.estimate().std_error / plain if is_adjusted and plain > 0 else 1.0
        return self.estimand.terms(self.summary.record).log_error + float(np.log(gain))

    def add_scramble(self, scramble: Summary, draws: Draws | None) -> None:
        """Count one more set of Sobol' points, whose last block is `draws`."""
        value = Moments.of(np.array([self.estimand.value(scramble.record)]))
        self.scrambles = self.scrambles + value if self.scrambles else value
        if draws and not self.jump:
            self.jump = _largest_step(draws.points, draws.terms(self.estimand, scramble.record)[0])

    def regroup(self, size: int, draws: Draws) -> None:
        """Measure on these draws what their dependence does to the error."""
        terms = draws.terms(self.estimand, self.summary.record)[0]
        self.groups = Groups.of(size, terms, draws.log_weights)
        if size == 2:
            self.jump = _largest_step(draws.points[:_FOR_STEPS], terms[:_FOR_STEPS])
            self.jump = self.jump or 2.0 * self.estimand.quantity.has_steps  # as a fair coin's

    def check_answered(self) -> None:
        """Refuse once the draws that the model failed at could move the estimate."""
        if lost := self.summary.unanswered:
            log_bias = math.log(lost.size / self.summary.n + 1e-320)
            if not log_bias < self.log_error() + math.log(_NEGLIGIBLE_BIAS):
                raise lost.refusal

    def is_within(self, rtol: float) -> bool:
        if self.scrambles and self.scrambles.count < SCRAMBLES:
            return False
        if self.groups and self.groups.effective < _GROUPS_TO_STOP:
            return False
        found, terms = self.estimate(), self.estimand.terms(self.summary.record)

        return terms.hits >= _HITS_TO_STOP and found.std_error <= rtol * abs(found.value)


def fold(
    sampler: Sampler,
    estimand: Estimand,
    schedule: Schedule,
    workers: Workers,
    rtol: float | None,
    listener: Listener,
    evaluations: float = math.inf,
) -> Fold:
    """Draw the blocks of `schedule` and merge them, until the last, or until `rtol` is met, or the
    model's budget or so many `evaluations` are spent.
    """
    most = min(KEPT_DRAWS, _KEPT_NUMBERS // estimand.quantity.dim)
    job = Summarizer(sampler, estimand, max(most, listener.wanted))
    batch = 1 if schedule.n < 64 * schedule.block_size else 16 if workers.remote else 4
    state: Fold | None = None
    scramble: Summary | None = None
    kept = []
    listener.started(schedule.n)
    with contextlib.closing(workers.map(job, schedule, batch)) as answers:
        for slot, summary, draws in _while_paid_for(answers, evaluations):
            if state is None:
                state = Fold(estimand, summary, relative_error=sampler.envelope_error)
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


def _largest_step(points: Array, terms: Array) -> float:
    """In standard deviations. In many dimensions only ties show that there are steps at all."""
    if not (spread := terms.std()) > 1e-12 * np.abs(terms).max():
        return 0.0
    if points.ndim == 1:
        return float(np.abs(np.diff(terms[np.argsort(points)])).max() / spread)
    # For terms of two values, the step is the root of their kurtosis plus 3.
    has_ties = len(np.unique(terms)) < 0.9 * len(terms)
    return float(np.sqrt(np.mean(((terms - terms.mean()) / spread) ** 4) + 3)) if has_ties else 0.0
