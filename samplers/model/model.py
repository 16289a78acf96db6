"""A user's function as the rest of the library sees it: points in, one number out for each."""

from collections import ChainMap

import numpy as np

from samplers.core.arrays import Array, as_rows
from samplers.core.errors import Refusal
from samplers.core.names import Names
from samplers.model.batching import BatchesDiffer, Batching
from samplers.model.evaluator import Evaluator
from samplers.model.function import ANSWER, Call, Form, Function, Reply
from samplers.model.memory import Memory, key_of

# A batch is cut into pieces for workers to share. A function's rounding may depend on the length of
# its batch, so the cuts depend on nothing that must leave the result as it is.
_PIECES, _LEAST_PIECE = 16, 16
_LEAST_OF_A_DENSITY = (
    256  # which may loop over its data, at a cost that hardly depends on the batch
)
_PIECE_NUMBERS = 2**20  # a likelihood holds a number for each point and each row of its data
_MOST_ERRORS, _MOST_FAILED, _MOST_TRACED = 2**14, 1000, 30_000  # points
# Failures with no answer among them: if a failure stops the run, and if the user has said what it means.
_PATIENCE, _PATIENCE_WITH_A_PROGRAM = (12, 200), (4, 12)
_SINGLES_AT_ONCE = 4096  # so that their replies take little memory


