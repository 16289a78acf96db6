"""Spreads work over an executor and hands the answers back in order."""

import contextlib
import functools
import itertools
import operator
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from samplers.core.errors import Refusal
from samplers.model.processes import Crash, Processes

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S")

_TASKS_PER_WORKER = 2  # one running and one waiting: no worker idles, and memory stays flat
_SMALL_PARCEL = 50_000  # bytes, which cost less to send with every task than to ask about
_MOST_UNPACKED = 4  # a cluster's workers outlive a run
_TURNS = threading.Lock()
_UNPACKED: dict[str, Any] = {}  # on a worker


@contextlib.contextmanager
def steady_numerics() -> Iterator[None]:
    """One BLAS thread, for the same bits everywhere, and no warnings: log(0) is an answer here."""
    with np.errstate(all="ignore"), _libraries().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _libraries() -> ThreadpoolController:
    # Freeing one large array raises the size at which the C allocator hands memory back to the
    # system. Below it, every block's arrays would have to be faulted in afresh.
    np.empty(2**21 + 2**20)
    return ThreadpoolController()


@dataclass(frozen=True)
class Workers:
    """With no executor, the caller does the work. `remote` workers share no memory with it."""

    executor: Executor | None = None
    count: int = 1
    remote: bool = False
    one_at_a_time: bool = False  # whether threads of one remote process must take turns
    host: Callable[..., Any] = operator.call  # runs a model's task, on a remote worker
    parcels: dict[int, tuple[Any, str, bytes]] = field(default_factory=dict, compare=False)

    def map(
        self, job: Callable[[T], R], items: Iterable[T], batch: int = 1
    ) -> Generator[R, None, None]:
        """`job(item)` for each item. An error surfaces at its own turn, as it would in a loop."""
        if self.executor is None:
            yield from map(job, items)
            return
        work: Any = functools.partial(_run_batch, job)
        if self.remote:
            work = functools.partial(_run_remotely, _by_value(job), self.one_at_a_time)
        remaining = iter(items)
        batches = iter(lambda: list(itertools.islice(remaining, batch)), [])
        tasks = (self.executor.submit(work, each) for each in batches)
        flying: deque[Future[Any]] = deque(itertools.islice(tasks, _TASKS_PER_WORKER * self.count))
        try:
            while flying:
                returned = flying.popleft().result()
                answers, error = pickle.loads(returned) if self.remote else returned
                flying.extend(itertools.islice(tasks, 1))
                yield from answers
                if error:
                    raise error
        finally:
            for task in flying:
                task.cancel()

    def as_answered(
        self,
        shared: S,
        job: Callable[[S, T], R],
        items: Sequence[T],
        is_python: bool,
        is_alone: bool,
    ) -> Iterator[tuple[int, R | Crash]]:
        """`job(shared, item)` with each item's index, as soon as it is done. With `is_alone`, one at a time.

        `shared` may be large, so it travels only to a worker that says it does not have it. The threads of
        one worker take turns if it `is_python`.
        """
        assert self.executor is not None
        if self.remote and id(shared) not in self.parcels:
            self.parcels[id(shared)] = (shared, uuid.uuid4().hex, _by_value(shared))
        _, key, parcel = self.parcels.get(id(shared), (shared, "", b""))
        executor, waiting = self.executor, deque(range(len(items)))
        flying: dict[Future[Any], int] = {}

        def send(index: int, parcel: bytes | None) -> None:
            there: Any = functools.partial(self.host, _run_with, key, parcel, is_python, job)
            work = there if self.remote else functools.partial(job, shared)
            flying[executor.submit(work, items[index])] = index

        try:
            while waiting or flying:
                while waiting and len(flying) < (1 if is_alone else _TASKS_PER_WORKER * self.count):
                    send(waiting.popleft(), parcel if len(parcel) < _SMALL_PARCEL else None)
                for task in wait(flying, return_when=FIRST_COMPLETED).done:
                    index = flying.pop(task)
                    if isinstance(error := task.exception(), BrokenExecutor):
                        yield index, error if isinstance(error, Crash) else Crash()
                    elif (answer := task.result()) is None:
                        send(index, parcel)
                    else:
                        yield index, answer
        finally:
            for task in flying:
                task.cancel()


@contextlib.contextmanager
def local_workers(count: int, *, processes: bool = False) -> Iterator[Workers]:
    """Threads, or processes on request."""
    if count == 1 and not processes:
        yield Workers()
        return
    executor = Processes(count) if processes else ThreadPoolExecutor(count)
    try:
        yield Workers(executor, count, remote=processes)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def _by_value(job: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except (TypeError, pickle.PicklingError) as error:
        raise Refusal(
            f"The model cannot be sent to other processes: {error}. Open such resources inside "
            "the function, or run without processes and dask."
        ) from error


def _run_remotely(job: bytes, one_at_a_time: bool, items: list[Any]) -> bytes:
    _libraries().limit(limits=1, user_api="blas")  # for good: its other threads may be at work too
    with _TURNS if one_at_a_time else contextlib.nullcontext():
        return _by_value(_run_batch(pickle.loads(job), items))


def _run_with(
    key: str, parcel: bytes | None, takes_turns: bool, job: Callable[[Any, T], R], item: T
) -> R | None:
    with _TURNS:
        if key not in _UNPACKED:
            if parcel is None:
                return None
            if len(_UNPACKED) >= _MOST_UNPACKED:
                del _UNPACKED[next(iter(_UNPACKED))]
            _libraries().limit(limits=1, user_api="blas")
            _UNPACKED[key] = pickle.loads(parcel)
        shared = _UNPACKED[key]
    with _TURNS if takes_turns else contextlib.nullcontext(), np.errstate(all="ignore"):
        return job(shared, item)


def _run_batch(job: Callable[[T], R], items: list[T]) -> tuple[list[R], Refusal | None]:
    answers = []
    try:
        with np.errstate(all="ignore"):  # a new thread does not inherit this
            for item in items:
                answers.append(job(item))
    except Refusal as error:
        return answers, error
    return answers, None
