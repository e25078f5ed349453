"""Running a study: which blocks are needed, where they run, and what the user is told."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from smartsim import checks
from smartsim.errors import InputError, keyword, notify
from smartsim.text import FilePath
from studies.engine.build_tasks import settings_of, tasks_of
from studies.engine.execution.replicates import Replicates
from studies.engine.execution.rounds import Progress, Rounds, RunOptions, started
from studies.engine.preflight import preflight
from studies.engine.results.cells import Cell
from studies.engine.results.notices import report
from studies.engine.results.run import Run
from studies.engine.results.summaries import EstimatorResults, gathered
from studies.engine.saving.migration import changed_estimates, check_same_numbers
from studies.engine.saving.opening import RunDescription
from studies.engine.saving.store import STUDY
from studies.engine.shards import Shard, checked_shard, shard_blocks
from studies.engine.study import Study
from studies.engine.study_file import load_study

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
    shard: tuple[int, int] | None = None,
    progress: Progress | None = None,
) -> Any:
    """Run a study, and return its :class:`Run`. No argument but the study changes a result.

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
        Add to the run in ``out``: trials, sizes, scenarios, estimators, tests, rules or measures.
        Only what is new is run.
    shard
        Run only one part of the study, such as ``(3, 50)`` for the third of 50, and return a note
        of it in place of the results. Give each its own ``out``, and then use :func:`merge_runs`.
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
    if shard is not None:
        shard = checked_shard(shard, study, out, extend)
    tasks = tasks_of(study)
    cells, settings = [task.cell for task in tasks], settings_of(study)
    for task in tasks:
        if task.cell.n == max(study.sizes(task.scenario)):
            preflight(task)
    sizes = [study.sizes(scenario) for scenario in study.scenarios]
    extent = {"n": sizes, "reps": study.most_reps, "target_mcse": study.target_mcse}
    if shard:
        extent["shard"] = shard
    check = partial(check_same_numbers, changed_estimates, tasks)
    description = RunDescription(STUDY, settings, extent, cells, check)
    options = RunOptions(jobs, scheduler, out, overwrite, extend, progress)
    with started(
        tasks, description, options, lambda c, block: tasks[c].remainder(block, extend=extend)
    ) as rounds:
        if shard and out:
            return _run_shard(rounds, study.most_reps, shard, Path(out))
        blocks, results = _run_rounds(study, cells, rounds)
        run = Run(settings, list(chain(*results)))
        report(chain(*results), chain(*blocks))
        if rounds.store:
            rounds.store.finish(run.files(), [len(some[0].found) for some in results])
    return run


def _run_shard(rounds: Rounds, reps: int, shard: tuple[int, int], out: Path) -> Shard:
    blocks = shard_blocks(rounds.series, reps, *shard)
    if not blocks:
        total = sum(len(series.blocks(reps)) for series in rounds.series)
        notify(f"The study has only {total} blocks of trials, so later shards have none to run.")
    rounds.complete(blocks)
    return Shard(*shard, sum(len(numbers) for _, numbers in blocks), out)


def _run_rounds(
    study: Study, cells: Sequence[Cell], rounds: Rounds
) -> tuple[list[list[Replicates]], list[list[EstimatorResults]]]:
    """Return each cell's blocks, and its estimators' results, once it has enough trials."""
    target, most = study.target_mcse, study.most_reps
    reps = [min(_whole_blocks(_FIRST_ROUND, cell), most) if target else most for cell in cells]
    while True:
        blocks = rounds.blocks(dict(enumerate(reps)))
        results = list(map(gathered, cells, blocks, reps))
        if target is None:
            return blocks, results
        needed = [_needed(some, target) for some in results]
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
            return blocks, results
        reps = more


def _whole_blocks(reps: float, cell: Cell) -> int:
    return math.ceil(reps / cell.block) * cell.block


def _needed(results: Sequence[EstimatorResults], target: float) -> float:
    """Return the number of trials R at which every share has a Monte Carlo error of ``target``.

    R = p̃(1 − p̃) / target², scaled up for trials that failed. p̃ = (successes + 2) / (trials + 4),
    the Agresti–Coull estimate, so that an early share of 0% or 100% does not end the study.
    """
    shares = []
    for each in results:
        row = each.selection()
        shares += [(row[name], row["reps"]) for name in _CONTROLLED if name in row]
        shares += [(row["rejection"], row["reps"]) for row in each.rejections()]
        estimates = [row for row in each.estimation() if row["regime"] not in each.cell.contrasts]
        shares += [(row["coverage"], row["analysed"]) for row in estimates]
    if not (shares := [pair for pair in shares if not math.isnan(pair[0])]):
        raise InputError(
            f"{keyword('target_mcse')} is for shares such as power and coverage, and no estimator "
            f"gives one. Give {keyword('reps')} in its place.",
            option="target_mcse",
        )
    share, count = np.array(shares).T
    shifted = (share * count + 2) / (count + 4)
    return float(np.max(shifted * (1 - shifted) / count)) * len(results[0].found) / target**2
