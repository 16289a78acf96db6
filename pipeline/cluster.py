"""Chooses who does the work: this process's threads, other processes, or a Dask cluster."""

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError

from pipeline.config import Options
from samplers import Refusal
from samplers.basics.errors import shorten
from samplers.model.workers import Workers, all_cores, local_workers

_PATIENCE = 4  # seconds to wait for a scheduler, and again for its first worker


@contextlib.contextmanager
def workers_for(options: Options) -> Iterator[Workers]:
    if options.dask:
        with _dask(options.dask) as workers:
            yield workers
        return
    count = options.workers or all_cores()
    try:
        with local_workers(count, processes=options.processes) as workers:
            yield workers
    except BrokenExecutor as error:
        raise Refusal("A worker process died. Run with processes=false to see why.") from error


@contextlib.contextmanager
def _dask(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError as error:
        raise Refusal(
            f'dask={address} needs an extra. Install it with: pip install ".[dask]"'
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise Refusal(
            f"dask={address} does not answer. Give a running scheduler's address, such as "
            "tcp://127.0.0.1:8786, or set dask=null."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError as error:
            raise Refusal(
                f"dask={address} has no workers. Start some: dask worker {address}"
            ) from error
        threads = sum(client.nthreads().values())
        try:
            yield Workers(client.get_executor(pure=False), threads, remote=True)
        except (CancelledError, distributed.KilledWorker, ImportError) as error:
            raise Refusal(
                f"dask={address} could not do the work: {shorten(repr(error), 200)}. Check that "
                "the cluster is up, and that its workers have proposal-lab installed."
            ) from error
