"""A study's results: one long table of trials, and its summaries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smartsim.checks import Array
from smartsim.display import Block, Printable, Table, figure
from studies.engine.measures import Outcomes, estimation_measures, selection_measures
from studies.truth import scenario_label

_SELECTION = ("power", "best_kept", "set_size")
_ESTIMATION = ("bias", "empirical_se", "estimated_se", "coverage")
_MEASURES = (*_SELECTION, *_ESTIMATION, "truth")
COLUMNS = frozenset(
    ("scenario", "n", "estimator", "trial", "regime", "estimate", "se", "lower", "upper")
).union(
    ("in_best_set", "best", "inferior", "failure", "reps", "failed", "analysed"),
    _MEASURES,
    (f"{name}_mcse" for name in _MEASURES),
)
"""The columns of the tables, which a parameter's name must not repeat."""

FAILED_NOTE = (
    "A trial that could not be analysed excludes nothing, so it counts against power and as "
    "keeping the best."
)
_SHOWN_REASONS = 10


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One scenario at one size, in plain values, as a saved run records it.

    ``index`` counts scenarios from 1, ``block`` is the number of trials in a block, and ``truth``
    has a row for each estimator, on its scale.
    """

    index: int
    scenario: str
    parameters: Mapping[str, Any]
    n: int
    block: int
    estimators: Sequence[str]
    regimes: Sequence[str]
    truth: Sequence[Sequence[float]]
    truth_mcse: Sequence[Sequence[float]]
    min_delta: float | None
    delta: Sequence[float]
    inferior: Sequence[bool]

    @property
    def label(self) -> str:
        return scenario_label(self.scenario, self.parameters)

    @property
    def best(self) -> Array:
        return np.array(self.delta) == 0

    def selection(self, outcomes: Outcomes, e: int) -> dict[str, Any]:
        """Summarise the sets of best of estimator ``e``."""
        counts = {"reps": len(outcomes), "failed": np.count_nonzero(outcomes.failure[e])}
        inferior = np.array(self.inferior)
        return counts | selection_measures(outcomes.in_best_set[e], self.best, inferior)

    def estimation(self, outcomes: Outcomes, e: int) -> Iterator[dict[str, Any]]:
        """Summarise the estimates of estimator ``e``, for each regime in turn."""
        analysed = outcomes.failure[e] == 0
        for k, regime in enumerate(self.regimes):
            truth = {"truth": self.truth[e][k], "truth_mcse": self.truth_mcse[e][k]}
            arrays = (outcomes.estimate, outcomes.se, outcomes.half_width)
            estimate, se, half_width = (x[e, :, k][analysed] for x in arrays)
            measures = estimation_measures(estimate, se, half_width, **truth)
            yield {"regime": regime, "analysed": len(estimate), **truth, **measures}


@dataclass(frozen=True, repr=False, eq=False)
class Run(Printable):
    """The results of a study. Each measure has its Monte Carlo error in ``<measure>_mcse``.

    Attributes
    ----------
    trials
        The long table: a row for each scenario, size, estimator, trial and regime.
    summary
        For each scenario, size and estimator: ``power``, ``best_kept``, ``set_size``, ``failed``.
    estimates
        For each regime as well: ``bias``, ``empirical_se``, ``estimated_se`` and ``coverage``.
    failures
        The number of trials that failed for each reason.
    settings
        What decided the results, as a saved run records it.
    """

    settings: Mapping[str, Any]
    _cells: Sequence[tuple[Cell, Outcomes]]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([key | cell.selection(o, e) for key, cell, o, e in self._each()])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return pd.DataFrame(
            [key | row for key, cell, o, e in self._each() for row in cell.estimation(o, e)]
        )

    @cached_property
    def failures(self) -> pd.DataFrame:
        rows = [
            key | {"failure": outcomes.reasons[code], "failed": count}
            for key, _, outcomes, e in self._each()
            for code, count in enumerate(np.bincount(outcomes.failure[e]))
            if code and count
        ]
        return pd.DataFrame(rows, columns=[*next(self._each())[0], "failure", "failed"])

    @cached_property
    def trials(self) -> pd.DataFrame:
        return pd.concat(self.pieces(2**62), ignore_index=True)

    def pieces(self, reps: int) -> Iterator[pd.DataFrame]:
        """Yield the long table in pieces of at most so many trials, to keep memory small."""
        keys = pd.DataFrame([key for key, *_ in self._each()])
        for name in keys:
            if not pd.api.types.is_numeric_dtype(keys[name]):
                keys[name] = pd.Categorical(keys[name], keys[name].dropna().unique())
        keys["n"] = keys["n"].astype(np.int32)
        regimes = _categories([cell.regimes for cell, _ in self._cells])
        reasons = _categories([outcomes.reasons for _, outcomes in self._cells])
        for row, (_, cell, outcomes, e) in enumerate(self._each()):
            regime = pd.Categorical(list(cell.regimes), dtype=regimes)
            failure = pd.Categorical(list(outcomes.reasons), dtype=reasons)
            for start in range(0, len(outcomes), reps):
                part = np.s_[e, start : start + reps]
                estimate, half_width = outcomes.estimate[part], outcomes.half_width[part]
                count, width = estimate.shape
                columns = {
                    **{name: keys[name].array[[row]].repeat(estimate.size) for name in keys},
                    "trial": np.arange(start + 1, start + count + 1, dtype=np.int32).repeat(width),
                    "regime": pd.Categorical.from_codes(
                        np.tile(regime.codes, count), dtype=regimes
                    ),
                    "truth": np.tile(cell.truth[e], count),
                    "best": np.tile(cell.best, count),
                    "inferior": np.tile(cell.inferior, count),
                    "estimate": estimate.ravel(),
                    "se": outcomes.se[part].ravel(),
                    "lower": (estimate - half_width).ravel(),
                    "upper": (estimate + half_width).ravel(),
                    "in_best_set": outcomes.in_best_set[part].ravel(),
                    "failure": failure[outcomes.failure[part]].repeat(width),
                }
                yield pd.DataFrame(columns, copy=False)

    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for index in dict.fromkeys(cell.index for cell, _ in self._cells):
            blocks += _scenario_blocks([pair for pair in self._cells if pair[0].index == index])
        note = f"Monte Carlo errors are in brackets. α = {self.settings['alpha']:g}, "
        return [*blocks, *self.failure_blocks(), f"{note}seed {self.settings['seed']}."]

    def failure_blocks(self) -> list[Block]:
        """Return the failures by reason, and how they count. With none, nothing."""
        if self.failures.empty:
            return []
        counts = self.failures.groupby(["estimator", "failure"], sort=False)["failed"].sum()
        counts = counts.sort_values(ascending=False, kind="stable")
        shown = counts.head(_SHOWN_REASONS).reset_index().to_numpy()
        rows = [[name, f"{count:,}", why] for name, why, count in shown]
        if len(rest := counts.iloc[_SHOWN_REASONS:]):
            rows.append(["", f"{rest.sum():,}", f"{len(rest):,} other reasons."])
        return [Table("Failed trials", ["Estimator", "Trials", "Reason"], rows), FAILED_NOTE]

    def _each(self) -> Iterator[tuple[dict[str, Any], Cell, Outcomes, int]]:
        names = dict.fromkeys(name for cell, _ in self._cells for name in cell.parameters)
        for cell, outcomes in self._cells:
            values = {name: cell.parameters.get(name, np.nan) for name in names}
            for e, estimator in enumerate(cell.estimators):
                key = {"scenario": cell.scenario, **values, "n": cell.n, "estimator": estimator}
                yield key, cell, outcomes, e


def with_error(value: float, error: float, *, share: bool = False) -> str:
    """Write a measure with its Monte Carlo error in brackets."""
    if np.isnan(value):
        return "-"
    if share:
        return f"{value:.1%} ({100 * error:.1f})"
    return f"{figure(value, 3)} ({figure(error, 2)})"


def roles(delta: ArrayLike, inferior: ArrayLike) -> list[str]:
    """Call each regime best, inferior, or neither."""
    return np.select([np.equal(delta, 0), np.array(inferior)], ["best", "inferior"], "").tolist()


def _measure(row: Mapping[str, Any], name: str) -> str:
    share = name in ("power", "best_kept", "coverage")
    return with_error(row[name], row[f"{name}_mcse"], share=share)


def _categories(groups: Sequence[Sequence[str]]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(dict.fromkeys(word for group in groups for word in group)))


def _scenario_blocks(cells: Sequence[tuple[Cell, Outcomes]]) -> list[Block]:
    selection, estimation = [], []
    for cell, outcomes in cells:
        for e, name in enumerate(cell.estimators):
            row, key = cell.selection(outcomes, e), [str(cell.n), name]
            counts = [f"{row['reps']:,}", f"{row['failed']:,}"]
            selection.append([*key, *counts, *(_measure(row, x) for x in _SELECTION)])
            for k, row in enumerate(cell.estimation(outcomes, e), 1):
                estimation.append([*key, str(k), *(_measure(row, x) for x in _ESTIMATION)])
    cell = cells[0][0]
    words = roles(cell.delta, cell.inferior)
    truth = [
        [str(k + 1), regime, figure(cell.truth[0][k]), figure(cell.delta[k]), words[k]]
        + [figure(cell.truth_mcse[0][k], 2)] * any(cell.truth_mcse[0])
        for k, regime in enumerate(cell.regimes)
    ]
    header = ["", "Regime", "Truth", "Distance", ""] + ["Truth's error"] * any(cell.truth_mcse[0])
    return [
        Table(f"{cell.label}: the truth", header, truth),
        Table(
            f"{cell.label}: the set of best",
            ["n", "Estimator", "Trials", "Failed", "Power", "Best kept", "Size of set"],
            selection,
        ),
        Table(
            f"{cell.label}: estimates in the analysed trials",
            ["n", "Estimator", "Regime", "Bias", "Empirical SE", "Estimated SE", "Coverage"],
            estimation,
        ),
    ]
