"""Running a study: which blocks are needed, where they run, and what the user is told."""

import math
from collections.abc import Sequence
from functools import partial
from os import PathLike

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import keyword, notify
from smartsim.text import FilePath
from studies.engine.build_tasks import settings_of, tasks_of
from studies.engine.execution.replicates import MAX_NOTICES, Replicates
from studies.engine.execution.rounds import Progress, Rounds, RunOptions, started
from studies.engine.preflight import preflight
from studies.engine.results.cells import Cell
from studies.engine.results.run import Run
from studies.engine.saving.migration import check_same_numbers
from studies.engine.saving.store import STUDY, RunDescription
from studies.engine.study import Study
from studies.engine.study_file import load_study
from studies.engine.user_code.scenarios import CustomScenario

_FIRST_ROUND = 100
_CONTROLLED = ("power", "best_kept", "limits_coverage", "pairs_coverage")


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
    checks.instance(study, "study", Study | str | PathLike, "a Study(...), or a study file")
    if not isinstance(study, Study):
        study = load_study(study)
    tasks = tasks_of(study)
    cells, settings = [task.cell for task in tasks], settings_of(study)
    for task in tasks:
        if task.cell.n == max(study.sizes(task.scenario)):
            preflight(task, check_generator=isinstance(task.scenario, CustomScenario))
    sizes = [study.sizes(scenario) for scenario in study.scenarios]
    extent = {"n": sizes, "reps": study.most_reps, "target_mcse": study.target_mcse}
    description = RunDescription(STUDY, settings, extent, cells, partial(check_same_numbers, tasks))
    options = RunOptions(jobs, scheduler, out, overwrite, extend, progress)
    with started(tasks, description, options) as rounds:
        replicates = _run_rounds(study, cells, rounds)
        _report(cells, replicates)
        run = Run(settings, list(zip(cells, replicates, strict=True)))
        if rounds.store:
            rounds.store.finish(run.files(), [len(results) for results in replicates])
    return run


def _run_rounds(study: Study, cells: Sequence[Cell], rounds: Rounds) -> list[Replicates]:
    target, most = study.target_mcse, study.most_reps
    reps = [min(_whole_blocks(_FIRST_ROUND, cell), most) if target else most for cell in cells]
    while True:
        replicates = rounds.run(dict(enumerate(reps)))
        if target is None:
            return replicates
        needed = [_needed(*pair, target) for pair in zip(cells, replicates, strict=True)]
        # At most doubling keeps an early, rough share from asking for far too many.
        more = [
            r if need <= r else min(_whole_blocks(min(need, 2 * r), cell), most)
            for cell, r, need in zip(cells, reps, needed, strict=True)
        ]
        if more == reps:
            if short := sum(need > r for need, r in zip(needed, reps, strict=True)):
                notify(
                    f"At {short} of the sizes, {most:,} trials did not reach "
                    f"{keyword('target_mcse')} = {target:g}. Raise {keyword('reps')}."
                )
            return replicates
        reps = more


def _whole_blocks(reps: float, cell: Cell) -> int:
    return math.ceil(reps / cell.block) * cell.block


def _needed(cell: Cell, replicates: Replicates, target: float) -> float:
    """Return the number of trials R at which every share has a Monte Carlo error of ``target``.

    R = p̃(1 − p̃) / target², scaled up for trials that failed. p̃ = (successes + 2) / (trials + 4),
    the Agresti–Coull estimate, so that an early share of 0% or 100% does not end the study.
    """
    shares = []
    for e in range(len(cell.estimators)):
        row = cell.selection(replicates, e)
        shares += [(row[name], row["reps"]) for name in _CONTROLLED if name in row]
        shares += [(row["rejection"], row["reps"]) for row in cell.rejections(replicates, e)]
        shares += [(row["coverage"], row["analysed"]) for row in cell.estimation(replicates, e)]
    share, count = np.array([pair for pair in shares if not math.isnan(pair[0])]).T
    shifted = (share * count + 2) / (count + 4)
    return float(np.max(shifted * (1 - shifted) / count)) * len(replicates) / target**2


def _report(cells: Sequence[Cell], replicates: Sequence[Replicates]) -> None:
    """Pass on the workers' notices once each, and say where every trial failed."""
    notices = list(dict.fromkeys(notice for results in replicates for notice in results.notices))
    for notice in notices[:MAX_NOTICES]:
        notify(f"In some trials: {notice}")
    if len(notices) > MAX_NOTICES:
        notify(f"The trials gave more notices than these {MAX_NOTICES}.")
    for cell, results in zip(cells, replicates, strict=True):
        for e, name in enumerate(cell.estimators):
            if not results.failure[e].all():
                whole = ~np.isnan(results["estimate"][e]).any(axis=1)
                _check_scale(cell, name, results["estimate"][e, whole], results["se"][e, whole])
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
