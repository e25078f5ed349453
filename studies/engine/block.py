"""The work of one worker: simulate a block of trials, and analyse each with every estimator."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from estimators import inference
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.selection import deficits, membership
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, collect_notices
from smartsim.generators.scenarios import Scenario
from smartsim.mcb.covariance import checked_cov
from smartsim.tree.trials import Trials
from studies.engine.measures import Outcomes
from studies.engine.plugins import as_frame, reason
from studies.engine.streams import Streams, seeded_by, stream_key
from studies.truth import scenario_label

BATCH_CELLS = 120_000
"""People times regimes in one batch, which keeps its arrays in the processor's cache."""

MAX_NOTICES = 10
EMPTY_PATH = "Nobody took a path that some regime needs, so that regime is not estimable."
NO_LOG_ODDS = "Some regime has no log odds: it needs an empty path, or its outcomes are all alike."
_PROBES = 100


@dataclass(frozen=True)
class Task:
    """All that a worker needs for the trials of one scenario at one size."""

    scenario: Scenario
    n: int
    analyses: Mapping[str, Estimator | Callable[..., Any]]
    seed: int
    alpha: float
    lower_is_better: bool

    def generate(self, numbers: range) -> Trials:
        key = stream_key(self.seed, self.scenario, self.n)
        return self.scenario.generate(self.n, Streams(key, numbers))


@dataclass(frozen=True)
class _Estimates:
    """One estimator's fits of a batch."""

    theta: Array
    vcov: Array
    failures: Sequence[str]
    half_width: Array
    deficits: Array


def _reduced(task: Task, result: Fit, failures: Sequence[str]) -> _Estimates:
    lower, upper = inference.regimes(result).limits(task.alpha)
    behind = deficits(result, task.lower_is_better)
    return _Estimates(result.theta, result.vcov, failures, (upper - lower) / 2, behind)


def run_block(task: Task, numbers: range) -> Outcomes:
    """Return the results of the trials with these numbers."""
    regimes = len(task.scenario.theta)
    parts: list[list[_Estimates]] = [[] for _ in task.analyses]
    batches = -(-len(numbers) * task.n * regimes // BATCH_CELLS)
    size = -(-len(numbers) // batches)
    _keep_freed_memory()
    with _threads().limit(limits=1), collect_notices() as notices:
        for start in range(0, len(numbers), size):
            _run_batch(task, numbers[start : start + size], parts)
        selected = [_select(task, fits) for fits in parts]
    estimate, se, half_width, kept, failures = zip(*selected, strict=True)
    code = {why: i for i, why in enumerate(dict.fromkeys(itertools.chain([""], *failures)))}
    return Outcomes(
        np.array(estimate),
        np.array(se),
        np.array(half_width),
        np.array(kept),
        np.array([[code[why] for why in row] for row in failures], dtype=np.int32),
        list(code),
        notices[:MAX_NOTICES],
    )


def probe(task: Task) -> None:
    """Refuse, before anything is run or saved, a generator or estimator that always raises."""
    for name, analysis in task.analyses.items():
        errors = []
        for number in range(1, _PROBES + 1):
            numbers, culprit = range(number, number + 1), "The generator"
            try:
                with collect_notices():
                    trials, culprit = task.generate(numbers), f"The estimator {name}"
                    _estimate(task, analysis, trials, numbers)
                break
            except Exception as error:
                errors.append((culprit, error))
        else:
            culprit, first = errors[0]
            label = scenario_label(task.scenario.name, task.scenario.parameters)
            raise InputError(
                f"{culprit} cannot run on {label}: each of {_PROBES} trials at n = {task.n} "
                f"raised an error. {reason(first)}"
            ) from first


@cache
def _threads() -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds, so each process does it once."""
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing every batch's arrays back to the system, a third of a study's time.

    It keeps up to twice the largest block that has been freed, if that was under 32 MiB: see
    M_MMAP_THRESHOLD in mallopt(3). The block is never touched, so elsewhere this costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _run_batch(task: Task, numbers: range, parts: list[list[_Estimates]]) -> None:
    """Add a batch's fits to each estimator's list. An error costs only the trial that raised it."""
    try:
        trials = task.generate(numbers)
    except MemoryError:
        raise
    except Exception as error:
        if len(numbers) > 1:
            for i in range(len(numbers)):
                _run_batch(task, numbers[i : i + 1], parts)
        else:
            for fits in parts:
                fits.append(_failed(task, f"The generator failed. {reason(error)}"))
        return
    for analysis, fits in zip(task.analyses.values(), parts, strict=True):
        fits += _analyse(task, analysis, trials, numbers)


def _analyse(task: Task, analysis: Any, trials: Trials, numbers: range) -> list[_Estimates]:
    if isinstance(analysis, Estimator) or len(numbers) == 1:
        try:
            return [_estimate(task, analysis, trials, numbers)]
        except MemoryError:
            raise
        except Exception as error:
            if len(numbers) == 1:
                return [_failed(task, reason(error))]
    singles = (slice(i, i + 1) for i in range(len(numbers)))
    return [x for one in singles for x in _analyse(task, analysis, trials.take(one), numbers[one])]


def _estimate(task: Task, analysis: Any, trials: Trials, numbers: range) -> _Estimates:
    regimes = len(task.scenario.theta)
    if isinstance(analysis, Estimator):
        result = fit(trials, analysis)
        gap = NO_LOG_ODDS if analysis.scale == "log-odds" else EMPTY_PATH
        whole = np.isfinite(result.theta).min(axis=1).tolist()
        failures = [
            why or ("" if ok else gap) for why, ok in zip(result.failures, whole, strict=True)
        ]
        return _reduced(task, result, failures)
    extra = {}
    if "rng" in inspect.signature(analysis).parameters:
        key = stream_key(task.seed, task.scenario, task.n) + b"estimator"
        extra["rng"] = seeded_by(Streams(key, numbers).random(2)[0])
    returned = analysis(as_frame(trials), **extra)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError("An estimator function must return the pair (theta, cov).")
    theta, cov = checks.per_regime(returned[0], "theta", regimes), checked_cov(returned[1])
    if len(cov) != regimes:
        raise InputError(f"cov has {len(cov)} rows, but there are {regimes} regimes.")
    return _reduced(task, Fit.from_summaries(theta[None], cov[None] / task.n, task.n), [""])


def _failed(task: Task, why: str) -> _Estimates:
    regimes = len(task.scenario.theta)
    theta, vcov = np.full((1, regimes), np.nan), np.zeros((1, regimes, regimes))
    return _reduced(task, Fit.from_summaries(theta, vcov, task.n), [why])


def _select(task: Task, fits: Sequence[_Estimates]) -> tuple[Array, Array, Array, Array, list[str]]:
    """Return a block's estimates, errors, half intervals, sets of best and failures."""
    names = "theta", "vcov", "half_width", "deficits"
    theta, vcov, half, behind = (np.concatenate([getattr(x, name) for x in fits]) for name in names)
    ok = np.isfinite(theta).all(axis=1) & np.isfinite(vcov).all(axis=(1, 2))
    stated = [why for x in fits for why in x.failures]
    failures = [
        "" if fine else why or "The variance is not finite."
        for fine, why in zip(ok, stated, strict=True)
    ]
    theta[~ok] = vcov[~ok] = half[~ok] = np.nan
    se = np.sqrt(np.diagonal(vcov, axis1=1, axis2=2).clip(0))
    kept = np.ones(theta.shape, dtype=bool)
    if ok.any():
        kept[ok] = membership(behind[ok], vcov[ok], task.alpha)
    return theta, se, half, kept, failures
