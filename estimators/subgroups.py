"""One trial's regimes and primary comparison within each level of a baseline category."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators import summary, wording
from estimators.aims import PrimaryAim
from estimators.breakdown import Breakdown
from estimators.comparisons import GlobalTest, contrast_table, value_table
from estimators.fitting.equations import MAX_CELLS, Fit
from estimators.fitting.estimator import Estimator
from estimators.interaction import StackedFit, fit_by_level, interaction_tests, members
from estimators.outcomes import analysis_of
from estimators.pooling import Copies, pool
from estimators.reading.people import PersonRows
from estimators.reading.request import covariate_column
from estimators.reading.timing import check_timing
from estimators.terms import Terms
from smartsim.checks import Array
from smartsim.display import Block
from smartsim.errors import Caution, InputError, collect_notices, keyword, listing, notify
from smartsim.text import level_key
from smartsim.tree.names import regime_names
from smartsim.tree.targets import Targets, regime_targets
from smartsim.tree.trials import Trials

MAX_LEVELS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Subgroups(Breakdown):
    """The results within the levels of one column, on the scale of the analysis.

    Attributes
    ----------
    regimes
        A row for each level and regime. Its ``n`` counts what the analysis's does, and with
        clusters there are ``people`` too.
    comparisons
        A row for each level, if the primary aim is one comparison. Its p-values are two-sided.
    interaction
        The test that what the aim compares, or else the regimes, differ alike in every level.
    """

    interaction: GlobalTest

    @property
    def finding(self) -> str:
        """The test of interaction in a sentence."""
        aim, test = self.aim, self.interaction
        what = f"the differences between {aim.listed}"
        if aim.difference is not None:
            what = f"the {self.terms.comparison_name} for {' versus '.join(aim.names)}"
        if not test.df:
            return f"Too few levels of {self.column} have estimates for a test of interaction."
        evidence = "evidence" if test.p_value < self.terms.alpha else "no clear evidence"
        return (
            f"There was {evidence} that {what} varied with {self.column} "
            f"(test of interaction: {test.words}; {wording.p_is(test.p_value)})."
        )

    @property
    def methods(self) -> str:
        return (
            f"Each level of {self.column} is analysed apart, with a Wald test of interaction and "
            "no adjustment for multiplicity."
        )

    def interaction_as_dict(self) -> dict[str, Any]:
        return {"column": self.column, "compared": self.aim.words, **asdict(self.interaction)}

    def blocks(self) -> list[Block]:
        terms, table = self.terms, self.regimes
        names = list(regime_names(terms.design)) * table["level"].nunique()
        title = f"Estimates of {terms.measure}, by {self.column}"
        columns = {**self._level_columns(table), "Regime": names}
        blocks: list[Block] = [self.finding]
        if self.comparisons is not None:
            heading = f"Primary comparison ({self.aim.words}), by {self.column}"
            levels = self._level_columns(self.comparisons)
            blocks.append(
                summary.contrasts_table(heading, levels, self.comparisons, terms.alpha, terms.ratio)
            )
        return [*blocks, summary.contrasts_table(title, columns, table, terms.alpha)]

    def _level_columns(self, table: pd.DataFrame) -> dict[str, list[str]]:
        """Name each level, and give its size, in its first row only."""
        headings = {"level": "Level", "n": self.terms.design.kind.unit.capitalize()}
        headings |= {"people": "People"} if "people" in table else {}
        repeated = table["level"].duplicated()
        return {
            x: table[key].astype(str).mask(repeated, "").tolist() for key, x in headings.items()
        }


def analyse_subgroups(
    copies: Copies,
    estimator: Estimator,
    aim: PrimaryAim,
    terms: Terms,
    column: str,
    rows: Sequence[PersonRows],
) -> Subgroups:
    """Analyse each level of a column of the copies' ``rows``: see :mod:`estimators.interaction`."""
    column = covariate_column(column)
    values = [_named(own.covariate(f"C({column})")) for own in rows]
    order = [level.name for own in rows for level in own.data.column(column).shown_levels]
    design, names = terms.design, _levels(column, values, order, copies[0])
    _note_timing(column, values[0], copies[0])
    marks = [np.array([own == name for name in names]) for own in values]

    def by_level(targets: Targets) -> tuple[Fit, pd.DataFrame]:
        pairs = zip(copies, marks, strict=True)
        with collect_notices() as notices:
            each = [fit_by_level(trials, estimator, targets, marked) for trials, marked in pairs]
        for notice in notices:
            notify(f"In the subgroups of {column}: {notice}")
        _note_failures(column, names, each)
        return pool(each), _sizes(names, copies[0], marks, estimator, targets)

    stacked, sizes = by_level(regime_targets(design))
    regimes = pd.DataFrame({"regime": range(1, len(design.regimes) + 1), "label": design.regimes})
    table = sizes.merge(regimes, how="cross").join(value_table(stacked, terms))
    _note_thin(column, table, copies[0], marks[0], estimator)
    if not aim.targets.regimes:
        stacked, sizes = by_level(aim.targets)
    comparisons = None
    if aim.difference is not None:
        weights = np.kron(np.eye(len(names)), aim.difference)
        comparisons = sizes.join(contrast_table(stacked, weights, terms.alpha))
    test = GlobalTest.of(interaction_tests(stacked, len(names), aim.free_contrasts))
    return Subgroups(column, table, comparisons, aim, terms, test)


