"""From a fit, or from a user's estimates, to all that a study asks of each trial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from estimators import inference
from estimators.analysis import Analysis
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.selection import deficits
from smartsim.checks import Array
from smartsim.errors import InputError, listing, notify
from smartsim.mcb.shape import Shape
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials
from studies.engine.execution.replicates import reason
from studies.engine.hypothesis_tests import Test, p_values
from studies.engine.results.cells import Cell
from studies.engine.results.columns import COLUMNS
from studies.engine.results.findings import Findings
from studies.engine.simultaneous_coverage import SIMULTANEOUS
from studies.engine.user_code.estimates import CheckedEstimates

EMPTY_PATH = "Nobody took a path that some regime needs, so that regime is not estimable."
NO_LOG_ODDS = "Some regime has no log odds: it needs an empty path, or its outcomes are all alike."
NO_LOG = "Some regime has no log: it needs an empty path, or its estimate is not above 0."
NO_ESTIMATE = "The estimator gave NaN for some of its estimates."


@dataclass(frozen=True)
class Questions:
    """What is asked of estimator ``e`` in one cell.

    ``whole_only`` says whether a trial fails as soon as one regime is not estimable.
    """

    cell: Cell
    e: int
    design: Design
    tests: Sequence[Test]
    whole_only: bool

    def of_fit(
        self, found: Fit, trials: Trials, estimator: Estimator, size: int, *, pooled: bool = False
    ) -> Findings:
        """Answer them from a built-in estimator's fit. One that is ``pooled`` is not refitted."""
        gap = {"log-odds": NO_LOG_ODDS, "log": NO_LOG}.get(str(estimator.scale), EMPTY_PATH)
        may_refit = trials.design.regimes == self.design.regimes and not pooled
        findings = self._answers(found, size, (trials, estimator) if may_refit else None)
        finite = np.isfinite(found.vcov).all(axis=(1, 2))
        reasons = np.where(finite, "", "The variance is not finite.").astype(object)
        reasons[_has_gap(found.theta, self.whole_only)] = gap
        failures = np.array(found.failures, object)
        return findings.failing(np.where(failures != "", failures, reasons))

    def of_analysis(self, analysis: Analysis, size: int) -> Findings:
        """Answer them from the fit of an ``analyze`` result, just as for a built-in estimator."""
        theirs, ours, found = analysis.regimes, self.design.regimes, analysis.fit
        if sorted(theirs) != sorted(ours):
            raise InputError(
                f"Its analysis has the regimes {listing(theirs, 4)}, which are not the scenario's. "
                "Give analyze the scenario's design."
            )
        if theirs != ours:  # An inferred design has an order of its own.
            order = [theirs.index(regime) for regime in ours]
            found = _SummaryFit.of(
                found.theta[:, order],
                found.vcov[:, order][:, :, order],
                analysis.n,
                lambda contrasts: analysis.fit.shape(contrasts[..., np.argsort(order)]),
            )
        own, stated = (x.kind.schedule for x in (analysis.design, self.design))
        value, true_value = (x.estimand("the outcome", None) for x in (own, stated))
        if own.name == stated.name and value != true_value:
            notify(f"An analysis estimates {value}, but is judged against {true_value}.")
        pooled = bool(analysis.imputations)
        return self.of_fit(found, analysis.trials, analysis.estimator, size, pooled=pooled)

    def of_estimates(self, given: CheckedEstimates, size: int) -> Findings:
        """Answer them from a user's estimates. Its own limits, set and p-values come first."""
        taken = {*COLUMNS, *self.cell.parameters, *self.cell.measures}
        if clash := [name for name in given.extras if name in taken]:
            raise InputError(f"The results have a column {listing(clash)}. Rename it in extras.")
        reasons = np.full(len(given.theta), "", object)
        for b, error in given.faults().items():
            if len(reasons) == 1:  # So that an estimator which is always wrong is refused.
                raise error
            reasons[b] = reason(error)
        given = replace(given, theta=np.where(reasons[:, None] == "", given.theta, np.nan))
        regimes, of_regimes = self._intervals(given, self.design.regimes, size)
        _, of_estimands = self._intervals(given, self.cell.estimands, size)
        if given.cov is None or set(given.names).isdisjoint(self.design.regimes):
            found = self._blank(len(reasons), size)
            for name, weights in self._contrasts.items():
                found.estimand[name][:, 0] = inference.contrasts(regimes, weights).estimate[:, 0]
        else:
            found = self._answers(regimes, size, None)
        if given.keep is not None:
            found.deficits[:] = np.nan
            found = replace(found, in_best_set=given.keep, has_set=True)
        if given.names:
            reasons[_has_gap(given.theta, self.whole_only) & (reasons == "")] = NO_ESTIMATE
        estimands = {name: of_estimands[:, m] for m, name in enumerate(self.cell.estimands)}
        found = replace(found, regimes=of_regimes, estimand={**found.estimand, **estimands})
        return replace(found, own_p_value=given.p_values, extra=given.extras).failing(reasons)

    def of_failure(self, why: str, size: float) -> Findings:
        """Return the findings of one trial that failed."""
        return replace(self._blank(1, size), failure=np.array([why], object))

    @property
    def _contrasts(self) -> dict[str, Array]:
        return {x.name: np.array([x.weights]) for x in self.tests if x.name in self.cell.contrasts}

    def _blank(self, count: int, size: float) -> Findings:
        """Return findings that say nothing of so many trials."""
        regimes = len(self.design.regimes)

        def nothing(*shape: int) -> Array:
            return np.full((count, *shape), np.nan)

        return Findings(
            regimes=nothing(regimes, 4),
            in_best_set=np.ones((count, regimes), bool),
            failure=np.full(count, "", object),
            size=np.full(count, size, float),
            has_set=False,
            estimand={name: nothing(4) for name in self.cell.contrasts},
            p_value={test.name: nothing() for test in self.tests},
            score={name: nothing() for name in self.cell.measures if name in SIMULTANEOUS},
            vcov=nothing(regimes, regimes),
            n=np.full(count, self.cell.n if np.isnan(size) else int(size)),
            deficits=nothing(regimes, regimes),
        )

    def _answers(self, found: Fit, size: int, refit: tuple[Trials, Estimator] | None) -> Findings:
        """Take from a fit all that is wanted of it, so that its large arrays can go."""
        cell, truth = self.cell, self.cell.theta(self.e)
        covers = {
            name: SIMULTANEOUS[name](found, truth, cell.alpha, cell.lower_is_better).astype(float)
            for name in cell.measures
            if name in SIMULTANEOUS
        }
        contrasts = {
            name: _table(inference.contrasts(found, weights), cell.alpha)[:, 0]
            for name, weights in self._contrasts.items()
        }
        return replace(
            self._blank(len(found.theta), size),
            regimes=_table(inference.regimes(found), cell.alpha),
            has_set=True,
            estimand=contrasts,
            p_value=p_values(self.tests, self.design, found, refit),
            score=covers,
            vcov=found.vcov.copy(),
            n=found.n,
            deficits=deficits(found, cell.lower_is_better),
        )

    def _intervals(
        self, given: CheckedEstimates, names: Sequence[str], size: int
    ) -> tuple[Fit, Array]:
        """Return the fit of the named estimates, and their table (B, names, 4).

        A limit that the user does not give is θ̂ ± t(df)·√(cov / n).
        """
        count, width = len(given.theta), len(names)
        here = [k for k, name in enumerate(names) if name in given.names]
        there = [given.names.index(names[k]) for k in here]
        theta, df, lower, upper = np.full((4, count, width), np.nan)
        theta[:, here], df[:, here] = given.theta[:, there], given.df[:, there]
        lower[:, here], upper[:, here] = given.lower[:, there], given.upper[:, there]
        lost, vcov = np.isnan(theta), np.zeros((count, width, width))
        if given.cov is not None:
            cov = given.cov[np.ix_(range(count), there, there)]
            vcov[np.ix_(range(count), here, here)] = (cov + cov.mT) / (2 * size)
            vcov[lost[:, None] | lost[..., None]] = 0
        found = _SummaryFit.of(theta, vcov, size, partial(_t_shape, np.where(lost, np.inf, df)))
        if not width:
            return found, np.empty((count, 0, 4))
        table = _table(inference.regimes(found), self.cell.alpha)
        if given.cov is None:
            table[..., 1:] = np.nan
        own = ~np.isnan(lower) & ~lost
        table[own, 2], table[own, 3] = lower[own], upper[own]
        return found, table


