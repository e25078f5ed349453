"""One estimator's trials in one cell, and the rows that they give each of a study's tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smartsim.checks import Array
from studies.engine.execution.replicates import Replicates
from studies.engine.results import performance
from studies.engine.results.cells import Cell
from studies.engine.results.findings import Findings, concatenate, unpack


class Estimated(NamedTuple):
    """A regime, contrast or estimand: its truth, and one estimator's results (R,) for it."""

    truth: float
    truth_mcse: float
    estimate: Array
    se: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class EstimatorResults:
    """What a cell's ``e``-th estimator found. ``peers`` are the findings of them all."""

    cell: Cell
    e: int
    peers: Sequence[Findings]

    @property
    def name(self) -> str:
        return self.cell.estimators[self.e]

    @property
    def found(self) -> Findings:
        return self.peers[self.e]

    @property
    def is_rival(self) -> bool:
        """Whether it is a rival rule, which only chooses a set from another's estimates."""
        return self.e >= len(self.cell.estimators) - self.cell.rivals

    @cached_property
    def estimated(self) -> dict[str, Estimated]:
        """The regimes, contrasts and estimands by name, as far as it estimates them."""
        cell, found, values = self.cell, self.found, {}
        if found.has(found.estimate):
            values = dict(zip(cell.regimes, found.regimes.swapaxes(0, 1), strict=True))
        for name in () if self.is_rival else (*cell.contrasts, *cell.estimands):
            given = found.estimand.get(name, np.full((len(found), 4), np.nan))
            if found.has(given):
                values[name] = given
        truths = zip(cell.targets, cell.truth[self.e], cell.truth_mcse[self.e], strict=True)
        return {
            name: Estimated(truth, error, *values[name].T)
            for name, truth, error in truths
            if name in values
        }

    def selection(self) -> dict[str, Any]:
        """Summarise its sets of best, and the other numbers that each trial gave."""
        cell, found = self.cell, self.found
        merit = -found.estimate if cell.lower_is_better else found.estimate
        lost = np.isnan(merit)
        incomplete = lost.any(axis=1) & ~lost.all(axis=1)
        row: dict[str, Any] = {"reps": len(found), "failed": np.count_nonzero(found.failed)}
        row["incomplete"] = np.count_nonzero(incomplete)
        row |= performance.selection_measures(
            found.in_best_set if found.has_set or found.failed.all() else None,
            merit if found.has(merit) else None,
            cell.best,
            np.array(cell.inferior),
        )
        numbers = {name: found.score[name] for name in cell.measures}
        numbers |= dict(sorted(found.extra.items()))
        if cell.may_stop_early:
            numbers["mean_n"] = found.size
        for name, values in numbers.items():
            row |= performance.mean_with_error(name, values[~np.isnan(values)])
        return row

    def estimation(self) -> Iterator[dict[str, Any]]:
        """Summarise its estimates of each thing that it estimates."""
        if self.is_rival:
            return
        cell, references = self.cell, {}
        if cell.reference is not None:
            r = cell.estimators.index(cell.reference)
            if cell.truth[r] == cell.truth[self.e]:  # Otherwise they are on different scales.
                reference = EstimatorResults(cell, r, self.peers)
                references = {name: x.estimate for name, x in reference.estimated.items()}
        for name, x in self.estimated.items():
            has = ~np.isnan(x.estimate)
            covered = ((x.lower <= x.truth) & (x.truth <= x.upper))[has & ~np.isnan(x.lower)]
            se = x.se[has & ~np.isnan(x.se)]
            row = {"regime": name, "analysed": np.count_nonzero(has)}
            row |= {"truth": x.truth, "truth_mcse": x.truth_mcse}
            row |= performance.estimation_measures(
                x.estimate[has], se, covered, x.truth, x.truth_mcse
            )
            if cell.reference is not None:
                theirs = references.get(name, np.full(len(has), np.nan))
                row |= performance.relative_precision(x.estimate, theirs)
            yield row

    def p_values(self) -> dict[str, Array]:
        """Return those of the study's tests and then of its own. A failed trial has none."""
        if self.is_rival:
            return {}
        found = self.found
        own = dict(sorted(found.own_p_value.items()))
        every = {name: found.p_value[name] for name in self.cell.tests} | own
        return {name: np.where(found.failed, np.nan, p) for name, p in every.items()}

    def rejections(self) -> Iterator[dict[str, Any]]:
        """Summarise each test. A trial with no p-value does not reject."""
        cell = self.cell
        null_true = dict(zip(cell.tests, cell.null_true[self.e], strict=True)) if cell.tests else {}
        for name, p in self.p_values().items():
            untested = int(np.isnan(p).sum())
            share = (p < cell.alpha).mean() if untested < len(p) else math.nan
            row = {"test": name, "null_true": null_true.get(name), "reps": len(p)}
            rejection = performance.share_with_error("rejection", share, len(p))
            yield row | {"untested": untested} | rejection


def gathered(cell: Cell, blocks: Sequence[Replicates], reps: int) -> list[EstimatorResults]:
    """Return each estimator's results in the first ``reps`` trials of consecutive blocks."""
    unpacked = [unpack(block) for block in blocks]
    peers = [concatenate([rows[name] for rows in unpacked], reps) for name in cell.estimators]
    return [EstimatorResults(cell, e, peers) for e in range(len(peers))]
