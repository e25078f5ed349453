"""The analysis of one trial: all that may be asked of it, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators import comparisons, curves, dropout_checks, inference, summary, wording
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import gaps
from estimators.outcomes import analysis_of
from estimators.outcomes.clusters import records
from estimators.pooling import Copies
from estimators.primary import Primary
from estimators.reading.data_summary import DataSummary
from estimators.reading.people import PersonRows
from estimators.selection import BestSet, set_with_limits
from estimators.shifts import Shifts
from estimators.subgroups import Subgroups
from estimators.terms import Terms, best_set_finding
from smartsim import checks
from smartsim.checks import Array
from smartsim.display import Block, Plottable, Table
from smartsim.errors import Caution, InputError, collect_notices
from smartsim.tree.design import Design
from smartsim.tree.names import regime_names
from smartsim.tree.scales import value_range
from smartsim.tree.trials import Trials


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Plottable):
    """What a trial's data say. Get one from :func:`estimators.analyze`.

    Attributes
    ----------
    regimes, theta, se
        The regimes' labels, estimates and standard errors. NaN marks what is not estimable.
    cov, n
        Σ (n times the covariance of the estimates), and the number of people, or clusters.
    design, estimator, notices
        The design as declared or inferred, the settings used, and every notice given.
    data_summary
        What was read from the data, and what each column was taken for.
    primary, subgroups, shifts
        The primary aim's result if that is one test, the results by each column of ``subgroup``,
        and those under each ``shift``.
    lack_of_fit
        The test of the marginal structural model, if there is one.
    copies, original
        Each imputed copy, or else the trial alone; and copy 0, if that could be read.
    """

    outcome: str
    estimator: Estimator
    alpha: float
    lower_is_better: bool
    notices: Sequence[str]
    inferred: bool
    copies: Copies
    fit: Fit
    lack_of_fit: comparisons.MsmTest | None
    data_summary: DataSummary
    rows: PersonRows
    original: Trials | None = None
    primary: Primary | None = None
    subgroups: tuple[Subgroups, ...] = ()
    shifts: Shifts | None = None

    @property
    def trials(self) -> Trials:
        """The trial as a batch of one: its first copy, if it was imputed."""
        return self.copies[0]

    @property
    def imputations(self) -> int | None:
        return len(self.copies) if len(self.copies) > 1 else None

    @property
    def design(self) -> Design:
        return self.trials.design

    @property
    def regimes(self) -> tuple[str, ...]:
        return self.design.regimes

    @property
    def n(self) -> int:
        return int(self.fit.n[0])

    @property
    def theta(self) -> Array:
        return self.fit.theta[0]

    @property
    def cov(self) -> Array:
        lost = np.isnan(self.theta)
        return np.where(lost | lost[:, None], np.nan, self.n * self.fit.vcov[0])

    @property
    def se(self) -> Array:
        return np.sqrt(np.diag(self.cov) / self.n)

    @cached_property
    def best_set(self) -> BestSet:
        """The set of best. The data cannot rule out a regime that is not estimable."""
        found = set_with_limits(self.fit, self.alpha, self.lower_is_better)
        low, high = value_range(self.design.kind, self.estimator.scale)
        return replace(found, max_distance=found.max_distance.clip(max=high - low))

    @cached_property
    def records(self) -> Trials:
        """The trial with a row for each of what was randomised."""
        return records(self.trials, self.estimator)

    @cached_property
    def over_time(self) -> pd.DataFrame | None:
        """Each regime's estimate, error and interval at each time, unless there is only one."""
        with collect_notices():  # The summary's fit gave those that bear on the result.
            return curves.over_time(self.copies, self.estimator, self.alpha)

    @property
    def trajectories(self) -> pd.DataFrame | None:
        """With visits: each regime's estimate, error and interval at each time."""
        return None if self.survival_curves is not None else self.over_time

    @property
    def survival_curves(self) -> pd.DataFrame | None:
        """With events: each regime's survival, its interval and the number at risk, over time."""
        table = self.over_time
        return table if table is not None and "at_risk" in table else None

    @property
    def people(self) -> int | None:
        """With clusters, which ``n`` then counts: the number of people with an outcome."""
        return None if self.records.people is None else int(self.records.people.sum())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each regime: its estimate and interval, and its place in the set."""
        table = comparisons.value_table(self.fit, self.terms)
        table.insert(0, "label", self.regimes)
        table.index = pd.RangeIndex(1, len(table) + 1, name="regime")
        best = self.best_set
        return table.assign(
            in_best_set=best.in_best_set, margin=best.margin, max_distance=best.max_distance
        )

    def paths(self) -> pd.DataFrame:
        """Return the number of complete and of incomplete records on each path and fork."""
        return self._paths.drop(columns="path")

    @cached_property
    def _paths(self) -> pd.DataFrame:
        return summary.path_counts(self.records, analysis_of(self.trials).path_counts(self.trials))

    def contrast(self, weights: ArrayLike) -> pd.DataFrame:
        """Estimate weighted sums of the regime means: one weight a regime, or rows of them."""
        rows = np.atleast_2d(checks.numbers(weights, "A contrast"))
        rows = np.array([checks.per_regime(row, "A contrast", len(self.regimes)) for row in rows])
        if not rows.any(axis=1).all():
            raise InputError("A contrast has only zeros. Give some regime a weight.")
        return comparisons.contrast_table(self.fit, rows, self.alpha)

    def pairs(self) -> pd.DataFrame:
        """Return the difference of every two regimes, with simultaneous intervals."""
        return comparisons.all_pairs(self.fit, self.alpha)

    def global_test(self) -> comparisons.GlobalTest:
        """Test whether the regimes differ at all."""
        return comparisons.GlobalTest.of(inference.global_tests(self.fit, self.design))

    def msm_test(self) -> comparisons.MsmTest:
        """Test the marginal structural model against the saturated one."""
        return self.lack_of_fit or comparisons.msm_test(self.copies, self.estimator)

    def stage_effects(self) -> pd.DataFrame:
        """Compare each stage's options among the people who were randomised to them."""
        return self.stage_effects_with_forks().drop(columns="forks")

    def stage_effects_with_forks(self) -> pd.DataFrame:
        """Return the same with each row's forks, from which a printout names its people."""
        return comparisons.stage_effects(self.copies, self.estimator, self.alpha)

    @cached_property
    def terms(self) -> Terms:
        scale = self.estimator.scale
        return Terms.of(self.trials, self.outcome, scale, self.alpha, self.lower_is_better)

    @property
    def measure(self) -> str:
        """What the regimes are compared on, as in "the mean of Y"."""
        return self.terms.measure

    @property
    def best_set_finding(self) -> str:
        return best_set_finding(self.to_frame(), self.terms)

    @property
    def finding(self) -> str:
        """The result in words: the primary aim's, which by default is the set of best."""
        return self.primary.finding if self.primary else self.best_set_finding

    @property
    def methods(self) -> str:
        """What was estimated, and how."""
        kind, better = self.design.kind, "Lower" if self.lower_is_better else "Higher"
        filled = list(gaps(self.trials, self.estimator))
        members = "" if self.people is None else f", with {self.people:,} people in all"
        return " ".join(
            [
                f"The analysis is of {self.n:,} {kind.unit}{members}.",
                f"The regimes are compared on {self.terms.measure}. {better} is better.",
                wording.method(self.estimator, self.design, bool(self.trials.probabilities)),
                *kind.methods(self.estimator.method == "aipw", self.estimator.censoring),
                *wording.missing_data(self.estimator, filled, self.imputations),
                *(part.methods for part in self._further),
            ]
        )

    @property
    def over_time_heading(self) -> str:
        """What :attr:`trajectories` estimate."""
        return f"{self.terms.noun.capitalize()} of {self.terms.outcome}"

    def described(self) -> pd.DataFrame:
        """Return :meth:`to_frame` with each regime in words as well."""
        table = self.to_frame()
        table.insert(0, "description", regime_names(self.design))
        return table

    def regime_blocks(self) -> list[Block]:
        """Show the regimes."""
        model = self.lack_of_fit.blocks() if self.lack_of_fit else []
        return [*summary.regime_blocks(self.described(), self.terms), *model]

    def over_time_blocks(self) -> list[Block]:
        """Show the trajectories, or the survival curves and the numbers at risk."""
        if self.trajectories is not None:
            title = f"{self.over_time_heading} at each visit"
            return summary.trajectory_blocks(title, self.trajectories, self.design)
        survival = self.survival_curves
        return [] if survival is None else summary.survival_blocks(survival, self.design)

    @cached_property
    def dropout_models(self) -> pd.DataFrame | None:
        """With weights for dropout: where people were lost, and what predicts that."""
        return dropout_checks.dropout_models(self.trials, self.estimator)

    def data_blocks(self) -> list[Block]:
        """Show what was read, the design with its counts, and any models of dropout."""
        dropout = dropout_checks.dropout_blocks(self.dropout_models, self.estimator)
        return [*self.data_summary.blocks(), self.design_table(), *dropout]

    def design_table(self) -> Table:
        """Show the design with its counts."""
        inferred = ", inferred from the data with equal allocation" if self.inferred else ""
        return summary.paths_table(f"Design{inferred}", self.design, self._paths)

    @property
    def _further(self) -> list[Subgroups | Shifts]:
        return [*self.subgroups, *([self.shifts] if self.shifts else [])]

    def blocks(self) -> list[Block]:
        cautions = [notice for notice in self.notices if isinstance(notice, Caution)]
        opening = [self.primary.finding, *self.primary.blocks()] if self.primary else []
        results = [self.best_set_finding, *self.regime_blocks(), *self.over_time_blocks()]
        further = [block for part in self._further for block in part.blocks()]
        return [*cautions, *opening, *results, *further, self.methods, *self.data_blocks()]

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.described().drop(columns="margin")
        table["in_best_set"] = summary.could_be_best(table)
        paths = self._paths.drop(columns="label")
        found = {"Regimes": table, "Trajectories": self.trajectories}
        found |= {"Survival curves": self.survival_curves, "Paths": paths}
        if self.primary:
            found["Primary aim"] = summary.with_ratios(self.primary.to_frame(), self.terms.ratio)
        for part in self._further:
            found |= part.tables()
        limits = summary.limit_headings(self.alpha)
        return {title: x.rename(columns=limits) for title, x in found.items() if x is not None}
