"""A study's tables in words: in brief, to fit a screen, or in full."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartsim.display import Block, Table, figure, number_writer, percent
from smartsim.errors import listing
from studies.engine.results.cells import Cell
from studies.engine.results.performance import ESTIMATION, SELECTION, SHARES

FAILED_NOTE = (
    "A trial that could not be analysed excludes nothing, so it counts against power and as "
    "keeping the best."
)
THE_REST = (
    "Every row, with bias and precision, is in .summary, .estimates, .contrasts, .tests and "
    ".failures, and .plot() draws them. With the command, add --full, --out or --plot."
)
_HEADINGS = {
    "set_size": "Size of set",
    "empirical_se": "Empirical SE",
    "estimated_se": "Estimated SE",
    "mse": "Mean squared error",
    "rejection": "Rejection rate",
    "limits_coverage": "Coverage of limits",
    "pairs_coverage": "Coverage of pairs",
    "mean_n": "Mean n",
}
_BRIEF_ROWS = 12
_OTHERS = "Contrasts and estimands"
_BRACKETS = "Monte Carlo errors are in brackets."


def heading(measure: str) -> str:
    """Name a measure for a table or an axis. A user's own keeps its name."""
    own = measure not in (*SELECTION, *ESTIMATION)
    return _HEADINGS.get(measure, measure if own else measure.replace("_", " ").capitalize())


def with_error(value: float, error: float, *, share: bool = False) -> str:
    """Write a measure with its Monte Carlo error in brackets."""
    if np.isnan(value):
        return "-"
    if share:
        return f"{value:.1%} ({100 * error:.1f})"
    return f"{figure(value, 3)} ({figure(error, 2)})"


def truth_rows(
    names: Sequence[str], theta: Any, delta: Any, inferior: Any
) -> tuple[list[list[str]], Callable[[float], str]]:
    """Return each regime's number, name, truth, distance and role, and the numbers' writer."""
    roles = np.select([np.equal(delta, 0), np.array(inferior)], ["best", "inferior"], "").tolist()
    write = number_writer([*theta, *delta])
    rows = [
        [str(k + 1), name, write(theta[k]), write(delta[k]), roles[k]]
        for k, name in enumerate(names)
    ]
    return rows, write


def regime_words(cells: Sequence[Cell]) -> dict[str, str]:
    """Map each regime's label to its name, unless the scenarios give it several."""
    found: dict[str, set[str]] = {}
    for cell in cells:
        for label, name in zip(cell.regimes, cell.names, strict=True):
            found.setdefault(label, set()).add(name)
    return {label: names.pop() for label, names in found.items() if len(names) == 1}


def key_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that tell the cells apart: the scenario, its parameters, and n."""
    return list(table.columns[: list(table.columns).index("estimator")])


def varying(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Return those of the columns that have more than one value."""
    return [name for name in columns if table[name].nunique(dropna=False) > 1]


def value_text(value: Any) -> str:
    """Write a parameter's value. A scenario that lacks the parameter has none."""
    return "" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def extent(cells: Sequence[Cell], summary: pd.DataFrame, settings: Mapping[str, Any]) -> str:
    """Say what was run."""

    def span(values: pd.Series) -> str:
        return " to ".join(f"{x:,}" for x in sorted({values.min(), values.max()}))

    scenarios = len({cell.index for cell in cells})
    what = cells[0].label if scenarios == 1 else f"each of {scenarios} scenarios"
    return (
        f"{span(summary['reps'])} trials of {what} at n = {span(summary['n'])}, with "
        f"α = {settings['alpha']:g} and seed {settings['seed']}."
    )


def variances(settings: Mapping[str, Any]) -> str:
    """Say which variance each estimator has, since that decides much of its coverage and power."""
    users: dict[str, dict[str, None]] = {}
    for estimators in settings["estimators"]:
        for name, estimator in estimators.items():
            users.setdefault(estimator.get("variance", "own"), {})[name] = None
    words = {"sandwich": "uncorrected sandwich", "corrected": "corrected", "own": "their own"}
    each = "; ".join(f"{words[key]} ({listing(names, 20)})" for key, names in users.items())
    text = f"The estimators' variances: {each}."
    if "sandwich" in users and "corrected" not in users:
        text += ' For the one that analyze uses, give an estimator variance = "corrected".'
    return text


