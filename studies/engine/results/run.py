"""A study's results: one long table of trials, and its summaries."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smartsim.checks import Array
from smartsim.display import Block, Plottable
from studies.engine.execution.replicates import Replicates
from studies.engine.results import printing
from studies.engine.results.cells import Cell
from studies.engine.results.performance import ESTIMATION, SELECTION
from studies.files import csv_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = (*SELECTION, *ESTIMATION, "truth")
COLUMNS = frozenset(
    ("scenario", "n", "estimator", "trial", "regime", "estimate", "se", "lower", "upper")
).union(
    ("in_best_set", "best", "inferior", "failure", "reps", "failed", "incomplete", "analysed"),
    _MEASURES,
    (f"{name}_mcse" for name in _MEASURES),
)
"""The columns of the tables, which a parameter's name must not repeat."""

_BY_REGIME = ("estimate", "se", "lower", "upper", "in_best_set")
TEST_COLUMNS = ("test", "null_true", "reps", "untested", "rejection", "rejection_mcse")


@dataclass(frozen=True, repr=False, eq=False)
class Run(Plottable):
    """The results of a study. Each measure has its Monte Carlo error in ``<measure>_mcse``.

    Attributes
    ----------
    trials
        The long table: a row for each scenario, size, estimator, trial and regime.
    summary
        For each scenario, size and estimator: ``power``, ``best_kept``, ``set_size``,
        ``best_chosen``, ``failed``, and the study's own ``measures``.
    estimates
        For each regime as well: ``bias``, ``empirical_se``, ``estimated_se``, ``coverage``,
        ``mse`` and, with several estimators, ``relative_precision``.
    tests
        For each test: its ``rejection`` rate, which is its error rate where ``null_true``.
    failures
        The number of trials that failed for each reason.
    settings
        What decided the results, as a saved run records it.
    """

    settings: Mapping[str, Any]
    _cells: Sequence[tuple[Cell, Replicates]]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([key | cell.selection(o, e) for key, cell, o, e in self._each()])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return pd.DataFrame(
            [key | row for key, cell, o, e in self._each() for row in cell.estimation(o, e)]
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        rows = [key | row for key, cell, o, e in self._each() for row in cell.rejections(o, e)]
        return pd.DataFrame(rows, columns=[*next(self._each())[0], *TEST_COLUMNS])

    @cached_property
    def failures(self) -> pd.DataFrame:
        rows = [
            key | {"failure": replicates.reasons[code], "failed": count}
            for key, _, replicates, e in self._each()
            for code, count in enumerate(np.bincount(replicates.failure[e]))
            if code and count
        ]
        return pd.DataFrame(rows, columns=[*next(self._each())[0], "failure", "failed"])

    @cached_property
    def trials(self) -> pd.DataFrame:
        return pd.concat(self.pieces(2**62), ignore_index=True)

    @property
    def cells(self) -> list[Cell]:
        """Each scenario at each size, with its truth."""
        return [cell for cell, _ in self._cells]

    def to_frame(self) -> pd.DataFrame:
        """Return the summary."""
        return self.summary.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("summary", "estimates", "tests", "failures")
        # A parameter keeps its own name, even if a heading would read more into it, as in delta.
        own = {name: f"Parameter {name}" for cell, _ in self._cells for name in cell.parameters}
        found = {name.capitalize(): getattr(self, name).rename(columns=own) for name in names}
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
            Any measure of ``summary``, ``estimates`` or ``tests``. By default ``power`` or, where
            no regime is inferior, ``best_kept``.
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
        """Return the estimates and limits behind a row of ``estimates``, less the truth."""
        rows = (
            (cell.truth[e][k], replicates, (e, slice(None), k))
            for _, cell, replicates, e in self._each()
            for k in range(len(cell.regimes) * cell.fits(e))
        )
        truth, replicates, at = next(islice(rows, row, None))
        has = ~np.isnan(replicates["estimate"][at])
        return [replicates[name][at][has] - truth for name in ("estimate", "lower", "upper")]

    def files(self) -> dict[str, Iterable[bytes]]:
        """Return the tables as a saved run holds them."""
        names = ["summary", "estimates", "failures", *["tests"] * (not self.tests.empty)]
        long = (csv_bytes(piece, header=not i) for i, piece in enumerate(self.pieces(10_000)))
        return {f"{name}.csv": [csv_bytes(getattr(self, name))] for name in names} | {
            "trials.csv": long
        }

    def pieces(self, reps: int) -> Iterator[pd.DataFrame]:
        """Yield the long table in pieces of at most so many trials, to keep memory small."""
        keys = pd.DataFrame([key for key, *_ in self._each()])
        for name in keys:
            if not pd.api.types.is_numeric_dtype(keys[name]):
                keys[name] = pd.Categorical(keys[name], keys[name].dropna().unique())
        keys["n"] = keys["n"].astype(np.int32)
        regimes = _categories([cell.regimes for cell, _ in self._cells])
        reasons = _categories([replicates.reasons for _, replicates in self._cells])
        for row, (_, cell, replicates, e) in enumerate(self._each()):
            regime = pd.Categorical(list(cell.regimes), dtype=regimes)
            failure = pd.Categorical(list(replicates.reasons), dtype=reasons)
            for start in range(0, len(replicates), reps):
                part = np.s_[e, start : start + reps]
                estimate = replicates["estimate"][part]
                count, width = estimate.shape
                columns: dict[Any, Any] = {
                    **{name: keys[name].array[[row]].repeat(estimate.size) for name in keys},
                    "trial": np.arange(start + 1, start + count + 1, dtype=np.int32).repeat(width),
                    "regime": pd.Categorical.from_codes(
                        np.tile(regime.codes, count), dtype=regimes
                    ),
                    "truth": np.tile(cell.truth[e], count),
                    "best": np.tile(cell.best, count),
                    "inferior": np.tile(cell.inferior, count),
                    **{name: replicates[name][part].ravel() for name in _BY_REGIME},
                    "failure": failure[replicates.failure[part]].repeat(width),
                }
                yield pd.DataFrame(columns, copy=False)

    def blocks(self, *, full: bool = False) -> list[Block]:
        """Return a summary that fits a screen or, with ``full``, every row of every table."""
        show = printing.in_full if full else printing.in_brief
        extent = printing.extent(self.cells, self.summary, self.settings)
        return [extent, *show(self.cells, self.summary, self.estimates, self.tests, self.failures)]

    def failure_blocks(self) -> list[Block]:
        """Return the failures by reason, and how they count. With none, nothing."""
        return printing.failure_blocks(self.failures)

    def _each(self) -> Iterator[tuple[dict[str, Any], Cell, Replicates, int]]:
        names = dict.fromkeys(name for cell, _ in self._cells for name in cell.parameters)
        for cell, replicates in self._cells:
            values = {name: cell.parameters.get(name, np.nan) for name in names}
            for e, estimator in enumerate(cell.estimators):
                key = {"scenario": cell.scenario, **values, "n": cell.n, "estimator": estimator}
                yield key, cell, replicates, e


def _categories(groups: Sequence[Sequence[str]]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(dict.fromkeys(word for group in groups for word in group)))
