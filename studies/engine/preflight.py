"""Trying a study's functions on a few trials, before anything is run or saved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, collect_notices, listing, notify
from studies.engine.execution.replicates import reason
from studies.engine.execution.streams import Streams
from studies.engine.results.findings import concatenate
from studies.engine.task import Task
from studies.engine.user_code.batched import is_batched
from studies.engine.user_code.scenarios import CustomScenario

TRIES = 100
_COMPARED = 20
_OWN_RANDOMNESS = (
    "Take every random number from the argument rng, and not from np.random, the module random "
    "or a seed of your own."
)
_MIXES = (
    "does not give a trial in a batch what it gives it alone, so the measures may be wrong. "
    "Keep each row to itself: x.mean(axis=1, keepdims=True), say, and not x.mean()."
)


def preflight(task: Task) -> None:
    """Refuse a function that always raises, and tell of one whose randomness is not the study's."""
    with collect_notices():  # The study's own trials give the same notices.
        firsts = {name: _first_working(task, name) for name in task.analyses}
        first = next(iter(firsts.values()))
        cautions = [f"{fault} {_OWN_RANDOMNESS}" for fault in _own_randomness(task, firsts)]
        if not cautions:
            cautions = [f"{culprit} {_MIXES}" for culprit in _mixing(task, firsts)]
        if unassigned := _unassigned(task, first):
            cautions.append(
                f"The generator {task.scenario.name} does not return {listing(unassigned)} as "
                "assign gave it. The built-in estimators weight by the design's probabilities, "
                "and are biased if the true ones differ: use assign(..., probabilities=...)."
            )
        if task.rules or any(task.measures.values()):
            _try_rules(task, first.start)
    for caution in cautions:
        notify(Caution(caution))


def _first_working(task: Task, name: str) -> range:
    """Return the first trial that can be drawn, and that the estimator can analyse."""
    errors = []
    for number in range(1, TRIES + 1):
        numbers, culprit = range(number, number + 1), "The generator"
        try:
            _outcomes(task, numbers)
            culprit = f"The estimator {name}"
            _estimates(task, name, numbers)
            return numbers
        except Exception as error:
            errors.append((culprit, error))
    culprit, first = errors[0]
    raise InputError(
        f"{culprit} cannot run on {task.cell.label}: each of {TRIES} trials at n = "
        f"{task.cell.n} raised an error. {reason(first)}"
    ) from first


def _outcomes(task: Task, numbers: range) -> list[Array]:
    """Return the outcomes of each trial's people."""
    outcomes = []
    for batch in task.draw(numbers):
        each = zip(batch.trials.outcome, batch.trials.headcount > 0, strict=True)
        outcomes += [outcome[is_person] for outcome, is_person in each]
    return outcomes


def _estimates(task: Task, name: str, numbers: range) -> Array:
    """Return a row for each trial, with all that an estimator gives."""
    parts = []
    for batch in task.draw(numbers):
        for part in task.estimate(name, batch):
            if isinstance(part, Exception):
                raise part
            parts.append(part)
    found = concatenate(parts)
    named = (*found.estimand.values(), *found.own_p_value.values(), *found.extra.values())
    return np.column_stack([found.regimes.reshape(len(found), -1), found.in_best_set, *named])


def _numbers(task: Task, numbers: range) -> Array:
    """Return the trials' numbers, with a row for each person."""
    rows = []
    for batch in task.draw(numbers):
        trials = batch.trials
        numeric = (x for x in trials.covariates.values() if x.dtype == float)
        rows.append(np.stack([trials.outcome, trials.place, *numeric], 2)[trials.headcount > 0])
    return np.concatenate(rows)


def _unassigned(task: Task, first: range) -> list[str]:
    """Name the treatments that a generator draws for itself, if the design's weights are used."""
    weighted = any(isinstance(x, Estimator) for x in task.analyses.values())
    if not (weighted and isinstance(task.scenario, CustomScenario)):
        return []
    return task.scenario.draw(task.cell.n, Streams(task.key, first))[0].unassigned()


def _mixing(task: Task, firsts: Mapping[str, range]) -> Iterator[str]:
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

    scenario, first = task.scenario, next(iter(firsts.values()))
    batched = isinstance(scenario, CustomScenario) and scenario.batched
    if batched and differs(partial(_numbers, task), first):
        yield f"The generator {scenario.name}"
        return
    for name, analysis in task.analyses.items():
        if is_batched(analysis) and differs(partial(_estimates, task, name), firsts[name]):
            yield f"The estimator {name}"


def _close(x: Array, y: Array) -> bool:
    scale = np.abs(x[np.isfinite(x)]).max(initial=0)
    return x.shape == y.shape and np.allclose(x, y, rtol=1e-7, atol=1e-12 * scale, equal_nan=True)


def _try_rules(task: Task, first: int) -> None:
    """A measure's error is raised by the task itself."""
    name, estimator = next(iter(task.analyses.items()))
    task = replace(task, analyses={name: estimator})
    rows, why = task.rule_rows(name), {}
    for number in range(first, first + TRIES):
        found = task.findings(range(number, number + 1))
        if not found[name].failed[0]:
            rows = {row: rule for row, rule in rows.items() if found[row].failed[0]}
            why = {rule: found[row].failure[0] for row, rule in rows.items()}
        if not rows:
            break
    for rule, failure in why.items():
        raise InputError(f"{rule} cannot run on {task.cell.label}, in any trial tried. {failure}")


def _own_randomness(task: Task, firsts: Mapping[str, range]) -> Iterator[str]:
    """Tell of a generator, or else of estimators, whose random numbers are not the study's."""
    if isinstance(task.scenario, CustomScenario) and (
        fault := _generator_fault(task, next(iter(firsts.values())))
    ):
        yield fault
        return
    for name, analysis in task.analyses.items():
        if callable(analysis) and not _repeats(partial(_estimates, task, name, firsts[name])):
            yield (
                f"The estimator {name} gives other results for the same trial, so no run can "
                "repeat."
            )


def _generator_fault(task: Task, first: range) -> str | None:
    name = f"The generator {task.scenario.name}"
    if not _repeats(partial(_numbers, task, first)):
        return f"{name} gives other trials from the same seed, so the study cannot be repeated."
    numbers = range(first.start, first.start + (_COMPARED if task.cell.n < 10**5 else 4))
    drawn = task.each_batch(partial(_outcomes, task), numbers)
    outcomes = [y for y in drawn if not isinstance(y, Exception)]  # The study counts the errors.
    shortest = min(map(len, outcomes), default=0)
    outcomes = [y[:shortest] for y in outcomes]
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
    if usual > errors / max(min(shortest, task.cell.n) - 1, 1) ** 0.5:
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


def _repeats(values: Callable[[], Array]) -> bool:
    """Whether a call that has worked once gives the same numbers twice more."""
    try:
        return _close(values(), values())
    except Exception:
        return False


def _correlation(x: Array, y: Array) -> float:
    """Return Pearson's correlation with each missing value at its mean, or 0 for a constant."""
    x, y = (np.nan_to_num(v - np.nansum(v) / max(np.isfinite(v).sum(), 1)) for v in (x, y))
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale else 0.0
