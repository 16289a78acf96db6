"""Spreads work over an executor and hands the answers back in order."""

import contextlib
import functools
import itertools
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from samplers.basics.errors import Refusal

T = TypeVar("T")
R = TypeVar("R")

_TASKS_PER_WORKER = 2  # one running and one waiting: no worker idles, and memory stays flat
_TURNS = threading.Lock()


def all_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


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


@contextlib.contextmanager
def local_workers(count: int, *, costly: bool, processes: bool = False) -> Iterator[Workers]:
    """Threads, or processes on request. A user's Python code is never run by two threads."""
    if count == 1 or (costly and not processes):
        yield Workers()
        return
    executor = (
        ProcessPoolExecutor(
            count, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL)
        )
        if processes
        else ThreadPoolExecutor(count)
    )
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


def _run_batch(job: Callable[[T], R], items: list[T]) -> tuple[list[R], Refusal | None]:
    answers = []
    try:
        with np.errstate(all="ignore"):  # a new thread does not inherit this
            for item in items:
                answers.append(job(item))
    except Refusal as error:
        return answers, error
    return answers, None