def _has_gap(theta: Array, whole_only: bool) -> Any:
    """Mark the trials (B,) that lack too many estimates to count."""
    lost = ~np.isfinite(theta)
    return lost.any(axis=1) if whole_only else lost.all(axis=1)


def _table(found: inference.Contrasts, alpha: float) -> Array:
    """Return each contrast's estimate, standard error and limits, as (B, C, 4)."""
    return np.stack([found.estimate, found.se, *found.limits(alpha)], axis=2)


def _t_shape(df: Array, contrasts: Array) -> Shape:
    """Give each contrast the smallest df (B, K) among its terms. This cautious rule is our own."""
    used = np.abs(contrasts) > 1e-12
    return Shape.symmetric(np.where(used, df[:, None], np.inf).min(axis=2))


@dataclass(frozen=True)
class _SummaryFit(Fit):
    """Estimates and their covariance alone, with a function that gives contrasts their df."""

    shape_of: Callable[[Array], Shape] = field(kw_only=True)

    @classmethod
    def of(cls, theta: Array, vcov: Array, n: int, shape_of: Callable[[Array], Shape]) -> Fit:
        return cls(**vars(Fit.from_summaries(theta, vcov, n)), shape_of=shape_of)

    def shape(self, contrasts: Array) -> Shape:
        return self.shape_of(contrasts)
