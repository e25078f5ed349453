"""Calling a user's estimators, rules and measures, for one trial at a time or for a batch."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np

from estimators.analysis import Analysis
from smartsim.checks import Array
from smartsim.errors import InputError, collect_notices
from studies.engine.batches import Batch, stacked
from studies.engine.execution.streams import BatchRandom, all_seeded_by
from studies.engine.results.findings import Findings
from studies.engine.user_code.batched import Function, is_batched, unwrapped
from studies.engine.user_code.estimates import CheckedEstimates, checked, marks, shaped

Returned = CheckedEstimates | Analysis | Exception


def estimator_results(
    function: Function, batch: Batch, estimands: Sequence[str]
) -> Iterator[Returned]:
    """Yield what an estimator function gives for a batch's trials, in order.

    An analysis or an error is one trial's. Estimates are those of as many as have the same form.
    An error in a batched function is raised, since it cannot be laid to one trial.
    """
    regimes = batch.design.regimes
    random = "rng" in inspect.signature(unwrapped(function)).parameters
    if is_batched(function):
        generators = batch.estimator_streams().generators if random else []
        for columns in stacked(batch.columns()):
            size = len(columns["id"])
            options = {"rng": BatchRandom(generators[:size], batch.size)} if random else {}
            yield checked(function(columns, **options), (size,), regimes, estimands)
            generators = generators[size:]
        return

    def result(frame: Any, options: dict[str, Any]) -> Returned:
        try:
            with collect_notices(forward=True) as notices:
                returned = function(frame, **options)
                if isinstance(returned, Analysis):  # They are about a trial that nobody sees.
                    notices[:] = [x for x in notices if x not in returned.notices]
                    return returned
            return checked(returned, (), regimes, estimands)
        except MemoryError:
            raise
        except Exception as error:
            return error

    each: list[dict[str, Any]] = [{}] * len(batch)
    if random:
        each = [{"rng": x} for x in all_seeded_by(batch.estimator_streams().random(2))]
    results = map(result, batch.frames(), each)
    for form, run in groupby(results, lambda x: isinstance(x, CheckedEstimates) and x.form):
        some: list[Any] = list(run)
        yield from [CheckedEstimates.stacked(some)] if form else some


def rule_sets(rule: Function, merit: Array, cov: Array, n: Array, alpha: float) -> Array:
    """Return the sets (B, K) of a user's rule. It sees only the regimes that have an estimate."""
    kept = np.ones(merit.shape, bool)
    patterns, which = np.unique(~np.isnan(merit), axis=0, return_inverse=True)
    for p, known in enumerate(patterns):
        if known.sum() < 2:
            continue
        rows = np.flatnonzero(which == p)
        theta, sigma = merit[np.ix_(rows, known)], cov[np.ix_(rows, known, known)]
        if is_batched(rule):
            sets = [marks(rule(theta, sigma, n[rows], alpha), theta.shape, "A rule")]
        else:
            each = zip(theta, sigma, n[rows].tolist(), strict=True)
            sets = [marks(rule(*trial, alpha), theta.shape[1:], "A rule") for trial in each]
        kept[np.ix_(rows, known)] = np.vstack(sets)
    return kept


@dataclass(frozen=True)
class TrialResult:
    """What a user's measure is given: arrays by regime, named as in the table of trials.

    ``cov`` is n times the covariance of the estimates, and ``data`` the trial itself.
    """

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    in_best_set: Array
    truth: Array
    best: Array
    inferior: Array
    _cov: Callable[[], Array]
    _data: Callable[[], Any]

    @cached_property
    def cov(self) -> Array:
        return self._cov()

    @cached_property
    def data(self) -> Any:
        return self._data()


def scores(
    measure: Function,
    found: Findings,
    truth: dict[str, Any],
    cov: Callable[[], Array],
    redraw: Callable[[Sequence[int]], list[Batch]],
) -> Array:
    """Return a user's measure (R,) of each trial that was analysed, and NaN for the rest.

    ``cov`` and ``redraw`` are called only if the measure looks at the covariances or the data.
    """
    rows = np.flatnonzero(~found.failed).tolist()
    values = np.full(len(found), np.nan)

    def data(at: Any) -> Any:
        if not is_batched(measure):
            return next(redraw([at])[0].frames())
        columns, *more = stacked(part for batch in redraw(at) for part in batch.columns())
        if more:
            raise InputError("The trials differ in length, so take one at a time, and not a batch.")
        return columns

    def covariance(at: Any) -> Array:
        return cov()[at].copy()

    for at in [rows] if rows and is_batched(measure) else rows:
        estimate, se, lower, upper = np.moveaxis(found.regimes[at], -1, 0).copy()
        kept = found.in_best_set[at].copy()
        facts = {name: np.array(x) for name, x in truth.items()}
        lazy = {"_cov": partial(covariance, at), "_data": partial(data, at)}
        result = TrialResult(estimate, se, lower, upper, kept, **facts, **lazy)  # type: ignore[arg-type]
        values[at] = shaped(measure(result), np.shape(at), "Its value")
    if np.isinf(values).any():
        raise InputError("Its value is infinite. Return NaN to leave a trial out.")
    return values