def in_brief(
    cells: Sequence[Cell],
    summary: pd.DataFrame,
    estimates: pd.DataFrame,
    tests: pd.DataFrame,
    failures: pd.DataFrame,
) -> list[Block]:
    """Show each row if there are few, and otherwise each estimator's range."""
    keys = [*key_columns(summary), "estimator"]
    is_regime = estimates["regime"].isin({name for cell in cells for name in cell.regimes})
    lowest = estimates[is_regime].sort_values("coverage").drop_duplicates(keys)
    table, others = summary, estimates[~is_regime]
    if len(lowest):
        table = summary.merge(lowest[[*keys, "coverage", "coverage_mcse"]], how="left", on=keys)
    measures = _present(table, [*SELECTION[:3], "coverage", *_own_measures(summary)])
    title = "The set of best" if _present(table, ["best_kept"]) else "Means over the trials"
    shown, notes = varying(table, keys[:-1]), _gaps(summary, tests)
    of_others = _present(others, ESTIMATION[:4])
    blocks: list[Block] = []
    if max(len(table) + len(tests), len(others)) <= _BRIEF_ROWS:
        counts = ["failed"] if table["failed"].any() else []
        if measures:
            blocks.append(_rows(title, table, [*shown, "estimator", *counts], measures))
        if len(others):
            blocks.append(_rows(_OTHERS, others, [*shown, "estimator", "regime"], of_others, "Of"))
        if len(tests):
            blocks.append(_tests(tests, shown))
        errors = _BRACKETS
    else:
        over = "lowest to highest over the scenarios and sizes"
        if measures:
            blocks.append(_ranges(f"{title}: {over}", table, ["estimator"], measures))
        if len(others):
            named = others.assign(of=others["regime"])
            blocks.append(_ranges(f"{_OTHERS}: {over}", named, ["estimator", "of"], of_others))
        if len(tests):
            blocks.append(_test_ranges(tests))
        each = [x[f"{m}_mcse"].max() for x in (table, others, tests) for m in _present(x, SHARES)]
        errors = (
            f"Each percentage has a Monte Carlo error of at most {100 * max(each):.1f} points."
            if each
            else "The tables have the Monte Carlo errors."
        )
    if len(failures):
        commonest = failures.groupby("failure")["failed"].sum().idxmax()
        share = percent((summary["failed"] / summary["reps"]).max())
        notes.insert(0, f"Up to {share} of trials failed. Most often: {commonest} {FAILED_NOTE}")
    return [*blocks, *notes, f"{errors} {THE_REST}"]


def in_full(
    cells: Sequence[Cell],
    summary: pd.DataFrame,
    estimates: pd.DataFrame,
    tests: pd.DataFrame,
    failures: pd.DataFrame,
) -> list[Block]:
    """Show each scenario's truth, and every row of the tables."""
    shown = [*varying(summary, key_columns(summary)), "estimator"]
    names = regime_words(cells)
    estimates = estimates.assign(regime=estimates["regime"].map(lambda x: names.get(x, x)))
    measures = _present(summary, [*SELECTION, *_own_measures(summary)])
    title = "Estimates in the analysed trials"
    title += f", with precision relative to {cells[0].reference}" if cells[0].reference else ""
    return [
        *map(_truth, {cell.index: cell for cell in cells}.values()),
        _rows("The set of best", summary, [*shown, "reps", "failed"], measures),
        _rows(title, estimates, [*shown, "regime"], _present(estimates, ESTIMATION)),
        *([_tests(tests, shown[:-1])] if len(tests) else []),
        *_gaps(summary, tests),
        *failure_blocks(failures),
        _BRACKETS,
    ]


def failure_blocks(table: pd.DataFrame, most: int = 10) -> list[Block]:
    """Show the commonest reasons for failure, and how failures count. With none, nothing."""
    if table.empty:
        return []
    counts = table.groupby(["estimator", "failure"], sort=False)["failed"].sum()
    counts = counts.sort_values(ascending=False, kind="stable")
    rows = [[name, f"{n:,}", why] for name, why, n in counts.head(most).reset_index().to_numpy()]
    if len(rest := counts.iloc[most:]):
        rows.append(["", f"{rest.sum():,}", f"{len(rest):,} more rows, which are in .failures."])
    return [Table("Failed trials", ["Estimator", "Trials", "Reason"], rows), FAILED_NOTE]


