"""The hypothesis tests whose rejection rates a study measures: contrasts, stages and global."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import linalg

from estimators import inference
from estimators.comparisons import stage_pools
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, listing
from smartsim.tree.design import Design
from smartsim.tree.forks import History, describe
from smartsim.tree.targets import design_stages, option_targets
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class Test:
    """A two-sided test that a contrast is 0, or with no weights that all are alike.

    It compares the regimes or, with ``forks``, the options of the first fork, among the people who
    reach any of them.
    """

    __test__ = False

    name: str
    weights: tuple[float, ...] = ()
    forks: tuple[History, ...] = ()

    def of_regimes(self, design: Design) -> Array:
        """Return contrasts of the regimes' means that are all 0 just when the hypothesis holds.

        Following a regime drawn with the design's probabilities is the same as being randomised.
        """
        if not self.forks:
            return np.array([self.weights]) if self.weights else design.free_contrasts()

        def chance(at: History, level: str) -> float:
            return design.nodes[at].probabilities[design.nodes[at].levels.index(level)]

        levels = design.nodes[self.forks[0]].levels
        shares = np.zeros((len(levels), len(design.rules)))
        for (k, rule), at in product(enumerate(design.rules), self.forks):
            if at in rule:
                others = [chance(fork, level) for fork, level in rule.items() if fork != at]
                shares[levels.index(rule[at]), k] += np.prod(others)
        return self.contrasts(len(levels)) @ shares

    def contrasts(self, size: int) -> Array:
        """Return its weights, or else orthonormal rows that span all differences."""
        return np.array([self.weights]) if self.weights else linalg.helmert(size)

    def p_value(self, contrast: inference.Contrasts) -> Array:
        """Return the p-value of its one contrast."""
        return contrast.p_value


@dataclass(frozen=True)
class NonInferiority(Test):
    """A one-sided test that a contrast is above minus the ``margin``."""

    margin: float = 0.0

    def p_value(self, contrast: inference.Contrasts) -> Array:
        return contrast.p_value_above(-self.margin)


def tests_of(
    design: Design, asked: Sequence[str | Test], contrasts: Mapping[str, Any]
) -> list[Test]:
    """Spell out a study's tests for one design."""
    tests: list[Test] = []
    for test in asked:
        if isinstance(test, Test):
            tests.append(test)
        elif checks.one_of(test, "test", ("global", "stages")) == "global":
            tests.append(Test("global"))
        else:
            tests += _stage_tests(design)
    for name, given in contrasts.items():
        weights = checks.per_regime(given, f"The contrast {name}", len(design.regimes))
        if not weights.any():
            raise InputError(f"The contrast {name} has only zeros. Give some regime a weight.")
        tests.append(Test(name, tuple(weights.tolist())))
    names = [test.name for test in tests]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"The study has the test {listing(twice)} twice. Rename or drop one.")
    return tests


def p_values(
    tests: Sequence[Test], design: Design, regimes: Fit, refit: tuple[Trials, Estimator] | None
) -> dict[str, Array]:
    """Return each test's two-sided p-values (B,), with NaN where a trial allows no test.

    They are an analysis's own: the Wald tests of :mod:`estimators.inference`, of one contrast or
    jointly. The stage effects need a fit of their own, and so ``refit``.
    """
    found = np.full((len(regimes.theta), len(tests)), np.nan)
    for forks in dict.fromkeys(test.forks for test in tests):
        fits: Iterable[Any] = [(slice(None), regimes, None)]
        if forks:
            fits = _option_fits(forks, *refit) if refit else ()
        for (rows, some, order), (t, test) in product(fits, enumerate(tests)):
            if test.forks != forks:
                continue
            weights = test.contrasts(some.theta.shape[1])[:, order or slice(None)]
            if test.weights:
                found[rows, t] = test.p_value(inference.contrasts(some, weights))[:, 0]
            elif forks:
                whole = ~np.isnan(some.theta).any(axis=1)
                found[rows, t] = inference.joint_tests(some, weights * whole[:, None, None]).p_value
            else:
                found[rows, t] = inference.global_tests(some, design).p_value
    return {test.name: p for test, p in zip(tests, found.T, strict=True)}


def _stage_tests(design: Design) -> Iterator[Test]:
    for stage in design_stages(design):
        for forks in stage_pools(design, list(stage.forks)):
            levels = design.nodes[forks[0]].levels
            among = f" among {' or '.join(map(describe, forks))}" if forks[0] else ""
            for i, j in combinations(range(len(levels)), 2):
                name = f"{design.treatments[stage.index]}: {levels[i]} - {levels[j]}{among}"
                weights = tuple(float((k == i) - (k == j)) for k in range(len(levels)))
                yield Test(name, weights, tuple(forks))


def _option_fits(
    forks: Sequence[History], trials: Trials, estimator: Estimator
) -> Iterator[tuple[Any, Fit, list[int] | None]]:
    """Yield some trials' rows, the fit of their options, and each one's place in the first fork.

    As in an analysis, a fork that no complete record passed through is left out of its pool.
    """
    design = trials.design
    stage = next(stage for stage in design_stages(design) if forks[0] in stage.forks)
    through = np.array([design.choices[at] >= 0 for at in forks])
    reached = trials.counts(trials.complete) @ through.T > 0
    patterns, which = np.unique(reached, axis=0, return_inverse=True)
    for p, pattern in enumerate(patterns):
        if pool := [at for at, used in zip(forks, pattern, strict=True) if used]:
            rows = np.flatnonzero(which == p)
            order = [
                design.nodes[forks[0]].levels.index(level) for level in design.nodes[pool[0]].levels
            ]
            yield (
                rows,
                fit(trials.take(rows), estimator, option_targets(design, stage, pool)),
                order,
            )
