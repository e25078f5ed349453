"""The analysis of one trial, from its file to the set of best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators import comparisons, curves, diagnostics, summary, wording
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.notices import note_all
from estimators.outcomes import analysis_of, fit, settled
from estimators.outcomes.clusters import records
from estimators.reading.data_summary import DataSummary
from estimators.reading.observations import read_observations
from estimators.reading.people import PersonRows
from estimators.reading.request import Names
from estimators.reading.table import Data
from estimators.selection import BestSet, set_with_limits
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import load_design
from smartsim.display import Block, Plottable, Table
from smartsim.errors import Caution, InputError, collect_notices, keyword
from smartsim.options.analysis import ANALYZE, ESTIMATOR
from smartsim.options.common import ALPHA
from smartsim.options.keywords import among, takes
from smartsim.tree.design import Design
from smartsim.tree.scales import value_range
from smartsim.tree.trials import Trials


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Plottable):
    """What a trial's data say. Get one from :func:`analyze`.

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
    """

    outcome: str
    estimator: Estimator
    alpha: float
    lower_is_better: bool
    notices: Sequence[str]
    inferred: bool
    trials: Trials
    fit: Fit
    data_summary: DataSummary
    rows: PersonRows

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
        low, high = self._span
        return replace(found, max_distance=found.max_distance.clip(max=high - low))

    @cached_property
    def records(self) -> Trials:
        """The trial with a row for each of what was randomised."""
        return records(self.trials, self.estimator)

    @cached_property
    def over_time(self) -> pd.DataFrame | None:
        """Each regime's estimate, error and interval at each time, unless there is only one."""
        with collect_notices():  # The summary's fit gave those that bear on the result.
            return curves.over_time(self.trials, self.estimator, self.alpha)

    @property
    def trajectories(self) -> pd.DataFrame | None:
        """With visits: each regime's estimate, error and interval at each time."""
        return None if self.survival_curves is not None else self.over_time

    @property
    def survival_curves(self) -> pd.DataFrame | None:
        """With events: each regime's survival, its interval and the number at risk, over time."""
        return self.over_time if "at_risk" in getattr(self.over_time, "columns", ()) else None

    @property
    def people(self) -> int | None:
        """With clusters, which ``n`` then counts: the number of people with an outcome."""
        return None if self.records.people is None else int(self.records.people.sum())

    @property
    def _span(self) -> tuple[float, float]:
        return value_range(self.design.kind, self.estimator.scale)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each regime: its estimate and interval, and its place in the set."""
        table = comparisons.contrast_table(self.fit, np.eye(len(self.regimes)), self.alpha)
        possible = table["estimate"].between(*self._span)
        table.loc[possible, ["lower", "upper"]] = table[["lower", "upper"]].clip(*self._span)
        table.insert(0, "label", self.regimes)
        table.index = pd.RangeIndex(1, len(table) + 1, name="regime")
        best = self.best_set
        return table.drop(columns="p_value").assign(
            in_best_set=best.in_best_set, margin=best.margin, max_distance=best.max_distance
        )

    def paths(self) -> pd.DataFrame:
        """Return the number of complete and of incomplete records on each path and fork."""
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
        return comparisons.global_test(self.fit, self.design)

    def msm_test(self) -> diagnostics.MsmTest:
        """Test the marginal structural model against the saturated one."""
        return diagnostics.msm_test(self.trials, self.estimator)

    def stage_effects(self) -> pd.DataFrame:
        """Compare each stage's options among the people who were randomised to them."""
        return comparisons.stage_effects(self.trials, self.estimator, self.alpha)

    @property
    def measure(self) -> str:
        """What the regimes are compared on, as in "the mean of Y"."""
        return wording.measure(self.design, self.outcome, self.estimator)

    @property
    def finding(self) -> str:
        """The result in one sentence."""
        return wording.finding(self.described(), self.measure, self.alpha, self.lower_is_better)

    @property
    def methods(self) -> str:
        """What was estimated, and how."""
        kind, better = self.design.kind, "Lower" if self.lower_is_better else "Higher"
        members = "" if self.people is None else f", with {self.people:,} people in all"
        return " ".join(
            [
                f"The analysis is of {self.n:,} {kind.unit}{members}.",
                f"The regimes are compared on {self.measure}. {better} is better.",
                wording.method(self.estimator, self.design, bool(self.trials.probabilities)),
                *kind.methods(self.estimator.method == "aipw", self.estimator.censoring),
            ]
        )

    @property
    def over_time_heading(self) -> str:
        """What :attr:`trajectories` estimate."""
        return f"{self.design.kind.family.noun.capitalize()} of {self.outcome}"

    def described(self) -> pd.DataFrame:
        """Return :meth:`to_frame` with each regime in words as well."""
        table = self.to_frame()
        table.insert(0, "description", self.design.sentences)
        return table

    def regime_blocks(self) -> list[Block]:
        """Show the regimes."""
        title = f"Estimates of {self.measure}"
        model = [] if self.estimator.msm is None else self.msm_test().blocks()
        return [*summary.regime_blocks(title, self.described(), self.alpha), *model]

    def over_time_blocks(self) -> list[Block]:
        """Show the trajectories, or the survival curves and the numbers at risk."""
        if (table := self.trajectories) is not None:
            title, write = f"{self.over_time_heading} at each visit", wording.estimate_writer(table)
            return [summary.over_time_table(title, table, "estimate", write)]
        if self.survival_curves is None:
            return []
        table = curves.at_round_times(self.survival_curves)
        return [
            summary.over_time_table("Share without the event", table, "estimate", summary.share),
            summary.over_time_table("Number at risk", table, "at_risk", "{:,}".format),
        ]

    @cached_property
    def dropout_models(self) -> pd.DataFrame | None:
        """With weights for dropout: where people were lost, and what predicts that."""
        return diagnostics.dropout_models(self.trials, self.estimator)

    def data_blocks(self) -> list[Block]:
        """Show what was read, the design with its counts, and any models of dropout."""
        dropout = diagnostics.dropout_blocks(self.dropout_models, self.estimator)
        return [*self.data_summary.blocks(), self.design_table(), *dropout]

    def design_table(self) -> Table:
        """Show the design with its counts."""
        title = (
            "Design, inferred from the data with equal allocation" if self.inferred else "Design"
        )
        return summary.paths_table(title, self.design, self.paths())

    def blocks(self) -> list[Block]:
        cautions = [notice for notice in self.notices if isinstance(notice, Caution)]
        results = [self.finding, *self.regime_blocks(), *self.over_time_blocks()]
        return [*cautions, *results, self.methods, *self.data_blocks()]

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.described().drop(columns="margin")
        table["in_best_set"] = summary.could_be_best(table)
        paths = summary.described_paths(self.design, self.paths())
        found = {"Regimes": table, "Trajectories": self.trajectories}
        found |= {"Survival curves": self.survival_curves, "Paths": paths}
        limits = summary.limit_headings(self.alpha)
        return {title: x.rename(columns=limits) for title, x in found.items() if x is not None}


