"""The work of one worker: simulate a block of trials, and analyse each with every estimator."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from estimators.analysis import Analysis
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.selection import membership
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, notify
from smartsim.generators.scenarios import Scenario
from studies.engine.batches import Batch, draw_batches
from studies.engine.execution.replicates import Replicates, reason
from studies.engine.fit_findings import Questions
from studies.engine.hypothesis_tests import Test
from studies.engine.results.cells import Cell
from studies.engine.results.findings import Findings, concatenate, pack, unpack
from studies.engine.user_code import calls
from studies.engine.user_code.batched import Function

BATCH_CELLS = 300_000
"""People times regimes in one batch, which balances NumPy's cost per call against the cache."""

_Trials = TypeVar("_Trials", range, Batch)


@dataclass(frozen=True, kw_only=True)
class Task:
    """All that a worker needs for the trials of one scenario at one size.

    Attributes
    ----------
    key
        What seeds the trials, with their numbers.
    whole_only
        Whether a trial fails as soon as one regime is not estimable.
    saved
        What a saved run already has of the block, if it is being extended.
    """

    scenario: Scenario
    cell: Cell
    key: bytes
    analyses: Mapping[str, Estimator | Function]
    rules: Mapping[str, Function]
    tests: Sequence[Test]
    measures: Mapping[str, Function | None]
    whole_only: bool
    saved: Replicates | None = None

    @property
    def cost(self) -> int:
        """Each call of a user's function, or search for critical values, counts as many people."""
        functions = sum(not isinstance(x, Estimator) for x in self.analyses.values())
        each = self.cell.n * (1 + len(self.tests)) + 2000 * (len(self.rules) + len(self.measures))
        one_at_a_time = 2000 if self.cell.block <= 100 else 0
        return len(self.analyses) * each + 5000 * functions + one_at_a_time

    def run(self, numbers: range) -> Replicates:
        """Return the results of the trials with these numbers, running only what is not saved."""
        rows = self.findings(numbers)
        block = pack({name: rows[name] for name in self.cell.estimators})
        return replace(block, notices=self.saved.notices) if self.saved else block

    def remainder(self, block: Replicates, *, extend: bool) -> "Task | None":
        """Return the task that completes a saved block, if that lacks anything.

        A block of format 2 lacks the contrasts' estimates, which alone is no reason to run it.
        """
        rows = unpack(block)
        whole = self.cell.is_in(rows)
        has_contrasts = all(self._has_fit(rows, name) for name in self.analyses)
        if not whole or (extend and not has_contrasts):
            return replace(self, saved=block)
        if not has_contrasts:
            notify(
                "Trials that an earlier version saved have the contrasts' tests, but not their "
                f"estimates. To add those, pass {keyword('extend', True)}."
            )
        return None

    def findings(self, numbers: range) -> dict[str, Findings]:
        """Return the findings of every estimator, and of each rule with it, by name."""
        rows = unpack(self.saved) if self.saved else {}
        if lacking := [x for x in self.analyses if not self._has_fit(rows, x)]:
            rows |= self.analyse(lacking, numbers)
        for e, name in enumerate(self.analyses):
            cov = cache(partial(self._cov, rows[name], name, numbers))
            for row in (name, *self.rule_rows(name)):
                rows[row] = self._scored(rows[row], e, cov, numbers)
        return rows

    def analyse(self, names: Sequence[str], numbers: range) -> dict[str, Findings]:
        """Return the findings of the named estimators and of each rule with them, unscored."""
        parts: dict[str, list[Findings]] = {name: [] for name in names}
        for batch in self.each_batch(self.draw, numbers):
            for name, found in parts.items():
                found += self._analysed(name, batch)
        rows = {}
        for name, found in parts.items():
            rows[name] = self._selected(concatenate(found))
            for row, rule in self.rule_rows(name).items():
                rows[row] = self._ruled(rows[name], self.rules[rule])
        return rows

    def each_batch(self, work: Callable[[range], Iterable[Any]], numbers: range) -> Iterator[Any]:
        """Yield what ``work`` gives for a batch of trials at a time. An error is one trial's."""
        batches = math.ceil(len(numbers) * self.cell.n * len(self.cell.regimes) / BATCH_CELLS)
        size = math.ceil(len(numbers) / batches)
        for start in range(0, len(numbers), size):
            yield from _isolated(work, numbers[start : start + size])

    def draw(self, numbers: Sequence[int]) -> list[Batch]:
        return draw_batches(self.scenario, self.cell.n, self.key, numbers)

    def estimate(self, name: str, batch: Batch) -> Iterator[Findings | Exception]:
        """Yield an estimator's findings in a batch's trials, in order. An error is one trial's."""
        analysis, questions = self.analyses[name], self._questions(name)
        if isinstance(analysis, Estimator):
            yield questions.of_fit(fit(batch.trials, analysis), batch.trials, analysis, batch.size)
            return
        for result in calls.estimator_results(analysis, batch, self.cell.estimands):
            if isinstance(result, Exception):
                yield result
            elif isinstance(result, Analysis):
                yield questions.of_analysis(result, batch.size)
            else:
                yield questions.of_estimates(result, batch.size)

    def rule_rows(self, name: str) -> dict[str, str]:
        """Map the name of each row that has an estimator with a rule to the name of the rule."""
        return {f"{name}, {rule}": rule for rule in self.rules}

    def _questions(self, name: str) -> Questions:
        e = list(self.analyses).index(name)
        return Questions(self.cell, e, self.scenario.design, self.tests, self.whole_only)

    def _has_fit(self, rows: Mapping[str, Findings], name: str) -> bool:
        """Whether saved rows have all that comes from an estimator's fit."""
        if not all(row in rows for row in (name, *self.rule_rows(name))):
            return False
        built_in = {measure for measure, function in self.measures.items() if function is None}
        return (
            set(rows[name].p_value) >= set(self.cell.tests)
            and set(rows[name].estimand) >= set(self.cell.contrasts)
            and set(rows[name].score) >= built_in
        )

    def _analysed(self, name: str, batch: Batch | Exception) -> Iterator[Findings]:
        failure = self._questions(name).of_failure
        if isinstance(batch, Exception):
            yield failure(f"The generator failed. {reason(batch)}", math.nan)
            return
        for found in _isolated(partial(self.estimate, name), batch):
            yield failure(reason(found), batch.size) if isinstance(found, Exception) else found

    def _selected(self, found: Findings) -> Findings:
        """Find the sets of a whole block at once, which is much quicker than by batch."""
        kept, vcov, deficits = found.in_best_set.copy(), found.vcov, found.deficits
        if (judged := ~np.isnan(deficits).all(axis=(1, 2))).any():
            kept[judged] = membership(deficits[judged], vcov[judged], self.cell.alpha)
        return replace(found, in_best_set=kept)

    def _ruled(self, found: Findings, rule: Function) -> Findings:
        """Choose the sets by a user's rule. A trial in which it raises has failed."""
        merit = -found.estimate if self.cell.lower_is_better else found.estimate
        kept, reasons = np.ones(merit.shape, bool), np.full(len(found), "", object)
        cov, n = found.cov, found.n

        def choose(rows: range) -> Array:
            return calls.rule_sets(rule, merit[rows], cov[rows], n[rows], self.cell.alpha)

        for row, chosen in enumerate(_isolated(choose, range(len(found)))):
            if isinstance(chosen, Exception):
                reasons[row] = f"The rule failed. {reason(chosen)}"
            else:
                kept[row] = chosen
        # The simultaneous limits go with the built-in rule, and other numbers with the estimator.
        unscored = {name: np.full(len(found), np.nan) for name in found.score}
        ruled = replace(found, in_best_set=kept, has_set=found.has(merit), score=unscored)
        return replace(ruled, own_p_value={}, extra={}).failing(reasons)

    def _cov(self, found: Findings, name: str, numbers: range) -> Array:
        """A saved run keeps no covariances, so a new measure that uses them needs the fits."""
        return found.cov if found.vcov.size else self.analyse([name], numbers)[name].cov

    def _scored(
        self, found: Findings, e: int, cov: Callable[[], Array], numbers: range
    ) -> Findings:
        """Add those of the user's measures that the findings lack."""
        cell, scores = self.cell, dict(found.score)
        truth = {"truth": cell.theta(e), "best": cell.best, "inferior": cell.inferior}

        def redraw(rows: Sequence[int]) -> list[Batch]:
            return self.draw([numbers[row] for row in rows])

        for name, measure in self.measures.items():
            if measure is None or name in scores:
                continue
            try:
                scores[name] = calls.scores(measure, found, truth, cov, redraw)
            except Exception as error:
                raise InputError(
                    f"The measure {name} failed in {cell.label} at n = {cell.n}. {reason(error)}"
                ) from error
        return replace(found, score=scores)


def _isolated(work: Callable[[_Trials], Iterable[Any]], trials: _Trials) -> list[Any]:
    """List what ``work`` gives for all the trials or, if it raises, for each one or its error."""
    try:
        return list(work(trials))
    except MemoryError:
        raise
    except Exception as error:
        if len(trials) == 1:
            return [error]
    return [x for i in range(len(trials)) for x in _isolated(work, trials[i : i + 1])]
