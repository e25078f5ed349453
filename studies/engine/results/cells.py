"""One scenario at one size: its truth, and the rows that its trials give each table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smartsim.checks import Array
from studies.engine.execution.replicates import Replicates
from studies.engine.results import performance
from studies.truth import scenario_label


@dataclass(frozen=True, kw_only=True)
class TrialSeries:
    """Trials that are numbered from 1, and run and saved ``block`` at a time.

    ``index`` counts scenarios from 1.
    """

    index: int
    n: int
    block: int


@dataclass(frozen=True, kw_only=True)
class Cell(TrialSeries):
    """A study's series in plain values, as a saved run records it.

    ``estimators`` ends with a name for each estimator and rival rule, which are ``rivals`` in
    number. ``truth`` has a row for each of them, on its scale, and ``null_true`` likewise. The
    cell's replicates have ``estimate``, ``se``, ``lower``, ``upper`` and ``in_best_set`` by regime,
    ``p_value`` for each of ``tests``, and ``score`` for each of ``measures``. NaN marks what a
    trial could not give.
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

    @property
    def label(self) -> str:
        return scenario_label(self.scenario, self.parameters)

    @property
    def best(self) -> Array:
        return np.array(self.delta) == 0

    def selection(self, replicates: Replicates, e: int) -> dict[str, Any]:
        """Summarise the sets of best of estimator ``e``, and its trials' other scores."""
        merit = replicates["estimate"][e] * (-1 if self.lower_is_better else 1)
        row = {"reps": len(replicates), "failed": np.count_nonzero(replicates.failure[e])}
        lost = np.isnan(merit).any(axis=1)
        row["incomplete"] = np.count_nonzero(lost & (replicates.failure[e] == 0))
        found = performance.selection_measures(
            replicates["in_best_set"][e], merit, self.best, np.array(self.inferior)
        )
        for m, name in enumerate(self.measures):
            scores = replicates["score"][e, :, m]
            found |= performance.mean_with_error(name, scores[~np.isnan(scores)])
        return row | found

    def estimation(self, replicates: Replicates, e: int) -> Iterator[dict[str, Any]]:
        """Summarise the estimates of estimator ``e``, for each regime in turn."""
        for k, regime in enumerate(self.regimes if self.fits(e) else ()):
            truth, error = self.truth[e][k], self.truth_mcse[e][k]
            every = replicates["estimate"][:, :, k]
            has = ~np.isnan(every[e])
            se, lower, upper = (replicates[name][e, :, k][has] for name in ("se", "lower", "upper"))
            covered = (lower <= truth) & (truth <= upper)
            row = {"regime": regime, "analysed": len(se), "truth": truth, "truth_mcse": error}
            row |= performance.estimation_measures(every[e, has], se, covered, truth, error)
            if self.reference is not None:
                r = list(self.estimators).index(self.reference)
                same_scale = 1 if self.truth[r] == self.truth[e] else math.nan
                row |= performance.relative_precision(every[e], every[r] * same_scale)
            yield row

    def rejections(self, replicates: Replicates, e: int) -> Iterator[dict[str, Any]]:
        """Summarise each test under estimator ``e``. A trial with no p-value does not reject."""
        for t, name in enumerate(self.tests if self.fits(e) else ()):
            p = replicates["p_value"][e, :, t]
            untested = int(np.isnan(p).sum())
            share = (p < self.alpha).mean() if untested < len(p) else math.nan
            row = {"test": name, "null_true": self.null_true[e][t], "reps": len(p)}
            rejection = performance.share_with_error("rejection", share, len(p))
            yield row | {"untested": untested} | rejection

    def fits(self, e: int) -> bool:
        """Whether a row has estimates of its own. A rival rule only chooses a set."""
        return e < len(self.estimators) - self.rivals
