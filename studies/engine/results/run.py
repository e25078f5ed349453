"""A study's results: one long table of trials, and its summaries."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smartsim.checks import Array
from smartsim.display import Block, Plottable
from studies.engine.results import printing
from studies.engine.results.cells import Cell
from studies.engine.results.columns import ESTIMATE_COLUMNS, TEST_COLUMNS
from studies.engine.results.findings import ENTRIES
from studies.engine.results.summaries import EstimatorResults
from studies.files import csv_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = ("summary", "estimates", "contrasts", "tests", "failures")
"""The names of a run's summaries."""


@dataclass(frozen=True, repr=False, eq=False)
class Run(Plottable):
    """The results of a study. Each measure has its Monte Carlo error in ``<measure>_mcse``.

    Attributes
    ----------
    trials
        The long table: a row for each scenario, size, estimator, trial and regime or estimand.
        It also has each test's ``p_<name>``, and an estimator's ``extras``.
    summary
        For each scenario, size and estimator: ``power``, ``best_kept``, ``set_size``,
        ``best_chosen``, ``failed``, the study's own ``measures`` and an estimator's ``extras``.
        With a generator that may stop a trial early, ``mean_n``.
    estimates
        For each regime and estimand as well, named under ``regime``: ``bias``,
        ``empirical_se``, ``estimated_se``, ``coverage``, ``mse`` and, with several estimators,
        ``relative_precision``.
    contrasts
        The same for each of the study's contrasts, named under ``contrast``.
    tests
        For each test: its ``rejection`` rate, which is its error rate where ``null_true``. For an
        estimator's own test, that is not known.
    failures
        The number of trials that failed for each reason.
    settings
        What decided the results, as a saved run records it.
    """

    settings: Mapping[str, Any]
    _results: Sequence[EstimatorResults]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([key | each.selection() for key, each in self._keyed()])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self.estimated[~self._is_contrast].reset_index(drop=True)

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        found = self.estimated[self._is_contrast].reset_index(drop=True)
        return found.rename(columns={"regime": "contrast"})

    @property
    def _is_contrast(self) -> pd.Series:
        return self.estimated["regime"].isin(self.cells[0].contrasts)

    @cached_property
    def estimated(self) -> pd.DataFrame:
        """The rows of ``estimates`` and ``contrasts`` together, as they are printed and drawn."""
        found = [key | row for key, each in self._keyed() for row in each.estimation()]
        return pd.DataFrame(found) if found else self._table([], ESTIMATE_COLUMNS)

    @cached_property
    def tests(self) -> pd.DataFrame:
        found = [key | row for key, each in self._keyed() for row in each.rejections()]
        return self._table(found, TEST_COLUMNS)

    @cached_property
    def failures(self) -> pd.DataFrame:
        found = [
            key | {"failure": why, "failed": count}
            for key, each in self._keyed()
            for why, count in Counter(each.found.failure[each.found.failed]).items()
        ]
        return self._table(found, ["failure", "failed"])

    @cached_property
    def trials(self) -> pd.DataFrame:
        return pd.concat(self.pieces(2**62), ignore_index=True)

    @property
    def cells(self) -> list[Cell]:
        """Each scenario at each size, with its truth."""
        return [each.cell for each in self._results if each.e == 0]

    def to_frame(self) -> pd.DataFrame:
        """Return the summary."""
        return self.summary.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        # A parameter keeps its own name, even if a heading would read more into it, as in delta.
        own = {name: f"Parameter {name}" for cell in self.cells for name in cell.parameters}
        found = {name.capitalize(): getattr(self, name).rename(columns=own) for name in TABLES}
        return {title: table for title, table in found.items() if len(table)}

    def plot(
        self,
        measure: str | None = None,
        *,
        kind: str | None = None,
        against: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Return a Matplotlib figure of one measure, with its Monte Carlo intervals.

        Parameters
        ----------
        measure
            Any measure of the tables. By default ``power`` or, where no regime
            is inferior, ``best_kept``.
        kind : {"lines", "lollipop", "zip"}
            By default lines, if n or a number varies. A zip plot shows each trial's interval.
        against
            For lines: ``"n"``, ``"scenario"`` or a parameter. Whatever else varies makes panels.
        where
            The rows to keep, as in ``{"regime": 2, "n": [100, 200]}``. Without it a crowded figure
            keeps the first regime or test, and a zip plot the first n. The title says so.
        """
        return super().plot(measure, kind=kind, against=against, where=where)

    def errors(self, row: int) -> list[Array]:
        """Return the estimates and limits behind a row of ``estimated``, less the truth."""
        own = (each for each in self._results if not each.is_rival)
        found = [x for each in own for x in each.estimated.values()][row]
        has = ~np.isnan(found.lower)
        return [x[has] - found.truth for x in (found.estimate, found.lower, found.upper)]

    def files(self) -> dict[str, Iterable[bytes]]:
        """Return the tables as a saved run holds them."""
        names = ["summary", "estimates", "failures"]
        names += [name for name in ("tests", "contrasts") if len(getattr(self, name))]
        long = (csv_bytes(piece, header=not i) for i, piece in enumerate(self.pieces(10_000)))
        return {f"{name}.csv": [csv_bytes(getattr(self, name))] for name in names} | {
            "trials.csv": long
        }

    def pieces(self, reps: int) -> Iterator[pd.DataFrame]:
        """Yield the long table in pieces of at most so many trials, to keep memory small."""
        keys = pd.DataFrame([key for key, _ in self._keyed()])
        for name in keys:
            if not pd.api.types.is_numeric_dtype(keys[name]):
                keys[name] = pd.Categorical(keys[name], keys[name].dropna().unique())
        keys["n"] = keys["n"].astype(np.int32)
        regimes = _categories([[*cell.regimes, *cell.estimands] for cell in self.cells])
        reasons = _categories([[""], self.failures["failure"]])
        numbers = [_by_trial(each) for each in self._results]
        names = dict.fromkeys(name for row in numbers for name in row)
        for row, each in enumerate(self._results):
            found, (labels, fixed, arrays) = each.found, _by_estimand(each)
            regime, width = pd.Categorical(labels, dtype=regimes), len(labels)
            failure = pd.Categorical(found.failure, dtype=reasons)
            for start in range(0, len(found), reps):
                part = slice(start, start + reps)
                count = len(found.failure[part])
                columns: dict[Any, Any] = {
                    **{name: keys[name].array[[row]].repeat(count * width) for name in keys},
                    "trial": np.arange(start + 1, start + count + 1, dtype=np.int32).repeat(width),
                    "regime": pd.Categorical.from_codes(
                        np.tile(regime.codes, count), dtype=regimes
                    ),
                    **{name: np.tile(x, count) for name, x in fixed.items()},
                    **{name: x[part].ravel() for name, x in arrays.items()},
                    "failure": failure[part].repeat(width),
                }
                for name in names:
                    values = numbers[row][name][part] if name in numbers[row] else [np.nan] * count
                    columns[name] = np.repeat(values, width)
                yield pd.DataFrame(columns, copy=False)

    def blocks(self, *, full: bool = False) -> list[Block]:
        """Return a summary that fits a screen or, with ``full``, every row of every table."""
        show = printing.in_full if full else printing.in_brief
        extent = printing.extent(self.cells, self.summary, self.settings)
        tables = show(self.cells, self.summary, self.estimated, self.tests, self.failures)
        return [f"{extent} {printing.variances(self.settings)}", *tables]

    def _table(self, rows: list[dict[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=[*next(self._keyed())[0], *columns])

    def _keyed(self) -> Iterator[tuple[dict[str, Any], EstimatorResults]]:
        """Yield each estimator's results in each cell, after their key in the tables."""
        names = dict.fromkeys(name for cell in self.cells for name in cell.parameters)
        for each in self._results:
            cell = each.cell
            values = {name: cell.parameters.get(name, np.nan) for name in names}
            yield {"scenario": cell.scenario, **values, "n": cell.n, "estimator": each.name}, each


def _by_estimand(each: EstimatorResults) -> tuple[list[str], dict[str, Array], dict[str, Array]]:
    """Return the T regimes and estimands that have rows in the long table, and their columns.

    Those are (T,) if every trial has the same, and otherwise (R, T). An estimator of estimands
    alone has no rows for the regimes, unless it chooses a set of them.
    """
    cell, found = each.cell, each.found
    others = {name: x for name, x in each.estimated.items() if name in cell.estimands}
    with_regimes = not others or found.has_set or found.has(found.estimate)
    regimes = slice(len(cell.regimes) if with_regimes else 0)
    labels = [*cell.regimes[regimes], *others]
    neither = [False] * len(others)
    fixed = {
        "truth": np.array([*cell.truth[each.e][regimes], *(x.truth for x in others.values())]),
        "best": np.array([*cell.best[regimes], *neither]),
        "inferior": np.array([*cell.inferior[regimes], *neither]),
    }
    arrays = {}
    for j, name in enumerate(ENTRIES):
        of_others = (getattr(x, name) for x in others.values())
        arrays[name] = np.column_stack([found.regimes[:, regimes, j], *of_others])
    arrays["in_best_set"] = np.pad(found.in_best_set[:, regimes], [(0, 0), (0, len(others))])
    return labels, fixed, arrays


def _by_trial(each: EstimatorResults) -> dict[str, Array]:
    """Return the columns of the long table that have one value (R,) for each trial."""
    cell, found, p_values = each.cell, each.found, each.p_values()
    columns = {f"p_{name}": p for name, p in p_values.items()} | dict(sorted(found.extra.items()))
    if cell.may_stop_early:
        columns["trial_n"] = found.size
    return {name: x for name, x in columns.items() if name not in cell.parameters}


def _categories(groups: Sequence[Iterable[str]]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(dict.fromkeys(word for group in groups for word in group)))
