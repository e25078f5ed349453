"""The work of one worker: simulate a block of trials, and analyse each with every estimator."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from estimators import inference
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.selection import deficits, membership
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.generators.scenarios import Scenario
from smartsim.tree.trials import Trials
from studies.engine.execution.replicates import Replicates, join, one_analysis, reason
from studies.engine.execution.streams import Streams, stream_key
from studies.engine.hypothesis_tests import Test, p_values
from studies.engine.results.cells import Cell
from studies.engine.simultaneous_coverage import SIMULTANEOUS
from studies.engine.user_code import functions
from studies.engine.user_code.functions import Function

BATCH_CELLS = 300_000
"""People times regimes in one batch, which balances NumPy's cost per call against the cache."""

EMPTY_PATH = "Nobody took a path that some regime needs, so that regime is not estimable."
NO_LOG_ODDS = "Some regime has no log odds: it needs an empty path, or its outcomes are all alike."

_BY_REGIME = ("estimate", "se", "lower", "upper")
_KEPT = (*_BY_REGIME, "in_best_set", "p_value", "score")


@dataclass(frozen=True, kw_only=True)
class Task:
    """All that a worker needs for the trials of one scenario at one size."""

    scenario: Scenario
    cell: Cell
    seed: int
    analyses: Mapping[str, Estimator | Function]
    rules: Mapping[str, Function]
    tests: Sequence[Test]
    measures: Mapping[str, Function | None]
    whole_only: bool
    """Whether a trial fails as soon as one regime is not estimable."""

    @property
    def cost(self) -> int:
        """Each call of a user's function, or search for critical values, counts as many people."""
        calls = sum(not isinstance(x, Estimator) for x in self.analyses.values())
        each = self.cell.n * (1 + len(self.tests)) + 2000 * (len(self.rules) + len(self.measures))
        return len(self.analyses) * each + 5000 * calls + 2000 * (self.cell.block <= 100)

    @cached_property
    def key(self) -> bytes:
        return stream_key(self.seed, self.scenario, self.cell.n)

    def generate(self, numbers: Iterable[int]) -> Trials:
        return self.scenario.generate(self.cell.n, Streams(self.key, numbers))

    def run(self, numbers: range) -> Replicates:
        """Return the results of the trials with these numbers: estimators first, and then rules."""
        batches = -(-len(numbers) * self.cell.n * len(self.cell.regimes) // BATCH_CELLS)
        size = -(-len(numbers) // batches)
        parts: list[list[Replicates]] = [[] for _ in self.analyses]
        for start in range(0, len(numbers), size):
            for some, trials in _isolated(self.generate, numbers[start : start + size]):
                for e, found in enumerate(parts):
                    found += self._analysed(e, trials, some)
        fitted = [join(found) for found in parts]
        rows = [(e, self._selected(x)) for e, x in enumerate(fitted)]
        rows += [(e, self._ruled(x, f)) for e, x in enumerate(fitted) for f in self.rules.values()]
        return join([self._scored(e, x, numbers) for e, x in rows], axis=0)

    def estimate(self, e: int, trials: Trials, numbers: range) -> Fit:
        """Fit estimator ``e``. A function's errors are failures, unless the trial is alone."""
        analysis = list(self.analyses.values())[e]
        if isinstance(analysis, Estimator):
            return fit(trials, analysis)
        return functions.estimates(analysis, trials, self.key, numbers)

    def _analysed(self, e: int, trials: Trials | Exception, numbers: range) -> Iterator[Replicates]:
        if isinstance(trials, Exception):
            yield self._failed(f"The generator failed. {reason(trials)}")
            return

        def analyse(some: range) -> Replicates:
            start = some.start - numbers.start
            batch = trials if some == numbers else trials.take(slice(start, start + len(some)))
            return self._reduced(e, batch, self.estimate(e, batch, some))

        for _, found in _isolated(analyse, numbers):
            yield self._failed(reason(found)) if isinstance(found, Exception) else found

    def _reduced(self, e: int, trials: Trials, found: Fit) -> Replicates:
        """Take from a fit all that is wanted of it, so that its large arrays can go."""
        cell, analysis = self.cell, list(self.analyses.values())[e]
        regimes = inference.regimes(found)
        lower, upper = regimes.limits(cell.alpha)
        arrays = {"estimate": regimes.estimate, "se": regimes.se, "lower": lower, "upper": upper}
        arrays |= {"deficits": deficits(found, cell.lower_is_better), "vcov": found.vcov.copy()}
        arrays["score"] = np.full((len(lower), len(self.measures)), np.nan)
        for m, name in enumerate(self.measures):
            if self.measures[name] is None:
                truth = np.array(cell.truth[e])
                arrays["score"][:, m] = SIMULTANEOUS[name](
                    found, truth, cell.alpha, cell.lower_is_better
                )
        lost, failures = ~np.isfinite(found.theta), list(found.failures)
        gaps = np.any(lost, axis=1) if self.whole_only else np.all(lost, axis=1)
        gap = NO_LOG_ODDS if getattr(analysis, "scale", None) == "log-odds" else EMPTY_PATH
        for b in np.flatnonzero(gaps | ~np.isfinite(found.vcov).all(axis=(1, 2))):
            failures[b] = failures[b] or (gap if gaps[b] else "The variance is not finite.")
            for x in arrays.values():
                x[b] = np.nan
        arrays |= {"n": found.n, "p_value": p_values(self.tests, trials, analysis, found)}
        return one_analysis(arrays, failures)

    def _failed(self, why: str) -> Replicates:
        size = len(self.cell.regimes)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_BY_REGIME, (size,))
        shapes |= {"deficits": (size, size), "vcov": (size, size)}
        shapes |= {"score": (len(self.measures),), "p_value": (len(self.tests),)}
        arrays = {name: np.full((1, *shape), np.nan) for name, shape in shapes.items()}
        return one_analysis(arrays | {"n": np.array([self.cell.n])}, [why])

    def _selected(self, fitted: Replicates) -> Replicates:
        """Find the sets of a whole block at once, which is much quicker than by batch."""
        ok, kept = fitted.failure[0] == 0, np.ones(fitted["estimate"].shape, bool)
        if ok.any():
            kept[0, ok] = membership(
                fitted["deficits"][0, ok], fitted["vcov"][0, ok], self.cell.alpha
            )
        return Replicates({**fitted.arrays, "in_best_set": kept}, fitted.failure, fitted.reasons)

    def _ruled(self, fitted: Replicates, rule: Function) -> Replicates:
        """Choose the sets by a user's rule. A trial in which it raises has failed."""
        arrays = {name: x[0].copy() for name, x in fitted.arrays.items()}
        merit = arrays["estimate"] * (-1 if self.cell.lower_is_better else 1)
        n, kept = arrays["n"], np.ones(merit.shape, bool)
        cov = arrays["vcov"] * n[:, None, None]
        failures = [fitted.reasons[code] for code in fitted.failure[0]]

        def choose(rows: range) -> Array:
            return functions.rule_sets(rule, merit[rows], cov[rows], n[rows], self.cell.alpha)

        for rows, found in _isolated(choose, range(len(n))):
            if isinstance(found, Exception):
                failures[rows.start] = f"The rule failed. {reason(found)}"
                for name in _BY_REGIME:
                    arrays[name][rows] = np.nan
            else:
                kept[rows] = found
        arrays["score"][:] = np.nan  # The simultaneous limits go with the built-in rule.
        return one_analysis(arrays | {"in_best_set": kept}, failures)

    def _scored(self, e: int, found: Replicates, numbers: range) -> Replicates:
        """Add the user's measures, and drop what only led up to the results."""
        cell, score = self.cell, found["score"].copy()
        for m, (name, measure) in enumerate(self.measures.items()):
            if measure is None:
                continue
            arrays = {key: found[key][0] for key in (*_BY_REGIME, "in_best_set")}
            arrays["cov"] = found["vcov"][0] * found["n"][0, :, None, None]
            truth = {"truth": cell.truth[e], "best": cell.best, "inferior": cell.inferior}
            try:
                score[0, :, m] = functions.scores(
                    measure, arrays, truth, partial(self._again, numbers)
                )
            except Exception as error:
                raise InputError(
                    f"The measure {name} failed in {cell.label} at n = {cell.n}. {reason(error)}"
                ) from error
        arrays = {name: found[name] for name in _KEPT} | {"score": score}
        return Replicates(arrays, found.failure, found.reasons)

    def _again(self, numbers: range, rows: Sequence[int]) -> Trials:
        return self.generate(numbers[row] for row in rows)


def _isolated(work: Callable[[range], Any], numbers: range) -> Iterator[tuple[range, Any]]:
    """Yield the result for all the trials, or else each one's, so that an error costs one trial."""
    try:
        result = work(numbers)
    except MemoryError:
        raise
    except Exception as error:
        result = error
    if isinstance(result, Exception) and len(numbers) > 1:
        for i in range(len(numbers)):
            yield from _isolated(work, numbers[i : i + 1])
    else:
        yield numbers, result
