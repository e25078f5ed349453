"""Trying a study's functions on a few trials, before anything is run or saved."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, collect_notices, notify
from studies.engine.execution.replicates import reason
from studies.engine.task import Task
from studies.engine.user_code.functions import is_batched

_TRIES = 100
_COMPARED = 20
_OWN_RANDOMNESS = (
    "Take every random number from the argument rng, and not from np.random, the module random "
    "or a seed of your own."
)
_MIXES = (
    "does not give a trial in a batch what it gives it alone, so the measures may be wrong. "
    "Keep each row to itself: x.mean(axis=1, keepdims=True), say, and not x.mean()."
)


def preflight(task: Task, *, check_generator: bool) -> None:
    """Refuse a function that always raises, and tell of one whose randomness is not the study's."""
    with collect_notices():  # The study's own trials give the same notices.
        firsts = [_first_working(task, e, name) for e, name in enumerate(task.analyses)]
        cautions = [_generator_caution(task, firsts[0]) if check_generator else None]
        if not any(cautions):
            cautions = [_estimator_caution(task, e, first) for e, first in enumerate(firsts)]
        mixed = [] if any(cautions) else list(_mixing(task, firsts, check_generator))
        if task.rules or any(task.measures.values()):
            _try_rules(task, firsts[0].start)
    for caution in filter(None, cautions):
        notify(Caution(f"{caution} {_OWN_RANDOMNESS}"))
    for culprit in mixed:
        notify(Caution(f"{culprit} {_MIXES}"))


def _first_working(task: Task, e: int, name: str) -> range:
    errors = []
    for number in range(1, _TRIES + 1):
        numbers, culprit = range(number, number + 1), "The generator"
        try:
            trials, culprit = task.generate(numbers), f"The estimator {name}"
            task.estimate(e, trials, numbers)
            return numbers
        except Exception as error:
            errors.append((culprit, error))
    culprit, first = errors[0]
    raise InputError(
        f"{culprit} cannot run on {task.cell.label}: each of {_TRIES} trials at n = "
        f"{task.cell.n} raised an error. {reason(first)}"
    ) from first


def _mixing(task: Task, firsts: Sequence[range], check_generator: bool) -> Iterator[str]:
    """Name the batched functions that mix one trial's row with another's."""

    def differs(values: Callable[[range], Array], first: range) -> bool:
        numbers = range(first.start, first.start + 3)
        try:
            alone = np.concatenate([values(numbers[k : k + 1]) for k in range(3)])
        except Exception:  # The study counts it.
            return False
        try:
            return not _close(values(numbers), alone)
        except Exception:
            return True

    def estimates(e: int, numbers: range) -> Array:
        found = task.estimate(e, task.generate(numbers), numbers)
        return np.hstack([found.theta, np.sqrt(found.vcov.diagonal(0, 1, 2))])

    if check_generator and differs(partial(_numbers, task), firsts[0]):
        yield f"The generator {task.scenario.name}"
        return
    for e, (name, analysis) in enumerate(task.analyses.items()):
        if is_batched(analysis) and differs(partial(estimates, e), firsts[e]):
            yield f"The estimator {name}"


def _numbers(task: Task, numbers: range) -> Array:
    """Return a row for each trial, with all its numbers."""
    trials = task.generate(numbers)
    numeric = (x for x in trials.covariates.values() if x.dtype == float)
    return np.hstack([trials.outcome, trials.place, *numeric])


def _close(x: Array, y: Array) -> bool:
    return np.allclose(x, y, rtol=1e-7, atol=1e-12 * np.abs(np.nan_to_num(x)).max(), equal_nan=True)


def _try_rules(task: Task, first: int) -> None:
    """A measure's error is raised by the task itself."""
    name, estimator = next(iter(task.analyses.items()))
    task, why = replace(task, analyses={name: estimator}), {}
    waiting = dict(enumerate(task.rules, 1))
    for number in range(first, first + _TRIES):
        found = task.run(range(number, number + 1))
        if found.failure[0, 0] == 0:
            waiting = {row: rule for row, rule in waiting.items() if found.failure[row, 0]}
            why = {rule: found.reasons[found.failure[row, 0]] for row, rule in waiting.items()}
        if not waiting:
            break
    for rule, failure in why.items():
        raise InputError(f"{rule} cannot run on {task.cell.label}, in any trial tried. {failure}")


def _generator_caution(task: Task, first: range) -> str | None:
    name = f"The generator {task.scenario.name}"
    if not _repeats(partial(_numbers, task, first)):
        return f"{name} gives other trials from the same seed, so the study cannot be repeated."
    outcomes = []
    for number in range(first.start, first.start + (_COMPARED if task.cell.n < 10**5 else 4)):
        try:
            outcomes.append(task.generate([number]).outcome[0])
        except Exception:  # The study counts it.
            continue
    if len(outcomes) < 4 or not np.nan_to_num(outcomes[0] - outcomes[0][0]).any():
        return None
    if all(np.array_equal(outcomes[0], y, equal_nan=True) for y in outcomes):
        return f"{name} gives the same outcomes in every trial, so the measures mean little."
    if _ignores_rng(task):
        return (
            f"{name} makes no use of rng for its outcomes, so every trial has the same people. "
            "Unless they are meant to be fixed, the measures are wrong."
        )
    # Were the rows shuffled, a correlation would have the variance 1 / (n − 1), whatever the data.
    errors = 2 if len(outcomes) > _COMPARED / 2 else 3
    usual = np.median([_correlation(*pair) for pair in pairwise(outcomes)])
    if usual > errors / (task.cell.n - 1) ** 0.5:
        return (
            f"{name} gives the same rows high outcomes in trial after trial. Unless those people "
            "are meant to be fixed, the trials are not independent and the measures are wrong."
        )
    return None


def _ignores_rng(task: Task) -> bool:
    """Whether the outcomes stay the same, and not constant, however ``rng`` is seeded."""
    try:
        first, *rest = (task.scenario.generate(task.cell.n, _SameLots(k)).outcome for k in range(6))
    except Exception:  # The study counts it.
        return False
    same = all(np.array_equal(first, y, equal_nan=True) for y in rest)
    return same and len(np.unique(first)) > 1


class _SameLots(np.random.Generator):
    """Gives a user's generator a new ``rng``, but always the same seeds for ``assign``."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def random(self, size: int) -> Array:  # type: ignore[override]
        return np.r_[0.3, 0.6, super().random(size - 2)]


def _estimator_caution(task: Task, e: int, first: range) -> str | None:
    name, analysis = list(task.analyses.items())[e]
    if isinstance(analysis, Estimator):
        return None

    def values() -> Array:
        found = task.estimate(e, task.generate(first), first)
        return np.concatenate([found.theta, found.vcov[0]])

    if _repeats(values):
        return None
    return f"The estimator {name} gives other results for the same trial, so no run can repeat."


def _repeats(values: Callable[[], Array]) -> bool:
    """Whether a call that has worked once gives the same numbers twice more."""
    try:
        return _close(values(), values())
    except Exception:
        return False


def _correlation(x: Array, y: Array) -> float:
    x, y = (np.nan_to_num(v - np.nansum(v) / max(np.isfinite(v).sum(), 1)) for v in (x, y))
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale else 0.0