@takes(ANALYZE)
def analyze(
    data: Data, outcome: Names, *, estimator: Estimator | None = None, **options: Any
) -> Analysis:
    """Estimate the embedded regimes of a SMART, and find those that could be the best.

    Parameters
    ----------
    data
        A row for each participant: a DataFrame, or a text, Excel, R, Parquet, SAS, Stata or SPSS
        file.
    outcome
        The outcome's column: the time, for an event. With ``times``, a column for each visit.
    estimator
        An :class:`Estimator`, in place of the keywords that it shares with this function.
    **options

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design2", 2000, seed=1)
    >>> analyze(data, "Y", treatments=["A1", "A2"], tailoring="R").to_frame().label[2]
    'A1=-1; A2=2 if R=0'
    """
    estimator = _estimator(estimator, among(options, ESTIMATOR))
    inferred = "design" not in options
    with collect_notices(forward=True) as notices:
        stated = None if inferred else load_design(options["design"])
        read = read_observations(data, outcome, stated, estimator, options)
        trials = read.trials
        if options.get("family") == "continuous" and estimator.scale is None:
            estimator = replace(estimator, scale="mean")  # Even if every value is 0 or 1.
        if trials.probabilities:
            estimator = _with_recorded_probabilities(estimator)
        trials, estimator = settled(trials, estimator.for_kind(trials.design.kind))
        one = fit(trials, estimator)
        if one.failures[0]:
            raise InputError(one.failures[0])
        note_all(trials, estimator, one)
    if np.isnan(one.theta).all():
        raise InputError("No regime is estimable. Check the design against the data.")
    alpha = options.get("alpha", ALPHA.default)
    lower_is_better = options.get("lower_is_better", trials.design.lower_is_better)
    return Analysis(
        read.name,
        estimator,
        alpha,
        lower_is_better,
        tuple(notices),
        inferred,
        trials,
        one,
        replace(read.summary, lower_is_better=lower_is_better),
        read.rows,
    )


def _with_recorded_probabilities(estimator: Estimator) -> Estimator:
    if estimator.probabilities != "design":
        raise InputError(
            f"{keyword('probability_columns')} gives the probabilities, so they are not estimated. "
            f"Leave out that or {keyword('probabilities', estimator.probabilities)}.",
            option="probabilities",
        )
    return replace(estimator, probabilities="design")  # Stated, so no schedule's default applies.


def _estimator(whole: Estimator | None, given: dict[str, Any]) -> Estimator:
    checks.instance(whole, "estimator", Estimator | None, "an Estimator(...)")
    if whole is not None and given:
        raise InputError(
            f"Both estimator and {keyword(next(iter(given)))} are given. Put every option in the "
            "estimator, or give them all as keywords.",
            option="estimator",
        )
    return whole or Estimator(**given)
