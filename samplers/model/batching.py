"""Finds out whether a function takes one point or many, from calls that the run needed anyway.

Points are sent singly until it is settled. A few of them are then sent again as a batch, and batches
are used only if that gives the same answers. Later batches are spot-checked.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from samplers.core.arrays import Array
from samplers.model.evaluator import Evaluator, Restart
from samplers.model.function import ANSWER, Call, Form, Function, Reply

Flatten = Callable[[Reply, int], Array]  # a reply for so many points, as rows of numbers


# Equal answers cannot show a dependence. Past this many, batches are left to the spot checks.
_MOST_ALIKE = 500
_FIRST_CHECK, _CHECK_GROWTH = 48, 6  # in points answered
_COMPANY = 64  # points
_AGREEMENT = 1e-6  # of the answers' spread: a solver may iterate until its whole batch converges


class BatchesDiffer(Restart):
    """Answers from earlier batches cannot be trusted, so the run must begin again without any."""


class Batching:
    """`alone` is the form for one point, and `in_batches` None, until each is known."""

    def __init__(self, function: Function, evaluator: Evaluator, flatten: Flatten) -> None:
        self.function, self.evaluator, self.flatten = function, evaluator, flatten
        self.in_batches = function.vectorized
        self.alone = {True: Form.BATCH, False: Form.POINT, None: None}[function.vectorized]
        # A user who says that it takes batches is believed only where a check would cost budget.
        self.is_checked = function.vectorized is None or evaluator.budget is None
        self.samples: list[tuple[Array, Reply]] = []  # single points that were answered
        self.answered = 0
        self.next_check, self.was_tried = _FIRST_CHECK, False
        self.only_value: Array | None = None  # if batches began before any other was seen
        self.kinds: set[tuple[str, ...]] = set()
        self._reserve()

    @property
    def step(self) -> int:
        """How many points to send singly before it is looked at again."""
        return (
            1 if self.alone is None or len(self.samples) < 4 else 8 * (len(self.samples) // 8 + 1)
        )

    def singly(self, rows: Array) -> list[Reply]:
        """The reply for each row by itself."""
        if self.alone:
            replies = self._make(self.alone, rows[:, None])
        else:
            replies = [self._first(row) for row in rows[:, None]]
        if self.in_batches is None:
            answered = (pair for pair in zip(rows, replies, strict=True) if self._is_good(pair[1]))
            self.samples += answered
            self._try_batch()
        self._reserve()
        return replies

    def check(self, rows: Array, values: Array, replies: Sequence[Reply]) -> None:
        """Hold the `values` that batches gave against single calls, now and then."""
        good = np.flatnonzero(~np.isnan(values).any(axis=1))
        if not (self.is_checked and good.size):
            return
        # np.vectorize gives a whole batch the type of its first answer.
        self.kinds |= {_kinds(reply) for reply in replies if not reply.error}
        if len(self.kinds) > 1 and not self.function.vectorized:
            raise self._differs()
        self.answered += len(good)
        is_due = self.answered >= self.next_check and self.evaluator.budget is None
        if (
            is_due
            and self.samples
            and len(np.unique(values[good[:_COMPANY], 0])) < len(good[:_COMPANY]) / 2
        ):
            self._check_among(rows[good[:_COMPANY]], values[good[:_COMPANY]])
        lowest = good[::-1][values[good[::-1], 0].argmin()]
        chosen = {int(lowest), int(good[-1])} if self.answered >= self.next_check else set()
        while self.next_check <= self.answered:
            self.next_check *= _CHECK_GROWTH
        if (
            self.only_value is not None
            and (new := good[(values[good] != self.only_value).any(axis=1)]).size
        ):
            chosen, self.only_value = chosen | {int(new[-1])}, None
        if chosen and len(chosen) <= self.evaluator.calls_left:
            self._check_alone(rows[sorted(chosen)], values[sorted(chosen)], values[good])
        self._reserve()

    def _check_alone(self, rows: Array, values: Array, others: Array) -> None:
        """Each of these rows must give the same answer by itself as it did in its batch."""
        assert self.alone is not None
        replies = self._make(self.alone, rows[:, None])
        for row, value, reply in zip(rows, values, replies, strict=True):
            if reply.error or self._agrees([reply], value[None], others):
                continue
            if self.function.vectorized and self._is_noisy(row, reply, others):
                self.is_checked = False
                return
            raise self._differs()

    def _is_noisy(self, row: Array, reply: Reply, others: Array) -> bool:
        """Whether one point gives two answers. A batch is then not to blame for a third."""
        again = self._make(Form.BATCH, [row[None]])
        return not self._agrees(again, self.flatten(reply, 1), others)

    def _check_among(self, rows: Array, values: Array) -> None:
        """The rarest answers that single points gave must come again, in the company of other points."""
        alone = np.vstack([self.flatten(reply, 1) for _, reply in self.samples])
        order = np.lexsort(alone.T)
        known = [self.samples[k] for k in dict.fromkeys([*order[:3], *order[-3:]])]
        batch = np.vstack([*(row for row, _ in known), rows])
        (reply,) = self._make(Form.BATCH, [batch])
        found = self.flatten(reply, len(batch))[: len(known)]
        if not (reply.error or self._agrees([each for _, each in known], found, values)):
            raise self._differs()

    def _first(self, row: Array) -> Reply:
        """Try a point in each form, until one of them gives an answer."""
        replies = []
        for form in Form:
            replies += self.evaluator.make(self.function, [Call(form, row)], is_trial=True)
            if form is Form.POINT and _is_a_vector(replies[0]):
                # One that was written for batches may have taken the point's coordinates for points.
                (batch,) = self._make(Form.BATCH, [row])
                is_for_batches = not (batch.error or _is_a_vector(batch))
                self.alone = Form.BATCH if is_for_batches else Form.POINT
                return batch if is_for_batches else replies[0]
            if not replies[-1].error:
                # As a batch, NumPy may give NaN for what is an error to a function of one point.
                self.alone = form if form is Form.POINT or self._is_good(replies[-1]) else None
                return replies[-1]
        bare, batch = replies
        # The error of the form that it was not written for is about arrays, and beside the point.
        is_about_arrays = any(
            word in str(bare.error)
            for word in ("'float' ", "too many indices", "axis", "dimension")
        )
        if is_about_arrays and all("out of bounds" in str(each.error) for each in replies):
            return replace(bare, error=f"{bare.error}, and as a batch of one it {batch.error}")
        return batch if is_about_arrays else bare

    def _try_batch(self) -> None:
        """The batch's length is no other axis's, so that a right shape is no accident."""
        if not self.samples:
            return
        taken = {len(self.samples[0][0]), *(size for _, size in self.function.names.sizes)}
        taken |= {each.shape[1] for each in self.samples[0][1].outputs.values() if each.ndim > 1}
        size = next(size for size in range(2, len(taken) + 3) if size not in taken)
        kinds = {_kinds(reply) for _, reply in self.samples}
        # Under a budget there are too few calls to show that a rare yes survives every batch.
        if len(kinds) > 1 or (self.evaluator.budget is not None and "b" in next(iter(kinds))):
            self.in_batches = False
        if self.in_batches is not None or len(self.samples) < size:
            return
        values = np.vstack([self.flatten(reply, 1) for _, reply in self.samples])
        is_varied = bool((values != values[0]).any())
        if self.was_tried and not is_varied:
            if len(self.samples) >= _MOST_ALIKE and self.evaluator.budget is None:
                self.in_batches, self.only_value = True, values[0]
            return
        if self.evaluator.calls_left >= 2 * size:
            self._compare_a_batch(size, values, is_varied)

    def _compare_a_batch(self, size: int, values: Array, is_varied: bool) -> None:
        """Call `size` of the samples again as one batch. `values` are all their answers as single points."""
        order = np.lexsort(values.T)[np.linspace(len(values) - 1, 0, size).astype(int)]
        rows = np.array([self.samples[k][0] for k in order])
        singles = [self.samples[k][1] for k in order]
        (batch,), self.was_tried = self._make(Form.BATCH, [rows]), True
        if batch.error:
            self.in_batches = False
        elif self._agrees(singles, self.flatten(batch, size), values):
            self.in_batches, self.kinds = is_varied or None, {_kinds(batch)}
        elif self.alone is Form.POINT and self._agrees(
            self._make(Form.BATCH, rows[:, None]), self.flatten(batch, size), values
        ):
            # It was written for batches, and only seemed to take a bare point.
            self.alone, self.samples, self.was_tried = Form.BATCH, [], False
            raise BatchesDiffer(f"{self.function.label} needs vectorized=true.")
        else:
            self.in_batches = False

    def _agrees(self, singles: list[Reply], values: Array, others: Array) -> bool:
        if any(reply.error for reply in singles):
            return False
        alone = np.vstack([self.flatten(reply, 1) for reply in singles])
        types: list[Any] = [
            each.dtype for each in singles[0].outputs.values() if each.dtype.kind == "f"
        ]
        rounding = 1000 * max(float(np.finfo(each).eps) for each in [*types, float])
        finite = np.where(np.isfinite(others), others, 0.0)
        spread = np.median(np.abs(finite - np.median(finite, axis=0)), axis=0)
        slack = _AGREEMENT * (spread + np.abs(values)) + rounding * np.abs(values)
        close = np.isfinite(values) & (np.abs(alone - values) <= slack)
        return bool((close | (alone == values) | (np.isnan(alone) & np.isnan(values))).all())

    def _is_good(self, reply: Reply) -> bool:
        return not (reply.error or np.isnan(self.flatten(reply, 1)).any())

    def _differs(self) -> BatchesDiffer:
        self.in_batches = False
        return BatchesDiffer(f"{self.function.label} needs vectorized=false.")

    def _make(self, form: Form, batches: Sequence[Array] | Array) -> list[Reply]:
        return self.evaluator.make(self.function, [Call(form, rows) for rows in batches])

    def _reserve(self) -> None:
        """Keep back the calls that the tests may still need. A program's one test is for an outage."""
        calls, due = 4 * (self.in_batches is None), self.next_check
        while (
            self.is_checked and self.in_batches is not False and due < (self.evaluator.budget or 0)
        ):
            calls, due = calls + 2, due * _CHECK_GROWTH
        self.evaluator.reserved[self.function.setting] = calls + self.function.is_external


def _is_a_vector(reply: Reply) -> bool:
    return ANSWER in reply.outputs and reply.outputs[ANSWER].ndim > 1


def _kinds(reply: Reply) -> tuple[str, ...]:
    return tuple(each.dtype.kind for each in reply.outputs.values())