def _named(values: Array) -> Array:
    """Name True and False, which a covariate has as 1 and 0."""
    if values.dtype == object:
        return values
    return np.array([{1: "True", 0: "False"}.get(x) for x in values.tolist()], dtype=object)


def _levels(
    column: str, values: Sequence[Array], order: Sequence[str], trials: Trials
) -> list[str]:
    """Return the levels that any copy has, in order, if the column is a baseline category."""
    design = trials.design
    if level_key(column) in map(level_key, design.variables):
        raise InputError(
            f"{column} is a treatment or a tailoring variable, so it is not a baseline category. "
            f"To compare a stage's options in one group, give {keyword('aim', 'second-stage')} "
            f"with {keyword('among')}.",
            option="subgroup",
        )
    lacking = np.logical_or.reduce([pd.isna(own) for own in values])
    present = set(pd.Series(np.concatenate(values)).dropna())
    names = [name for name in dict.fromkeys([*order, "False", "True"]) if name in present]
    most = min(MAX_LEVELS, MAX_CELLS // (trials.n * len(design.regimes)))
    if not 2 <= len(names) <= most:
        raise InputError(
            f"{column} has {len(names):,} level{'s' * (len(names) != 1)}, but a subgroup needs "
            f"from 2 to {most}. Name a category, or add a column that groups these values.",
            option="subgroup",
        )
    if lacking.any():
        notify(f"{column} is missing in {trials.cite(0, lacking)}, left out of its subgroups.")
    return names


def _note_timing(column: str, values: Array, trials: Trials) -> None:
    remedy = f"leave it out of {keyword('subgroup')}, which is for baseline categories"
    check_timing(replace(trials, covariates={column: values[None]}), [[column]], remedy)


def _sizes(
    names: Sequence[str],
    trials: Trials,
    marks: Sequence[Array],
    estimator: Estimator,
    targets: Targets,
) -> pd.DataFrame:
    """Count those in each level whom the targets are about, on average over the copies."""
    counted = trials.at(targets.population)[0]
    if estimator.dropout == "complete-cases":
        counted = counted & trials.complete[0]
    sizes = {"n": [[len(np.unique(trials.record[0, x & counted])) for x in own] for own in marks]}
    if trials.cluster is not None:
        sizes["people"] = [(own & counted).sum(axis=1) for own in marks]
    means = {key: np.mean(x, axis=0).round().astype(int) for key, x in sizes.items()}
    return pd.DataFrame({"level": names, **means})


def _note_failures(column: str, names: Sequence[str], each: Sequence[StackedFit]) -> None:
    for k, name in enumerate(names):
        reasons = [one.levels[k].failures[0] for one in each]
        if why := next(filter(None, reasons), None):
            copies = "" if all(reasons) else " in some imputed copy"
            notify(f"The subgroup with {column} {name} has no estimates{copies}. {why}")


def _note_thin(
    column: str, table: pd.DataFrame, trials: Trials, marks: Array, estimator: Estimator
) -> None:
    """Name the levels that lack some regimes, and those that would draw a caution as a trial."""
    partial, fragile = [], []
    for (name, rows), marked in zip(table.groupby("level", sort=False), marks, strict=True):
        lost = rows["estimate"].isna()
        if lost.any():
            partial.append(name)
            continue
        with collect_notices() as notices:
            analysis_of(trials).note_fragile(members(trials, marked)[0], estimator)
        if any(isinstance(notice, Caution) for notice in notices):
            fragile.append(name)
    if partial:
        notify(
            f"Some regimes are not estimable where {column} is {listing(partial)}, for want of "
            "people or events on a path. The test of interaction uses those that are."
        )
    if fragile:
        notify(
            f"Some regimes rest on few people or events where {column} is {listing(fragile)}. "
            "Their limits, and the test of interaction, are rough."
        )
