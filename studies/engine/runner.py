"""Running a study: which blocks are needed, where they run, and what the user is told."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import notify
from smartsim.text import FilePath
from studies.engine.block import MAX_NOTICES, Task, probe
from studies.engine.measures import Outcomes, join
from studies.engine.results import Cell, Run
from studies.engine.store import Store, open_run, resumable
from studies.engine.study import Study, cells_of, settings_of
from studies.engine.study_file import load_study
from studies.engine.workers import blocks_from_workers, cluster, default_jobs

Progress = Callable[[int, int], object]

_FIRST_ROUND = 100


def run_study(
    study: Study | FilePath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    extend: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a study. No argument but the study itself changes a result.

    Parameters
    ----------
    study
        A :class:`Study`, or a study file.
    jobs
        Worker processes. By default one for each core, unless the study is too small to gain.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    out
        A folder in which to save blocks as they finish. The same call resumes from them.
    overwrite
        Discard a run in ``out`` that has different settings.
    extend
        Add trials or sizes to the run in ``out``.
    progress
        Called with the trials done and the trials planned, after each block. To stop, raise.

    Examples
    --------
    >>> run = run_study(Study("design1", n=[100, 200], reps=50))
    >>> run.summary[["n", "estimator", "reps", "failed"]]
         n estimator  reps  failed
    0  100      aipw    50       0
    1  200      aipw    50       0
    """
    if not isinstance(study, Study):
        study = load_study(study)
    if jobs is not None:
        jobs = checks.count(jobs, "jobs", 1, 1024)
    pairs = cells_of(study)
    cells = [cell for _, cell in pairs]
    tasks = [
        Task(s, cell.n, study.analyses(s), study.seed, study.alpha, study.lower_is_better)
        for s, cell in pairs
    ]
    for (scenario, cell), task in zip(pairs, tasks, strict=True):
        if cell.n == max(study.sizes(scenario)):
            probe(task)
    settings = settings_of(study)
    with cluster(scheduler, tasks), resumable(out):
        store = None
        if out is not None:
            sizes = [study.sizes(scenario) for scenario in study.scenarios]
            extent = {"n": sizes, "reps": study.most_reps, "target_mcse": study.target_mcse}
            store = open_run(out, settings, extent, cells, overwrite=overwrite, extend=extend)
        workers = -1 if scheduler else jobs or default_jobs(tasks, study.most_reps)
        outcomes = _run_rounds(study, cells, tasks, workers, store, progress)
        _report(cells, outcomes)
        run = Run(settings, list(zip(cells, outcomes, strict=True)))
        if store:
            store.finish(run, [len(results) for results in outcomes])
    return run


def _run_rounds(
    study: Study,
    cells: Sequence[Cell],
    tasks: Sequence[Task],
    jobs: int,
    store: Store | None,
    progress: Progress | None,
) -> list[Outcomes]:
    """Run whole rounds, so that where a study stops never depends on which worker was quickest."""
    target, most = study.target_mcse, study.most_reps
    reps = [min(_whole_blocks(_FIRST_ROUND, cell), most) if target else most for cell in cells]
    blocks: list[dict[int, Outcomes]] = [{} for _ in cells]
    while True:
        pending = []
        for c, cell in enumerate(cells):
            for first in range(1, reps[c] + 1, cell.block):
                numbers = range(first, min(first + cell.block, reps[c] + 1))
                block = blocks[c].get(first) or (store.read(cell, first) if store else None)
                if block and len(block) >= len(numbers):
                    blocks[c][first] = block
                else:
                    pending.append((c, numbers))
        done = sum(reps) - sum(len(numbers) for _, numbers in pending)
        if progress:
            progress(done, sum(reps))
        with blocks_from_workers(tasks, pending, jobs) as finished:
            for c, first, block in finished:
                if store:
                    store.write(cells[c], first, block)
                blocks[c][first], done = block, done + len(block)
                if progress:
                    progress(done, sum(reps))
        outcomes = [join([b[i] for i in sorted(b)], r) for b, r in zip(blocks, reps, strict=True)]
        if target is None:
            return outcomes
        needed = [_needed(*pair, target) for pair in zip(cells, outcomes, strict=True)]
        # At most doubling keeps an early, rough share from asking for far too many.
        more = [
            r if need <= r else min(_whole_blocks(min(need, 2 * r), cell), most)
            for cell, r, need in zip(cells, reps, needed, strict=True)
        ]
        if more == reps:
            if short := sum(need > r for need, r in zip(needed, reps, strict=True)):
                notify(
                    f"At {short} of the sizes, {most:,} trials did not reach target_mcse = "
                    f"{target:g}. Raise reps."
                )
            return outcomes
        reps = more


def _whole_blocks(reps: float, cell: Cell) -> int:
    return math.ceil(reps / cell.block) * cell.block


def _needed(cell: Cell, outcomes: Outcomes, target: float) -> float:
    """The trials that bring every share to the target. Agresti and Coull's shift distrusts 0%."""
    shares = []
    for e in range(len(cell.estimators)):
        row = cell.selection(outcomes, e)
        shares += [(row[name], row["reps"]) for name in ("power", "best_kept")]
        shares += [(row["coverage"], row["analysed"]) for row in cell.estimation(outcomes, e)]
    share, count = np.array([pair for pair in shares if not math.isnan(pair[0])]).T
    shifted = (share * count + 2) / (count + 4)
    return float(np.max(shifted * (1 - shifted) / count)) * len(outcomes) / target**2


def _report(cells: Sequence[Cell], outcomes: Sequence[Outcomes]) -> None:
    """Pass on the workers' notices once each, and say where every trial failed."""
    notices = list(dict.fromkeys(notice for results in outcomes for notice in results.notices))
    for notice in notices[:MAX_NOTICES]:
        notify(f"In some trials: {notice}")
    if len(notices) > MAX_NOTICES:
        notify(f"The trials gave more notices than these {MAX_NOTICES}.")
    for cell, results in zip(cells, outcomes, strict=True):
        for e, name in enumerate(cell.estimators):
            analysed = results.failure[e] == 0
            if analysed.any():
                _check_scale(cell, name, results.estimate[e, analysed], results.se[e, analysed])
                continue
            why = results.reasons[int(np.bincount(results.failure[e]).argmax())]
            notify(f"With {name}, every trial of {cell.label} at n = {cell.n} failed. {why}")


def _check_scale(cell: Cell, name: str, estimate: Array, se: Array) -> None:
    """Catch an estimator function that returns the covariance where n times it is due."""
    if len(se) >= 10 and np.mean(se**2) * max(cell.n / 3, 10) < estimate.var(axis=0).mean():
        notify(
            f"The standard errors of {name} are far below the spread of its estimates. "
            "The cov that a function returns must be n times the covariance of its estimates."
        )