class Model:
    """A function, called through an evaluator. Under a budget it is never called twice at one point."""

    has_steps = True  # for all that we know
    is_constant = False

    def __init__(self, function: Function, evaluator: Evaluator | None = None) -> None:
        self.function, self.evaluator, self.label = (
            function,
            evaluator or Evaluator(),
            function.label,
        )
        self.evaluator.admit(function, self)
        self.batching = Batching(function, self.evaluator, self.flatten)
        self.outputs = Names(((ANSWER, None),)) if function.wanted is None else None
        self.offered: list[str] = []  # every output's name, wanted or not
        self.errors: dict[bytes, str] = {}
        self.failed_rows: list[Array] = []  # the first few
        self.memory, self.lent = Memory(), Memory()
        self.trace: list[Array] = []  # in one dimension, points beside their values
        self.traced, self.has_raised = 0, False
        self.has_answered = self.has_a_shape = False
        self.last: tuple[Array, Array] | None = (
            None  # a batch and its answers, for the next quantity
        )

    def through(self, evaluator: Evaluator) -> "Model":
        """All the quantities of a run share one."""
        known = evaluator.models.get(self.function.setting)
        return known if isinstance(known, Model) else Model(self.function, evaluator)

    def __call__(self, points: Array) -> Array:
        """One float for each point. That of a failure is NaN, unless the user gave it another."""
        values = self.answers(points)[:, 0]
        return self.with_fallback(values, np.isnan(values))

    def with_fallback(self, values: Array, failed: Array) -> Array:
        return np.where(failed, self.function.fallback, values)

    def signed_log(self, points: Array) -> tuple[Array, Array]:
        values = self(points)
        return np.sign(values), np.log(np.abs(values))

    def landmarks(self) -> Array:
        return np.empty(0)

    def answers(self, points: Array) -> Array:
        """A row of outputs for each point, with NaN where the call failed."""
        rows = as_rows(np.asarray(points, dtype=float))
        if not (len(rows) and self.evaluator.is_open):
            return self._interpolated(rows)
        if self.last and np.array_equal(self.last[0], rows):
            return self.last[1]
        try:
            is_kept = self.evaluator.budget or self._on_loan
            values = self._remembered(rows) if is_kept else self._fresh(rows)
        except BatchesDiffer:
            self.memory, self.trace, self.last = Memory(), [], None
            raise
        self.last = (
            (rows.copy(), values) if self.evaluator.is_shared and not self._on_loan else None
        )
        if rows.shape[1] == 1 and values.shape[1] == 1 and self.traced < _MOST_TRACED:
            self.trace.append(np.hstack([rows, values])[:_MOST_TRACED])
            self.traced += len(rows)
        return values

    def failure_at(self, point: Array) -> str:
        """What went wrong at a point that failed, as a sentence without its end."""
        error = self.errors.get(key_of(np.ravel(point)), "returned NaN")
        return f"{self.label} failed at {self.function.show(point, 6)}: it {error}"

    def inherit(self, call: Call, reply: Reply) -> None:
        """Remember a call that an earlier attempt made. One that failed may have been in the wrong form."""
        if not reply.error:
            self.memory.add(call.rows, self.flatten(reply, len(call.rows)))
            self.has_answered = True

    @property
    def _on_loan(self) -> dict[bytes, Array]:
        return self.lent.answers if self.evaluator.stage == "fit" else {}

    def _remembered(self, rows: Array) -> Array:
        keys, own = list(map(key_of, rows)), self.memory.answers
        known = ChainMap(own, self._on_loan) if self._on_loan else own
        new = {key: index for index, key in enumerate(keys) if key not in known}
        asked = rows[list(new.values())]
        answers = self._fresh(asked) if new else asked
        fresh = dict(zip(new, answers, strict=True))
        values = self._stacked([(fresh if key in fresh else known)[key][None] for key in keys])
        self.memory.add(asked, answers)
        return values

    def _fresh(self, rows: Array) -> Array:
        batching, parts, done = self.batching, [], 0
        # On a line a scan comes sorted, and its two ends are the last points to learn from.
        is_scan = batching.in_batches is None and rows.shape[1] == 1
        order = np.argsort(np.abs(np.abs(rows[:, 0]) - 0.8)) if is_scan else np.arange(len(rows))
        self.evaluator.require(self.function, len(rows))
        while done < len(rows):
            if batching.in_batches:
                parts.append(self._in_batches(rows[np.sort(order[done:])]))
                order[done:] = np.sort(order[done:])
            else:
                step = batching.step if batching.in_batches is None else _SINGLES_AT_ONCE
                step = step if self.has_answered else 1  # so that a broken one is soon refused
                singles = rows[order[done : done + step]]
                replies = zip(singles[:, None], batching.singly(singles), strict=True)
                parts.append(self._stacked([self._accepted(*pair) for pair in replies]))
            done += len(parts[-1])
            self._require_an_answer(parts[-1])
        values = self._stacked(parts)[np.argsort(order)]
        failed = np.isnan(values).any(axis=1)
        self.evaluator.failed += int(failed.sum())
        self.failed_rows += list(rows[failed][: _MOST_FAILED - len(self.failed_rows)])
        return values

    def _require_an_answer(self, values: Array) -> None:
        """A function that has raised at every point has a fault, whatever a failure is said to mean."""
        self.has_answered |= not np.isnan(values).all()
        either = _PATIENCE_WITH_A_PROGRAM if self.function.is_external else _PATIENCE
        patience = either[not np.isnan(self.function.fallback)]
        if not self.has_answered and len(self.errors) >= min(
            patience, (self.evaluator.budget or np.inf) / 3
        ):
            raise Refusal(
                f"{self.label} failed at each of the first {len(self.errors)} points. At the last it "
                f"{next(reversed(self.errors.values()))}."
            )

    def _in_batches(self, rows: Array) -> Array:
        """A batch that raises is cut until the points at fault stand alone."""
        is_dear = self.evaluator.budget is not None
        is_a_density = self.function.setting.startswith("target.")
        least = _LEAST_OF_A_DENSITY if is_a_density else 1 if is_dear else _LEAST_PIECE
        count = min(_PIECES, max(len(rows) // least, 1))
        longest = max((each.size for each in self.function.data.values()), default=0)
        count = max(count, min(len(rows) * longest // _PIECE_NUMBERS, len(rows)))
        # To try a batch again costs calls, so under a budget that is done at most once.
        edges = np.linspace(0, len(rows), 1 + (len(rows) if is_dear and self.has_raised else count))
        spans = list(
            zip(edges[:-1].round().astype(int), edges[1:].round().astype(int), strict=True)
        )
        parts, answered = {}, []
        while spans:
            calls, again = [Call(Form.BATCH, rows[start:end]) for start, end in spans], []
            for (start, end), reply in zip(
                spans, self.evaluator.make(self.function, calls), strict=True
            ):
                if reply.error and end - start > 1 and not reply.is_misshapen:
                    step, self.has_raised = 1 if is_dear else -((start - end) // 4), True
                    again += [(first, min(first + step, end)) for first in range(start, end, step)]
                else:
                    parts[start] = self._accepted(rows[start:end], reply)
                    answered.append(reply)
            spans = again
        values = self._stacked([parts[start] for start in sorted(parts)])
        self.batching.check(rows, values, answered)
        return values

    def _accepted(self, rows: Array, reply: Reply) -> Array:
        if reply.is_misshapen:
            raise Refusal(f"{self.label} {reply.error}.")
        if reply.error:
            if len(self.errors) >= _MOST_ERRORS:
                del self.errors[next(iter(self.errors))]
            self.errors[key_of(rows[0])] = reply.error
        return self.flatten(reply, len(rows))

    def flatten(self, reply: Reply, count: int) -> Array:
        """The wanted outputs side by side."""
        if reply.error:
            return np.full((count, self._width), np.nan)
        if self.function.wanted is None:
            values = self._as_columns(reply.outputs[ANSWER])
            is_event = self.function.gives_margin and values.dtype == bool
            return np.where(values, -np.inf, np.inf) if is_event else values.astype(float)
        if self.outputs is None:
            self.offered = list(reply.outputs)
            wanted = {k: v for k, v in reply.outputs.items() if k in self.function.wanted}
            sizes = ((k, v.shape[1] if v.ndim > 1 else None) for k, v in wanted.items())
            self.outputs = Names(tuple(sizes))
        values = np.zeros((count, self._width))
        for name, place in self.outputs.places.items():
            given = reply.outputs.get(name, np.full_like(values[:, place], np.nan))
            if given.shape != values[:, place].shape:
                raise Refusal(f"{self.label} changed the shape of its output {name} between calls.")
            values[:, place] = given
        return values

    def _as_columns(self, answer: Array) -> Array:
        """The first answer fixes the length of the vector, if it is one."""
        outputs = Names(((ANSWER, answer.shape[1] if answer.ndim > 1 else None),))
        if self.has_a_shape and outputs != self.outputs:
            raise Refusal(
                f"{self.label} changed the shape of its answer between calls: it gave {self._width} "
                f"number(s) for a point, and then {len(outputs.columns)}. Return as many each time."
            )
        is_square = answer.ndim > 1 and len(answer) == answer.shape[1] > 1
        if is_square and self.function.may_give_a_vector and not self.has_a_shape:
            raise Refusal(
                f"{self.label} returned shape {answer.shape} for {len(answer)} points, so either axis could "
                "be the batch or a vector. Check its broadcasting, or set estimand.vectorized=auto."
            )
        self.outputs, self.has_a_shape = outputs, True
        return answer.reshape(len(answer), -1)

    @property
    def _width(self) -> int:
        return len(self.outputs.columns) if self.outputs else 1

    def _stacked(self, parts: list[Array]) -> Array:
        """Failures from before the outputs were known have one column only."""
        if self._width > 1:
            parts = [np.broadcast_to(part, (len(part), self._width)) for part in parts]
        return np.concatenate(parts)

    def _interpolated(self, rows: Array) -> Array:
        """Plots never call the model. They interpolate its earlier answers."""
        if not (self.trace and len(rows)):
            return np.full((len(rows), self._width), np.nan)
        x, values = np.vstack(self.trace).T
        x, first = np.unique(x, return_index=True)
        between = np.interp(rows[:, 0], x, values[first], np.nan, np.nan)
        return between[:, None]

    def __str__(self) -> str:
        return str(self.function)
