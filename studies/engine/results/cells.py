"""One scenario at one size: its truth, and the rows that its trials give each table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smartsim.checks import Array
from studies.engine.results import performance
from studies.engine.results.findings import Findings
from studies.truth import scenario_label


@dataclass(frozen=True, kw_only=True)
class TrialSeries:
    """Trials that are numbered from 1, and run and saved ``block`` at a time.

    ``index`` counts scenarios from 1.
    """

    index: int
    n: int
    block: int

    def blocks(self, reps: int) -> list[range]:
        """Return the numbers of the first ``reps`` trials, block by block."""
        numbers = range(1, reps + 1)
        return [numbers[start : start + self.block] for start in range(0, reps, self.block)]


class Estimated(NamedTuple):
    """A regime, contrast or estimand: its truth, and one estimator's results (R,) for it."""

    name: str
    truth: float
    truth_mcse: float
    estimate: Array
    se: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, kw_only=True)
class Cell(TrialSeries):
    """A study's series in plain values, as a saved run records it.

    ``estimators`` ends with a name for each estimator and rival rule, which are ``rivals`` in
    number. ``truth`` has a row for each of them, on its scale, with the regimes' true values.
    ``other_truth`` likewise has those of the ``contrasts`` and then the ``estimands``, and
    ``null_true`` an entry for each of ``tests``.
    """

    scenario: str
    parameters: Mapping[str, Any]
    estimators: Sequence[str]
    regimes: Sequence[str]
    truth: Sequence[Sequence[float]]
    truth_mcse: Sequence[Sequence[float]]
    min_delta: float | None
    delta: Sequence[float]
    inferior: Sequence[bool]
    alpha: float
    lower_is_better: bool
    tests: Sequence[str] = ()
    null_true: Sequence[Sequence[bool]] = ()
    rivals: int = 0
    measures: Sequence[str] = ()
    reference: str | None = None
    contrasts: Sequence[str] = ()
    estimands: Sequence[str] = ()
    other_truth: Sequence[Sequence[float]] = ()
    other_truth_mcse: Sequence[Sequence[float]] = ()
    may_stop_early: bool = False
    regime_names: Sequence[str] = ()

    @property
    def names(self) -> Sequence[str]:
        """The regimes in words. An older saved run has only their labels."""
        return self.regime_names or self.regimes

    @property
    def label(self) -> str:
        return scenario_label(self.scenario, self.parameters)

    @property
    def best(self) -> Array:
        return np.array(self.delta) == 0

    def fits(self, e: int) -> bool:
        """Whether a row has estimates of its own. A rival rule only chooses a set."""
        return e < len(self.estimators) - self.rivals

    def is_in(self, rows: Mapping[str, Findings]) -> bool:
        """Whether a block has every estimator, test and measure. One being extended has not."""
        return all(
            name in rows
            and set(rows[name].score) >= set(self.measures)
            and set(rows[name].p_value) >= set(self.tests)
            for name in self.estimators
        )

    def estimated(self, found: Findings, e: int) -> list[Estimated]:
        """Return the regimes, contrasts and estimands, as far as row ``e`` estimates them."""
        regimes = np.array([found.estimate.T, found.se.T, found.lower.T, found.upper.T])
        each = [
            Estimated(name, self.truth[e][k], self.truth_mcse[e][k], *regimes[:, k])
            for k, name in enumerate(self.regimes if found.has(found.estimate) else ())
        ]
        for m, name in enumerate([*self.contrasts, *self.estimands] if self.fits(e) else ()):
            values = found.estimand.get(name, np.full((len(found), 4), np.nan))
            if found.has(values):
                truth = self.other_truth[e][m], self.other_truth_mcse[e][m]
                each.append(Estimated(name, *truth, *values.T))
        return each

    def selection(self, found: Findings) -> dict[str, Any]:
        """Summarise an estimator's sets of best, and the other numbers that each trial gave."""
        merit = -found.estimate if self.lower_is_better else found.estimate
        lost = np.isnan(merit)
        incomplete = lost.any(axis=1) & ~lost.all(axis=1)
        row: dict[str, Any] = {"reps": len(found), "failed": np.count_nonzero(found.failed)}
        row["incomplete"] = np.count_nonzero(incomplete)
        row |= performance.selection_measures(
            found.in_best_set if found.has_set or found.failed.all() else None,
            merit if found.has(merit) else None,
            self.best,
            np.array(self.inferior),
        )
        numbers = {name: found.score[name] for name in self.measures}
        numbers |= dict(sorted(found.extra.items()))
        if self.may_stop_early:
            numbers["mean_n"] = found.size
        for name, values in numbers.items():
            row |= performance.mean_with_error(name, values[~np.isnan(values)])
        return row

    def estimation(self, rows: Sequence[Findings], e: int) -> Iterator[dict[str, Any]]:
        """Summarise the estimates of estimator ``e``, for each thing that it estimates."""
        if not self.fits(e):
            return
        references = {}
        if self.reference is not None:
            r = list(self.estimators).index(self.reference)
            if self.truth[r] == self.truth[e]:  # Otherwise they are on different scales.
                references = {x.name: x.estimate for x in self.estimated(rows[r], r)}
        for x in self.estimated(rows[e], e):
            has = ~np.isnan(x.estimate)
            covered = ((x.lower <= x.truth) & (x.truth <= x.upper))[has & ~np.isnan(x.lower)]
            se = x.se[has & ~np.isnan(x.se)]
            row = {"regime": x.name, "analysed": np.count_nonzero(has)}
            row |= {"truth": x.truth, "truth_mcse": x.truth_mcse}
            row |= performance.estimation_measures(
                x.estimate[has], se, covered, x.truth, x.truth_mcse
            )
            if self.reference is not None:
                theirs = references.get(x.name, np.full(len(has), np.nan))
                row |= performance.relative_precision(x.estimate, theirs)
            yield row

    def p_values(self, found: Findings) -> dict[str, Array]:
        """Return the study's tests and then the estimator's own. A failed trial has no p-value."""
        own = dict(sorted(found.own_p_value.items()))
        every = {name: found.p_value[name] for name in self.tests} | own
        return {name: np.where(found.failed, np.nan, p) for name, p in every.items()}

    def rejections(self, found: Findings, e: int) -> Iterator[dict[str, Any]]:
        """Summarise each test under estimator ``e``. A trial with no p-value does not reject."""
        if not self.fits(e):
            return
        null_true = dict(zip(self.tests, self.null_true[e], strict=True)) if self.tests else {}
        for name, p in self.p_values(found).items():
            untested = int(np.isnan(p).sum())
            share = (p < self.alpha).mean() if untested < len(p) else math.nan
            row = {"test": name, "null_true": null_true.get(name), "reps": len(p)}
            rejection = performance.share_with_error("rejection", share, len(p))
            yield row | {"untested": untested} | rejection