def _gaps(summary: pd.DataFrame, tests: pd.DataFrame) -> list[str]:
    notes = []
    if share := (summary["incomplete"] / summary["reps"]).max():
        notes.append(
            f"In up to {share:.1%} of trials some regime was not estimable. It stayed in the set, "
            "and the others were compared."
        )
    tried = tests[tests["rejection"].notna()]
    if len(tried) and (share := (tried["untested"] / tried["reps"]).max()):
        notes.append(f"Up to {share:.1%} of trials allowed no test, and count as not rejecting.")
    return [" ".join(notes)] if notes else []


def _own_measures(summary: pd.DataFrame) -> list[str]:
    """Name the study's measures and the estimators' extras, and the mean size if trials stopped."""
    names = [name for name in summary if f"{name}_mcse" in summary and name not in SELECTION]
    stopped = "mean_n" in names and (summary["mean_n"] < summary["n"]).any()
    return [str(name) for name in names if name != "mean_n" or stopped]


def _present(table: pd.DataFrame, measures: Sequence[str]) -> list[str]:
    return [name for name in measures if name in table and table[name].notna().any()]


def _heading_in(table: pd.DataFrame, measure: str) -> str:
    return (
        "Lowest coverage" if measure == "coverage" and "regime" not in table else heading(measure)
    )


def _rows(
    title: str,
    table: pd.DataFrame,
    plain: Sequence[str],
    measures: Sequence[str],
    regime: str = "Regime",
) -> Table:
    def cells(row: Mapping[Any, Any]) -> list[str]:
        found = (with_error(row[x], row[f"{x}_mcse"], share=x in SHARES) for x in measures)
        return [*(value_text(row[name]) for name in plain), *found]

    own = [name for name in key_columns(table) if name != "scenario"]
    words = {"reps": "Trials", "null_true": "Measures", "regime": regime}
    header = [name if name in own else words.get(name, name.capitalize()) for name in plain]
    header += [_heading_in(table, name) for name in measures]
    return Table(title, header, [cells(row) for row in table.to_dict("records")])


def _ranges(title: str, table: pd.DataFrame, by: list[str], measures: Sequence[str]) -> Table:
    def span(values: pd.Series, measure: str) -> str:
        share = measure in (*SHARES, "Error rate")
        ends = values.dropna().agg(["min", "max"]).dropna()
        return (
            " to ".join(dict.fromkeys(f"{x:.1%}" if share else figure(x, 3) for x in ends)) or "-"
        )

    rows = [
        [*map(str, names), *(span(group[name], name) for name in measures)]
        for names, group in table.groupby(by, sort=False)
    ]
    header = [*map(str.capitalize, by), *(_heading_in(table, name) for name in measures)]
    return Table(title, header, rows)


def _test_ranges(tests: pd.DataFrame) -> Table:
    measured, rate = _what_is_measured(tests), tests["rejection"]
    columns = {"Error rate": "error rate", "power": "power", "rejection": ""}
    rates = tests.assign(**{name: rate.where(measured == word) for name, word in columns.items()})
    few = rates.groupby(["test", "estimator"]).ngroups <= _BRIEF_ROWS * 2 / 3
    by = ["test", "estimator"] if few else ["estimator"]
    over = "scenarios and sizes" if few else "scenarios, sizes and tests"
    measures = _present(rates, list(columns))
    return _ranges(f"Tests: lowest to highest over the {over}", rates, by, measures)


def _what_is_measured(tests: pd.DataFrame) -> pd.Series:
    """The study cannot know whether the null hypothesis of an estimator's own test is true."""
    return tests["null_true"].map({True: "error rate", False: "power"}).fillna("")


def _tests(tests: pd.DataFrame, shown: Sequence[str]) -> Table:
    words = tests.assign(null_true=_what_is_measured(tests))
    return _rows("Tests", words, [*shown, "estimator", "test", "null_true"], ["rejection"])


def _truth(cell: Cell) -> Table:
    truth, errors, regimes = cell.truth[0], cell.truth_mcse[0], len(cell.regimes)
    rows, write = truth_rows(cell.names, cell.theta(0), cell.delta, cell.inferior)
    for name, value in zip(cell.targets[regimes:], truth[regimes:], strict=True):
        rows.append(["", name, write(value), "", ""])
    if simulated := any(errors):
        rows = [[*row, figure(error, 2)] for row, error in zip(rows, errors, strict=True)]
    header = ["", "Regime", "Truth", "From best", ""] + ["Truth's error"] * simulated
    return Table(f"{cell.label}: the truth", header, rows)
