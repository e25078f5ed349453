"""Where blocks run: in this process, in local worker processes, or on a Dask cluster."""

import os
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial

import joblib

from estimators.fitting.estimator import Estimator
from smartsim.errors import InputError
from studies.engine.block import Task, run_block
from studies.engine.measures import Outcomes
from studies.engine.plugins import CustomScenario, reason

_WORTH_WORKERS = 6_000_000
"""Fewer people than this are simulated sooner than worker processes can start."""

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


def default_jobs(tasks: Sequence[Task], reps: int) -> int:
    """Return joblib's ``n_jobs``: every core, or 1 for a small study."""

    def cost(task: Task) -> int:
        """In people. Each call of a user's function costs about as much as some thousands."""
        calls = sum(not isinstance(x, Estimator) for x in task.analyses.values())
        calls += isinstance(task.scenario, CustomScenario)
        return task.n * len(task.analyses) + 5000 * calls

    return -1 if reps * sum(map(cost, tasks)) > _WORTH_WORKERS else 1


@contextmanager
def blocks_from_workers(
    tasks: Sequence[Task], pending: Sequence[tuple[int, range]], jobs: int
) -> Iterator[Iterator[tuple[int, int, Outcomes]]]:
    """Yield (task's index, first trial, block) as they finish. Cancel the rest on the way out."""
    if not pending:
        yield iter(())
        return
    # Dask would scatter a large argument to one worker, and lose it with that worker.
    calls = (joblib.delayed(partial(_numbered, c, tasks[c], numbers))() for c, numbers in pending)
    finished = joblib.Parallel(
        jobs,
        return_as="generator_unordered",
        initializer=_end_with,
        initargs=(os.getpid(),),
    )(calls)
    try:
        yield finished
    except BrokenExecutor as error:
        raise OSError(f"A worker process stopped. {str(error).splitlines()[0]}") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns of the cancelled blocks.
            finished.close()


@contextmanager
def cluster(scheduler: str | None, tasks: Sequence[Task]) -> Iterator[None]:
    """Send joblib's work to a Dask scheduler, if there is one, after a trial run there."""
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install smartsim with the extra dask, or run "
            "pip install 'dask[distributed]'."
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with 'dask scheduler', "
            "and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
            # joblib would wait for ever for a task that the cluster cannot unpickle.
            client.submit(partial(_numbered, 0, tasks[0], range(1, 2)), pure=False).result()
        except Exception as error:
            raise InputError(
                f"The cluster at {scheduler} cannot run the study. It needs workers ('dask worker "
                f"{scheduler}'), and they and the scheduler must be able to import smartsim and "
                f"any module that holds your functions. {reason(error).splitlines()[0]}"
            ) from error
        with joblib.parallel_config(backend="dask", client=client):
            yield


def _end_with(parent: int) -> None:
    """End a local worker when its study is killed. joblib would leave it idle for five minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _numbered(index: int, task: Task, numbers: range) -> tuple[int, int, Outcomes]:
    return index, numbers.start, run_block(task, numbers)
