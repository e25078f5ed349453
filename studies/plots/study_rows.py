"""Which of a study's rows a figure shows, and how they fall into panels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smartsim import checks
from smartsim.errors import InputError, keyword, listing
from smartsim.text import level_key
from studies.engine.results.performance import SHARES, wilson_interval
from studies.engine.results.printing import key_columns, value_text, varying
from studies.engine.results.run import Run
from studies.engine.simultaneous_coverage import SIMULTANEOUS

MAX_PANELS = 120
_NEEDS = {"relative_precision": "two or more estimators", "rejection": "tests or contrasts"}
_NEEDS |= {name: f'measures = ["{name}"]' for name in SIMULTANEOUS}


@dataclass(frozen=True)
class Rows:
    """One measure, as ``_value`` with its 95% Monte Carlo interval from ``_low`` to ``_high``.

    ``_aim`` is what the value should be, if anything. ``keys`` tell the rows apart, and the index
    is that of the run's own table. There are ``regime_names`` if all scenarios share them.
    """

    table: pd.DataFrame
    keys: Sequence[str]
    regime_names: Sequence[str] = ()

    def panels(self, within: Sequence[str]) -> dict[tuple[str, ...], pd.DataFrame]:
        """Split the rows by all keys but those that vary ``within`` a panel. Each has its label."""
        by = varying(self.table, [key for key in self.keys if key not in within])
        groups = self.table.groupby(by, sort=False, dropna=False) if by else [((), self.table)]
        panels = {self.label(rows, by): rows for _, rows in groups}
        if len(panels) > MAX_PANELS:
            raise InputError(
                f"The figure would have {len(panels):,} panels, and the limit is {MAX_PANELS}. "
                f"Choose values of {listing(by)} with {keyword('where')}.",
                option="where",
            )
        return panels

    def narrowed(self, within: Sequence[str], most: int, keys: Sequence[str]) -> "Rows":
        """While there are too many panels, keep only the first value of each of some keys."""
        table = self.table
        others = [key for key in self.keys if key not in within]
        for key in keys:
            if key in others and len(table.drop_duplicates(others)) > most:
                first = table.groupby("scenario", sort=False)[key].transform("first")
                table = table[table[key] == first]
        return replace(self, table=table)

    def columns(self, within: Sequence[str]) -> int:
        """Return a width for the grid of panels, at which the last key's values line up."""
        by = varying(self.table, [key for key in self.keys if key not in within])
        count = len(self.table.drop_duplicates(by)) if by else 1
        wanted = min(count if count <= 3 else math.ceil(math.sqrt(count)), 5)
        step = self.table[by[-1]].nunique(dropna=False) if len(by) > 1 else 1
        return wanted if step > 6 else min(step * max(round(wanted / step), 1), count)

    def shared(self) -> tuple[str, ...]:
        """Return the label of what all rows have in common."""
        different = varying(self.table, self.keys)
        return self.label(self.table, [key for key in self.keys if key not in different])

    def label(self, rows: pd.DataFrame, keys: Sequence[str]) -> tuple[str, ...]:
        values = {key: value_text(rows[key].iloc[0]) for key in keys}
        forms = {"scenario": "{}", "estimator": "{}", "test": "test: {}", "regime": "regime {}"}
        if not values.get("regime", "0").isdigit():  # A contrast or an estimand.
            forms["regime"] = "{}"
        elif "regime" in values and self.regime_names:
            values["regime"] += f" ({self.regime_names[int(values['regime']) - 1]})"
        return tuple(
            forms[key].format(text) if key in forms else f"{self.name(key)} = {text}"
            for key, text in values.items()
            if text
        )

    def name(self, key: str) -> str:
        short = key.removeprefix("simulation.")
        return key if short in self.keys else short


def rows_of(run: Run, measure: str, where: Mapping[str, Any]) -> Rows:
    """Return a measure's rows, from whichever table has it, with 95% Monte Carlo intervals.

    A share has Wilson's score interval. Any other measure has its value ± 1.96 Monte Carlo
    standard errors.
    """
    tables = {"": run.summary, "regime": run.estimated, "test": run.tests}
    homes = {
        str(name): own
        for own, table in tables.items()
        for name in table
        if f"{name}_mcse" in table and len(table) and name != "truth"
    }
    if measure in _NEEDS and measure not in homes:
        raise InputError(
            f"The study did not measure {measure}. Run it with {_NEEDS[measure]}.", option="measure"
        )
    own = homes[checks.one_of(measure, "measure", homes)]
    table = tables[own].copy()
    keys = [*key_columns(table), *([own] if own else []), "estimator"]
    if own == "regime":
        each = table.groupby([key for key in keys if key != own], sort=False, dropna=False)
        is_regime = table["regime"].isin({name for cell in run.cells for name in cell.regimes})
        numbers = (each.cumcount() + 1).astype(object)
        table["regime"] = numbers.where(is_regime, table["regime"])
    for key, given in where.items():
        table = _matching(table, checks.one_of(key, "key of where", keys), given)

    value, error = table[measure].to_numpy(float), table[f"{measure}_mcse"].to_numpy(float)
    low, high = value - 1.96 * error, value + 1.96 * error
    if measure in SHARES:
        count = table["analysed" if own == "regime" else "reps"]
        count = count - table["failed"] if measure in SIMULTANEOUS else count
        low, high = wilson_interval(value, count.to_numpy().clip(1))
    alpha = run.settings["alpha"]
    aims: dict[str, Any] = {"bias": 0, "relative_precision": 1}
    aims |= dict.fromkeys(("best_kept", "coverage", "limits_coverage", "pairs_coverage"), 1 - alpha)
    if own == "test":
        aims[measure] = np.where(table["null_true"].eq(True), alpha, np.nan)
    found = {"value": value, "low": np.fmin(low, value), "high": np.fmax(high, value)}
    # The prefix keeps these apart from the user's parameters.
    found = {f"_{name}": x for name, x in (found | {"aim": aims.get(measure, np.nan)}).items()}
    names = {tuple(cell.regime_names) for cell in run.cells}
    return Rows(table[keys].assign(**found), keys, names.pop() if len(names) == 1 else ())


def _matching(table: pd.DataFrame, key: str, given: Any) -> pd.DataFrame:
    texts = table[key].map(value_text)
    wanted = [value_text(x) for x in (given if isinstance(given, list | tuple) else [given])]
    known = {level_key(text): text for text in texts}
    if not wanted or any(level_key(text) not in known for text in wanted):
        raise InputError(
            f"{keyword('where')} asks for {key} = {listing(wanted)}, but the rows have "
            f"{listing(filter(None, known.values()))}. Choose from those.",
            option="where",
        )
    return table[texts.isin([x if x in set(texts) else known[level_key(x)] for x in wanted])]
