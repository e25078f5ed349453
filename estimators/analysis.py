"""The analysis of one trial, from its file to the set of best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators import comparisons, diagnostics, summary, wording
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.fragility import note_fragile
from estimators.outcomes import fit
from estimators.reading.balance import check_allocation
from estimators.reading.table import Data
from estimators.reading.trial import Names, read_trial
from estimators.selection import BestSet, set_with_limits
from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource
from smartsim.display import Block, Plottable, Table
from smartsim.errors import Caution, InputError, collect_notices, listing, notify
from smartsim.mcb.covariance import pair_sd
from smartsim.tree.design import Design
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Plottable):
    """What a trial's data say. Get one from :func:`analyze`.

    Attributes
    ----------
    regimes, theta, se
        The regimes' labels, estimates and standard errors. NaN marks what is not estimable.
    cov, n
        Σ (n times the covariance of the estimates), and the number of people analysed.
    design, estimator, notices
        The design as declared or inferred, the settings used, and every notice given.
    """

    outcome: str
    estimator: Estimator
    alpha: float
    lower_is_better: bool
    notices: Sequence[str]
    inferred: bool
    trials: Trials
    fit: Fit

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
        if self.estimator.scale == "risk":
            return replace(found, max_distance=found.max_distance.clip(max=1))
        return found

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each regime: its estimate and interval, and its place in the set."""
        table = comparisons.contrast_table(self.fit, np.eye(len(self.regimes)), self.alpha)
        if self.estimator.scale == "risk":
            possible = table["estimate"].between(0, 1)
            table.loc[possible, ["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
        table.insert(0, "label", self.regimes)
        table.index = pd.RangeIndex(1, len(table) + 1, name="regime")
        best = self.best_set
        return table.drop(columns="p_value").assign(
            in_best_set=best.in_best_set, margin=best.margin, max_distance=best.max_distance
        )

    def paths(self) -> pd.DataFrame:
        """Return the number of complete and of incomplete records on each path and fork."""
        return summary.path_counts(self.trials)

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
        better = "lower" if self.lower_is_better else "higher"
        return (
            f"The regimes are compared on {self.measure} in {self.n:,} {self.design.kind.unit}; "
            f"{better} is better. {wording.method(self.estimator)}"
        )

    def described(self) -> pd.DataFrame:
        """Return :meth:`to_frame` with each regime in words as well."""
        table = self.to_frame()
        table.insert(0, "description", self.design.sentences)
        return table

    def regime_blocks(self) -> list[Block]:
        """Show the regimes."""
        title = f"{wording.capital(self.measure)} under each regime"
        model = [] if self.estimator.msm is None else self.msm_test().blocks()
        return [*summary.regime_blocks(title, self.described(), self.alpha), *model]

    def design_table(self) -> Table:
        """Show the design with its counts."""
        title = (
            "Design, inferred from the data with equal allocation" if self.inferred else "Design"
        )
        return summary.paths_table(title, self.design, self.paths())

    def blocks(self) -> list[Block]:
        cautions = [notice for notice in self.notices if isinstance(notice, Caution)]
        return [*cautions, self.finding, *self.regime_blocks(), self.methods, self.design_table()]

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.described().drop(columns="margin")
        table["in_best_set"] = summary.could_be_best(table)
        paths = summary.described_paths(self.design, self.paths())
        return {"Regimes": table.rename(columns=summary.limit_headings(self.alpha)), "Paths": paths}


def analyze(
    data: Data,
    outcome: str,
    *,
    design: DesignSource | None = None,
    treatments: Names | None = None,
    tailoring: Names | None = None,
    rerandomized: Names | None = None,
    id_column: str | None = None,
    sheet: str | None = None,
    estimator: Estimator | None = None,
    lower_is_better: bool = False,
    alpha: float = 0.05,
) -> Analysis:
    """Estimate the embedded regimes of a SMART, and find those that could be the best.

    Parameters
    ----------
    data
        A row for each participant: a DataFrame, or a text, Excel, SAS, Stata or SPSS file.
    outcome
        The outcome's column.
    design
        The design, or what :func:`smartsim.load_design` takes. Give this or ``treatments``.
    treatments, tailoring
        The randomised columns in time order, and those that decide later options, from which the
        design is inferred with equal allocation.
    rerandomized
        Who was randomised again, where filler hides it: ``"R=0"``, or a 0/1 column.
    id_column, sheet
        The column that must not repeat, and the workbook's sheet, where these are not obvious.
    estimator
        How to estimate. The default is IPW with the corrected variance.
    alpha
        The chance that the set loses the best regime, and that an interval misses.

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design2", 2000, seed=1)
    >>> analyze(data, "Y", treatments=["A1", "A2"], tailoring="R").to_frame().label[2]
    'A1=-1; A2=2 if R=0'
    """
    estimator, alpha = estimator or Estimator(), checks.significance(alpha)
    with collect_notices(forward=True) as notices:
        trials = read_trial(
            data,
            outcome,
            design=design,
            treatments=treatments,
            tailoring=tailoring,
            rerandomized=rerandomized,
            covariates=estimator.covariate_names,
            id_column=id_column,
            sheet=sheet,
        )
        estimator = estimator.suited_to(trials)
        one = fit(trials, estimator)
        if one.failures[0]:
            raise InputError(one.failures[0])
        check_allocation(trials, stated=estimator.probabilities == "design")
        _note_settings(trials, estimator)
        _note_gaps(trials, one)
        note_fragile(trials)
        if estimator.scale == "risk" and (odd := np.abs(one.theta[0] - 0.5) > 0.5 + 1e-6).any():
            notify(
                Caution(
                    f"{_regimes(odd)} estimated at a risk outside 0 to 1, which an additive model "
                    "or AIPW in a small trial can give. Use the scale log-odds, or a simpler "
                    "analysis."
                )
            )
    if np.isnan(one.theta).all():
        raise InputError("No regime is estimable. Check the design against the data.")
    inferred = design is None
    return Analysis(
        outcome, estimator, alpha, lower_is_better, tuple(notices), inferred, trials, one
    )


def _note_settings(trials: Trials, estimator: Estimator) -> None:
    diagnostics.note_dropout(trials, estimator)
    diagnostics.note_msm(trials, estimator)
    used = estimator.method == "aipw" or estimator.probabilities == "modelled"
    if estimator.covariate_names and not (used or estimator.dropout == "weight"):
        notify("IPW with these probabilities does not use the covariates. AIPW would.")


def _note_gaps(trials: Trials, one: Fit) -> None:
    """Say which regimes have no estimate, or no variance."""
    design, needs = trials.design, regime_targets(trials.design).needs
    empty = trials.counts(trials.complete)[0, : len(design.paths)] == 0
    cut_off, lost = np.any(needs[:, empty], axis=1), np.isnan(one.theta[0])
    if cut_off.any():
        paths = [f"({design.paths[p].label})" for p in np.flatnonzero(empty & needs.any(axis=0))]
        notify(
            Caution(
                f"{_regimes(cut_off)} not estimable, because nobody completed these paths: "
                f"{listing(paths, most=4)}. The comparisons are among the other regimes."
            )
        )
    if (lost & ~cut_off).any():
        notify(
            Caution(
                f"{_regimes(lost & ~cut_off)} not estimable as log odds, because the estimated "
                "risk is 0 or 1 (separation). Use the scale risk."
            )
        )
    if (flat := ~lost & (np.diag(one.vcov[0]) == 0)).any():
        notify(
            Caution(
                f"{_regimes(flat)} estimated with a variance of zero, because the outcome is "
                "constant there. That reflects a small sample, not certainty: distrust those "
                "comparisons."
            )
        )
    same = (pair_sd(one.vcov[0]) == 0) & ~np.eye(len(lost), dtype=bool) & ~(lost | flat)
    if (alike := same.any(axis=1) & ~(lost | flat)).any():
        notify(
            f"{_regimes(alike)} among pairs whose difference has zero variance, so the data or "
            "the model cannot tell them apart."
        )


def _regimes(marked: Array) -> str:
    numbers = np.flatnonzero(marked) + 1
    return f"Regime {numbers[0]} is" if len(numbers) == 1 else f"Regimes {listing(numbers)} are"
