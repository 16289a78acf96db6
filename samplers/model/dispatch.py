"""Makes a function's calls, here or on workers, and turns a worker's death into a failed call."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from samplers.model.function import Call, Function, Reply, timed_out
from samplers.model.pace import Pace
from samplers.model.processes import Crash, dying_after
from samplers.model.scratch import Scratch, Written, watching_writes
from samplers.model.workers import Workers

_TASK_SECONDS = 0.01  # quick calls go to a worker in groups this long, to pay for the trip


@dataclass
class Dispatcher:
    """With a `timeout`, a Python function needs workers that are processes: only those can be ended."""

    workers: Workers = field(default_factory=Workers)
    timeout: float | None = None  # seconds for each point
    warn: Callable[[str], None] = print
    scratch: Scratch = field(default_factory=Scratch)

    def at_once(self, function: Function) -> int:
        """How many of its calls run side by side. Two threads never run a user's Python at once."""
        is_shared = function.is_external or (self.workers.remote and not self.scratch.clash)
        return self.workers.count if is_shared else 1

    def replies(
        self, function: Function, calls: Sequence[Call], pace: Pace, may_group: bool
    ) -> Iterator[tuple[int, Reply | None]]:
        """Each call's index with its reply, as soon as that arrives.

        A crash loses the replies of its whole group, and any of them may be the cause. Those are None.
        """
        if self.workers.executor is None or not (self.workers.remote or function.is_external):
            yield from ((k, function.call(*each, self.timeout)) for k, each in enumerate(calls))
            return
        waiting = np.arange(len(calls))
        while len(waiting):
            is_early = not function.is_external and self.scratch.is_early
            now, waiting = np.split(waiting, [1 if is_early else len(waiting)])
            seconds = pace.typical * len(calls[0].rows) * may_group
            size = min(_TASK_SECONDS / seconds, len(now) / self.workers.count) if seconds else 1
            groups = np.array_split(now, math.ceil(len(now) / max(size, 1)))
            tasks = [[calls[k] for k in group] for group in groups]
            for index, replies in self._answers(function, tasks):
                yield from zip(groups[index].tolist(), replies, strict=True)

    def _answers(
        self, function: Function, tasks: list[list[Call]]
    ) -> Iterator[tuple[int, Sequence[Reply | None]]]:
        job, is_python = partial(_call_each, timeout=self.timeout), not function.is_external
        is_alone = self.at_once(function) == 1
        for index, answer in self.workers.as_answered(function, job, tasks, is_python, is_alone):
            if isinstance(answer, Crash):
                yield index, self._lost(tasks[index], answer.seconds)
                continue
            if self.scratch.add(answer[1]):
                self.warn(
                    f"{function.label} writes {self.scratch.clash} in more than one worker, which would "
                    "mix their answers. Its further calls are made one at a time. Give each call a folder "
                    "of its own, as estimand.program does."
                )
            yield index, answer[0]

    def _lost(self, task: list[Call], seconds: float) -> Sequence[Reply | None]:
        if len(task) > 1:
            return [None] * len(task)
        if self.timeout and seconds >= self.timeout * len(task[0].rows):
            return [Reply(error=timed_out(self.timeout), seconds=seconds)]
        return [Reply(error="crashed the process that ran it", seconds=seconds)]


def _call_each(
    function: Function, calls: list[Call], timeout: float | None
) -> tuple[list[Reply], Written | None]:
    """On a worker."""
    if function.is_external:
        return [function.call(*each, timeout) for each in calls], None
    replies = []
    with watching_writes() as written:
        for form, rows in calls:
            with dying_after(timeout * len(rows)) if timeout else contextlib.nullcontext():
                replies.append(function.call(form, rows))
    return replies, written
