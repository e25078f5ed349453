"""An analysis's tables, as a reader sees them."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators import curves, wording
from estimators.terms import Terms
from smartsim.checks import Array
from smartsim.display import Block, Table, figure, number_writer
from smartsim.tree.design import Design
from smartsim.tree.forks import describe
from smartsim.tree.names import group_name, option_name, regime_names
from smartsim.tree.parts import in_time
from smartsim.tree.trials import Trials

_MOST_COLUMNS = 8
_COUNT_HEADINGS = {"events": "Events by the horizon", "censored": "Censored before it"}
_LOCATIONS = ("estimate", "lower", "upper")
_ONE_SIDED = (
    "A regime can be ruled out as the best although its intervals here all include {}. These "
    "intervals are two-sided, and allow for every pair at once. To rule a regime out "
    "takes less: a one-sided test, which allows only for its own comparisons with the others."
)


def path_counts(trials: Trials, more: Mapping[str, Array]) -> pd.DataFrame:
    """Count the records on each path, and at each fork where some stopped, with ``more`` counts.

    Each place has its ``label``, and is put in words as its ``path``.
    """
    design, total = trials.design, trials.counts()[0]
    rows = [(x.label, design.in_words(x.history), x.treatment_probability) for x in design.paths]
    for at, node in design.nodes.items():
        stopped = f"stopped before {node.variable}"
        words = f"{design.in_words(at)}, {stopped}" if at else stopped
        rows.append((f"{describe(at)}, {node.variable} missing", words, np.nan))
    complete = trials.counts(trials.complete)[0]
    table = pd.DataFrame(rows, columns=["label", "path", "treatment_probability"])
    table = table.assign(complete=complete, incomplete=total - complete, **more)
    return table[(table.index < len(design.paths)) | (total > 0)].reset_index(drop=True)


def paths_table(title: str, design: Design, paths: pd.DataFrame) -> Table:
    """Show :func:`path_counts`."""
    counts = paths.loc[:, "complete":]
    if not counts["incomplete"].any():
        counts = counts.drop(columns="incomplete").rename(columns={"complete": design.kind.unit})
    chances = ["-" if np.isnan(p) else f"{p:.3f}" for p in paths["treatment_probability"]]
    columns = {"Path": list(paths["path"]), "Randomisation probability": chances}
    for name in counts.columns:
        columns[_COUNT_HEADINGS.get(name, name.capitalize())] = [f"{n:,}" for n in counts[name]]
    return _table(title, columns)


def could_be_best(regimes: pd.DataFrame) -> pd.Series:
    verdict = regimes["in_best_set"].map({True: "yes", False: "no"})
    return verdict.mask(regimes["estimate"].isna(), "not estimable")


def regime_blocks(regimes: pd.DataFrame, terms: Terms) -> list[Block]:
    """Show :meth:`Analysis.described`, and say how to read it."""
    write, alpha = _estimate_writer(regimes), terms.alpha
    plain = {}
    if terms.ratio:
        values = terms.plain(regimes["estimate"].to_numpy())
        plain[wording.capital(terms.noun)] = map(number_writer(values), values)
    columns = {
        "": map(str, regimes.index),
        "Regime": regimes["description"],
        **plain,
        **_estimates(regimes, alpha),
        **_skewness_marks(regimes),
        "Could be best": could_be_best(regimes),
        "Behind by at most": map(write, regimes["max_distance"]),
    }
    return [
        _table(f"Estimates of {terms.measure}", columns, _skewness_footnote(regimes)),
        "The confidence intervals are not adjusted for multiplicity. The regimes that could be "
        f"best form the set of best. The last column has simultaneous {wording.level(alpha)} upper "
        "limits for each regime's distance from the best.",
    ]


def trajectory_blocks(title: str, table: pd.DataFrame, design: Design) -> list[Block]:
    return _over_time(title, table, "estimate", _estimate_writer(table), design)


def survival_blocks(survival: pd.DataFrame, design: Design) -> list[Block]:
    """Show survival curves, and the numbers at risk, at a few round times."""
    table = curves.at_round_times(survival)
    return [
        *_over_time("Survival probability", table, "estimate", _share, design),
        *_over_time("Number at risk", table, "at_risk", "{:,}".format, design),
    ]


def _over_time(
    title: str, table: pd.DataFrame, column: str, write: Callable[[float], str], design: Design
) -> list[Block]:
    """Show one column of a long table, with a row for each regime and a column for each time.

    Many times take several tables or, with many regimes too, only a few of them are shown.
    """
    wide = table.pivot(index="time", columns="regime", values=column).map(write)
    wide.index = pd.Index([wording.capital(in_time(t, design.time_unit)) for t in wide.index])
    if min(wide.shape) > _MOST_COLUMNS:
        wide = wide.iloc[np.linspace(0, len(wide) - 1, _MOST_COLUMNS).round().astype(int)]
    tables: list[Block] = []
    for rows in np.array_split(np.arange(len(wide)), math.ceil(len(wide) / _MOST_COLUMNS)):
        times = {str(time): cells for time, cells in wide.iloc[rows].iterrows()}
        heading = f"{title}, continued" if tables else title
        tables.append(_table(heading, {"Regime": regime_names(design), **times}))
    return tables


def contrasts_table(
    title: str,
    names: Mapping[str, Iterable[str]],
    table: pd.DataFrame,
    alpha: float,
    ratio: str | None = None,
) -> Table:
    """Show estimated contrasts after the columns that name them.

    Given the name of a ``ratio``, the estimates and their limits are shown as exp(contrast).
    """
    tests = {"p": map(wording.p_value, table["p_value"])} if "p_value" in table else {}
    if "joint_p_value" in table:
        tests["p, all options"] = map(wording.p_value, table["joint_p_value"])
    columns = {**names, **_estimates(table, alpha, ratio), **tests, **_skewness_marks(table)}
    return _table(title, columns, _skewness_footnote(table))


def pairs_blocks(pairs: pd.DataFrame, regimes: pd.DataFrame, terms: Terms) -> list[Block]:
    """Show all pairs, and say why they can seem to disagree with the set of best."""
    alpha, ratio = terms.alpha, terms.ratio
    named = regimes["description"]
    names = {
        "Regime": named[pairs["first"]],
        "Versus" if ratio else "Minus": named[pairs["second"]],
    }
    title = "All pairs, with simultaneous confidence intervals"
    apart = pairs[(pairs["lower"] > 0) | (pairs["upper"] < 0)]
    out = regimes.index[~regimes["in_best_set"]].difference([*apart["first"], *apart["second"]])
    note = _ONE_SIDED.format("one" if ratio else "zero")
    note += f" Here that is so for {wording.numbered(out)}." if len(out) else ""
    return [contrasts_table(title, names, pairs, alpha, ratio), note]


def described_effects(effects: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """Return the stage effects with their options and groups in words."""
    design, against = terms.design, "versus" if terms.ratio else "minus"

    def words(row: Any) -> tuple[str, str]:
        first, second = (option_name(design, row.forks, x) for x in (row.first, row.second))
        return f"{first} {against} {second}", group_name(design, *row.forks)

    table = effects.drop(columns=["first", "second", "forks"])
    table = table.rename(columns={"treatment": "comparison"})
    table[["comparison", "among"]] = list(map(words, effects.itertuples()))
    return table


def stage_effects_table(effects: pd.DataFrame, terms: Terms) -> Table:
    title, table = "Stage effects, averaged over later stages", described_effects(effects, terms)
    names = {
        "Stage": map(str, table["stage"]),
        "Comparison": table["comparison"],
        "Among": table["among"],
        "n complete": (f"{n:,}" for n in table["n"]),
    }
    return contrasts_table(title, names, table, terms.alpha, terms.ratio)


def with_ratios(table: pd.DataFrame, ratio: str | None) -> pd.DataFrame:
    """Add the ratios and their limits to a table of contrasts, if those are their logs."""
    if not ratio:
        return table
    names = (ratio, f"{ratio}, lower", f"{ratio}, upper")
    return table.assign(**{x: np.exp(table[key]) for x, key in zip(names, _LOCATIONS, strict=True)})


def limit_headings(alpha: float) -> dict[str, str]:
    return {side: f"{side.title()} {wording.level(alpha)} limit" for side in ("lower", "upper")}


def _estimates(
    table: pd.DataFrame, alpha: float, ratio: str | None = None
) -> dict[str, Iterable[str]]:
    """Write the columns of the estimates, their errors and their limits, as ratios if so named."""
    estimate, error, write = "Estimate", "SE", _estimate_writer(table)
    if ratio:
        estimate, error, write = wording.capital(ratio), "SE of its log", _ratio
        table = table.assign(**{key: np.exp(table[key]) for key in _LOCATIONS})
    columns: dict[str, Iterable[str]] = {
        estimate: map(write, table["estimate"]),
        error: map(write, table["se"]),
    }
    if np.isfinite(table["df"]).any():  # The sandwich has normal quantiles.
        columns["df"] = map(_degrees_of_freedom, table["df"])
    for side, heading in limit_headings(alpha).items():
        columns[heading.removesuffix(" limit")] = map(write, table[side])
    return columns


def _estimate_writer(table: pd.DataFrame) -> Callable[[float], str]:
    """Return a writer that gives a table's estimates and limits the same decimals."""
    return number_writer(table[list(_LOCATIONS)].to_numpy().ravel(), table["se"])


def _share(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.1%}"


def _ratio(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= value < 1000 else figure(value, 3)


def _degrees_of_freedom(df: float) -> str:
    return f"{df:.1f}" if np.isfinite(df) else "-"


def _skewness_marks(table: pd.DataFrame) -> dict[str, Iterable[str]]:
    """Return a column with no heading that marks the adjusted rows, if there are any."""
    adjusted = table["skewness_adjusted"]
    return {" ": adjusted.map({True: wording.SKEWNESS_MARK, False: ""})} if adjusted.any() else {}


def _skewness_footnote(table: pd.DataFrame) -> str:
    return wording.skewness_footnote() if table["skewness_adjusted"].any() else ""


def _table(title: str, columns: Mapping[str, Iterable[str]], footnote: str = "") -> Table:
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), footnote)
