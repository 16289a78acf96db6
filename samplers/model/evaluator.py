"""The evaluator: the one way to a user's functions. It counts, caps, makes and keeps the calls."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal, Unsuited
from samplers.model.function import Form, Function, Reply
from samplers.model.memory import Memory
from samplers.model.pace import Pace
from samplers.model.workers import Workers

SLOW = 0.01  # seconds a point, past which an answer is worth keeping
_LONG_RUN = 60.0  # seconds, past which a run with no budget says how long it will take
_TASK_SECONDS = 0.01  # quick calls go to a worker in groups this long, to pay for the trip


class OutOfBudget(Unsuited):
    """Points were asked for that the budget cannot pay for. None of them was called."""

    @property
    def cause(self) -> str:
        return "exact draws need more evaluations than the budget allows"


class Restart(Refusal):
    """The run must begin again, with what is left of its budget."""


@dataclass(frozen=True)
class Effort:
    """How freely a run may evaluate its problem."""

    fineness: int  # points to a decade in a scan
    far: float  # the largest argument that a scan tries
    landmarks: int  # the most that a scan looks around
    audit: int  # evaluations
    blocks: int  # the least number that the draws are cut into, for workers to share
    refines: bool  # whether a reference value is worth evaluations of its own


FREE = Effort(100, 1e100, 2**62, 150_000, 1, True)
# Python code gets a lighter scan, and is spared arguments whose tenth power overflows.
SPARING = Effort(40, 1e30, 12, 10_000, 16, False)


class Call(NamedTuple):
    form: Form
    rows: Array


class Ledger:
    """Where answers are kept. The library keeps none; the application writes them to disk."""

    def recall(self, function: Function, call: Call) -> Reply | None:
        """The reply that an earlier attempt at this run had to the same call."""
        return None

    def unused(self) -> Iterator[tuple[str, Call, Reply]]:
        """The earlier attempt's calls that were not recalled, by their function's setting. Only once."""
        yield from ()

    def record(self, function: Function, call: Call, reply: Reply) -> None:
        """A reply has just arrived."""


class Observer:
    """Told of the calls as they are made."""

    def called(self, done: int, expected: int) -> None:
        """Another call is answered."""

    def foresaw(self, seconds: float, calls: int) -> None:
        """The run has no budget, and will take this long."""


class Remembering(Protocol):
    """What the evaluator needs of a model."""

    memory: Memory
    failed_rows: list[Array]

    def inherit(self, call: Call, reply: Reply) -> None: ...


class Evaluator:
    """One run's way to its models. `calls` and `failed` count points in this replicate."""

    def __init__(
        self,
        budget: int | None = None,
        ledger: Ledger | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.budget, self.ledger, self.observer = budget, ledger or Ledger(), observer or Observer()
        self.workers, self.effort, self.is_open = Workers(), FREE, True
        self.paces: dict[str, Pace] = {}
        self.reserved: dict[str, int] = {}  # calls that each function may yet need to be tested
        self.calls = self.failed = self.expected = self.replicate = self.earlier = 0
        self.models: dict[str, Remembering] = {}
        self.can_restart = False  # whether a fit could learn from calls that it did not ask for
        self.is_shared = False  # whether several quantities will each ask for the same points
        self.has_warned = False

    def admit(self, function: Function | None = None, model: Remembering | None = None) -> None:
        """The run will call this function; or if None, code such as a user's proposal or process."""
        self.effort = SPARING
        if function and model:
            self.paces[function.setting], self.models[function.setting] = Pace(), model

    def share(self, workers: Workers) -> Workers:
        """Take the workers if there are functions to call. Returns those left for the blocks."""
        if self.effort is FREE:
            return workers
        # Two threads never run a user's code at once.
        workers = replace(workers, one_at_a_time=True) if workers.remote else Workers()
        if self.paces:
            self.workers, workers = workers, Workers()
        return workers

    def begin(self, replicate: int) -> None:
        """Each replicate has the whole budget, and remembers no answers."""
        self.earlier, self.replicate = self.earlier + self.calls, replicate
        self.calls = self.failed = 0
        for model in self.models.values():
            model.memory, model.failed_rows = Memory(), []

    def known_points(self) -> Array:
        """Rows at which every model remembers its answer."""
        first, *others = [model.memory.points for model in self.models.values()] or [{}]
        rows = [row for key, row in first.items() if all(key in each for each in others)]
        return np.array(rows) if rows else np.empty((0, 0))

    def close(self) -> None:
        """The result is counted, so no function is called again, and no file is held."""
        self.is_open, self.ledger, self.observer = False, Ledger(), Observer()
        self.workers = Workers()

    @property
    def calls_per_point(self) -> int:
        return len(self.paces)

    @property
    def remembers(self) -> bool:
        """Whether there are models that keep their answers, so that a point is paid for once."""
        return self.budget is not None and bool(self.paces)

    @property
    def calls_left(self) -> float:
        return math.inf if self.budget is None else self.budget - self.calls

    @property
    def points_left(self) -> float:
        """How many more points every function can be called at."""
        if self.budget is None or not self.paces:
            return math.inf
        return max(self.calls_left - sum(self.reserved.values()), 0) // len(self.paces)

    def expect(self, points: float) -> None:
        """About this many more points will be asked for."""
        wanted = round(points * self.calls_per_point)
        self.expected = self.earlier + self.calls + int(min(wanted, self.calls_left))

    def require(self, function: Function, points: int) -> None:
        if points > self.calls_left:
            raise OutOfBudget(
                f"budget={self.budget} is too small: {function.label} is needed at {points:,} more "
                f"points, with {self.calls_left:,} calls left. Raise budget."
            )

    def make(self, function: Function, calls: Sequence[Call]) -> list[Reply]:
        """The reply to each call. Raises `OutOfBudget`, before any is made, if they are too many."""
        self.require(function, sum(len(call.rows) for call in calls))
        replies = {}
        for index, call in enumerate(calls):
            if reply := self.ledger.recall(function, call):
                replies[index] = reply
                self._note(function, call, reply)
        if self.budget and len(replies) < len(calls) and self._inherit_the_rest():
            if self.can_restart:
                for index, reply in replies.items():
                    self.models[function.setting].inherit(calls[index], reply)
                raise Restart("The run has left the path of the attempt that it resumes.")
            self.require(
                function, sum(len(c.rows) for k, c in enumerate(calls) if k not in replies)
            )
        for index, reply in self._made(function, calls, replies):
            call, replies[index] = calls[index], reply
            typical = self.paces[function.setting].typical
            # One slow call among quick ones is the machine's doing, unless it is far too slow for that.
            is_slow = reply.seconds / len(call.rows) > SLOW * (
                1 if not 0 < typical < SLOW / 10 else 20
            )
            if self.budget is not None or is_slow or typical > SLOW:
                self.ledger.record(function, call, reply)
            self._note(function, call, reply)
        return [replies[index] for index in range(len(calls))]

    def _inherit_the_rest(self) -> bool:
        """Charge the ledger's unused calls, and let the models remember them. Says if there were any."""
        before = self.calls
        for setting, call, reply in self.ledger.unused():
            self.calls += len(call.rows)
            if setting in self.models:
                self.models[setting].inherit(call, reply)
        return self.calls > before

    def _made(
        self, function: Function, calls: Sequence[Call], known: dict[int, Reply]
    ) -> Iterator[tuple[int, Reply]]:
        """The calls that are not `known`, each as soon as it is answered."""
        missing = [index for index in range(len(calls)) if index not in known]
        if self.workers.executor is None:
            yield from ((index, function.call(*calls[index])) for index in missing)
            return
        seconds = self.paces[function.setting].typical * len(calls[0].rows) if calls else 0
        size = min(_TASK_SECONDS / seconds, len(missing) / self.workers.count) if seconds else 1
        size = size if self.budget is None else 1  # a crash would lose the rest of its group
        groups = np.array_split(missing, math.ceil(len(missing) / max(size, 1))) if missing else []
        while groups:
            tasks, again = [[calls[index] for index in group] for group in groups], []
            for k, replies in self.workers.as_answered(function, _call_each, tasks):
                if replies is not None:
                    yield from zip(groups[k].tolist(), replies, strict=True)
                elif len(groups[k]) == 1:
                    yield int(groups[k][0]), Reply(error="crashed the process that ran it")
                else:  # any of them may have been made, and any may be the one that crashed
                    self.calls += sum(len(call.rows) for call in tasks[k])
                    again += np.split(groups[k], len(groups[k]))
            self.require(function, sum(len(calls[group[0]].rows) for group in again))
            groups = again

    def _note(self, function: Function, call: Call, reply: Reply) -> None:
        self.calls += len(call.rows)
        self.paces[function.setting].add(len(call.rows), reply)
        done = self.earlier + self.calls
        self.observer.called(done, max(self.expected, done))
        if self.budget is None and not self.has_warned:
            each = sum(pace.least for pace in self.paces.values()) / len(self.paces)
            seconds = each * (self.expected - done) / self.workers.count
            if seconds > _LONG_RUN:
                self.has_warned = True
                self.observer.foresaw(seconds, self.expected)


def _call_each(function: Function, calls: list[Call]) -> list[Reply]:
    return [function.call(*call) for call in calls]
