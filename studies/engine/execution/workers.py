"""Where blocks run: in this process, in local worker processes, or on a Dask cluster."""

import itertools
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from smartsim.errors import InputError, as_python, collect_notices, keyword, spelt_as
from smartsim.options.common import JOBS
from studies.engine.execution.replicates import MAX_NOTICES, Replicates, Work, reason

Pending = Sequence[tuple[int, Work, range]]
"""The blocks to run: for each, the index of its series, its work and the numbers of its trials."""

Finished = Generator[tuple[int, int, Replicates], None, None]
"""The index, first trial and results of each block as it finishes. Closing it cancels the rest."""

_WORTH_WORKERS = 6_000_000
"""Fewer people than this are simulated sooner than worker processes can start."""

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def workers(
    work: Sequence[Work], reps: int, jobs: int | None, scheduler: str | None
) -> Iterator[Callable[[Pending], Finished]]:
    """Yield a function that runs blocks of the work, which has up to ``reps`` trials of each."""
    jobs = JOBS.check(jobs)
    if scheduler is None:
        large = reps * sum(x.cost for x in work) > _WORTH_WORKERS
        yield partial(_on_this_machine, jobs or (-1 if large else 1))
        return
    with _connect(scheduler) as client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
            client.submit(partial(run_block, work[0], range(1, 2)), pure=False).result()
        except Exception as error:
            raise InputError(
                f"The cluster at {scheduler} cannot run the study. It needs workers ('dask worker "
                f"{scheduler}'), and they and the scheduler must be able to import smartsim and "
                f"any module that holds your functions. {reason(error).splitlines()[0]}"
            ) from error
        yield partial(_on_cluster, client, scheduler)


def run_block(work: Work, numbers: range) -> Replicates:
    """Run some trials on one thread, and keep their notices with their results.

    Messages name Python's keywords, as in a worker, so that no result depends on where it ran.
    """
    _keep_freed_memory()
    with _threads().limit(limits=1), spelt_as(as_python), collect_notices() as notices:
        block = work.run(numbers)
    return replace(block, notices=list(dict.fromkeys([*block.notices, *notices]))[:MAX_NOTICES])


def _on_this_machine(jobs: int, pending: Pending) -> Finished:
    calls = (joblib.delayed(_numbered)(*block) for block in pending)
    finished = joblib.Parallel(
        jobs, return_as="generator_unordered", initializer=_end_with, initargs=(os.getpid(),)
    )(calls)
    try:
        for block in finished:  # noqa: UP028, as "yield from" would close it before the filter.
            yield block
    except BrokenExecutor as error:
        raise OSError(f"A worker process stopped. {str(error).splitlines()[0]}") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns of the cancelled blocks.
            finished.close()


def _on_cluster(client: Any, address: str, pending: Pending) -> Finished:
    """Keep a few blocks queued for each thread, however many threads come and go.

    This does without joblib, which runs the work at home if the cluster has just one thread, and
    waits for ever for a block that the cluster gives up.
    """
    from distributed import KilledWorker, as_completed

    # In a partial, since Dask would take the arguments apart in search of its own collections.
    calls = (partial(_numbered, *block) for block in pending)
    running = as_completed(loop=client.loop)

    def send(count: int) -> None:
        running.update([client.submit(x, pure=False) for x in itertools.islice(calls, count)])

    try:
        send(4)
        for future in running:
            block = future.result()
            send(max(4 * sum(client.nthreads().values()) - running.count(), 1))
            yield block
    except KilledWorker as error:
        raise OSError(
            f"One block killed several of the workers at {address} in turn. Give them more memory"
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise OSError(f"The Dask scheduler at {address} was lost. Start it again") from error


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{keyword('scheduler')} needs Dask. Install smartsim with the extra dask, or run "
            "pip install 'dask[distributed]'.",
            option="scheduler",
        ) from None
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with 'dask scheduler', "
            "and give the address that it prints.",
            option="scheduler",
        ) from None


def _end_with(parent: int) -> None:
    """End a local worker when its study is killed. joblib would leave it idle for five minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _numbered(index: int, work: Work, numbers: range) -> tuple[int, int, Replicates]:
    return index, numbers.start, run_block(work, numbers)


@cache
def _threads() -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds, so each process does it once."""
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing every batch's arrays back to the system, a third of a study's time.

    It keeps up to twice the largest block that has been freed, if that was under 32 MiB: see
    M_MMAP_THRESHOLD in mallopt(3). The next blocks then come from the heap that it keeps, where
    NumPy asks Linux for huge pages. None is touched, so elsewhere this costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)
    _ = [np.empty(25 * 2**20, dtype=np.uint8) for _ in range(2)]
