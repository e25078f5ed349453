"""The baseline table: participants' characteristics, by their first treatment."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.analysis import Analysis
from estimators.reading.request import as_list, covariate_column
from smartsim.display import Table
from smartsim.errors import InputError, keyword
from smartsim.text import level_key, level_number
from smartsim.tree.trials import Trials

MOST_LEVELS = 50

_Row = list[str]


def baseline_table(analysis: Analysis, columns: Sequence[str] | None = None) -> Table | None:
    """Describe some columns in each arm of the first randomisation, and in everyone.

    A number gets its mean and SD (with n − 1), and its median and quartiles (interpolated linearly,
    as is R's default). A category, or a column of 0 and 1, gets each level's count, and its share
    of those who have a value. Nothing is tested: any difference between the arms is chance.

    By default the columns are the first stage's covariates and the subgroups, and with none of
    those there is no table.
    """
    if columns is None:
        covariates = analysis.estimator.covariates
        terms = [*(covariates[0] if covariates else ())]
        terms += [f"C({subgroups.column})" for subgroups in analysis.subgroups]
        columns = list({level_key(covariate_column(term)): term for term in terms}.values())
    if not columns:
        return None
    trials = analysis.trials
    frame = analysis.rows.frame(as_list(columns))
    arms = _arms(trials) | {"All": np.ones(len(frame), bool)}

    rows: list[_Row] = []
    for name, column in frame.items():
        by_arm = [column[chosen] for chosen in arms.values()]
        is_category = column.dtype.kind != "f" or column.dropna().isin([0, 1]).all()
        name = covariate_column(str(name))
        rows += _category(name, by_arm) if is_category else _number(name, by_arm)
        if column.isna().any():
            rows.append([f"{name}: missing, n", *(f"{x.isna().sum():,}" for x in by_arm)])
    header = ["Characteristic", *(f"{arm} (n = {chosen.sum():,})" for arm, chosen in arms.items())]
    footnote = "From the first imputed copy." if analysis.imputations else ""
    return Table("Baseline characteristics, by first treatment", header, rows, footnote)


def baseline_sheet(table: Table | None) -> dict[str, pd.DataFrame]:
    """Return any baseline table under its title in a workbook."""
    return {"Baseline": pd.DataFrame(table.rows, columns=list(table.header))} if table else {}


def _arms(trials: Trials) -> dict[str, np.ndarray]:
    """Mark the rows of each first treatment. One that several forks offer is one arm."""
    design = trials.design
    first = design.treatments[0]
    names = [
        next((design.level_name(at[:k], x) for k, (name, x) in enumerate(at) if name == first), "")
        for at in design.places
    ]
    given = np.array(names)[trials.place[0]]
    return {name: given == name for name in dict.fromkeys(names) if name}


def _number(name: str, by_arm: Sequence[pd.Series]) -> Iterator[_Row]:
    spread = by_arm[-1].std()
    size = math.floor(math.log10(spread)) if spread > 0 else 0
    decimals = max(1 - size, 1) if size < 2 else 0  # The SD gets two or three digits.

    def write(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:z.{decimals}f}"

    yield [f"{name}, mean (SD)", *(f"{write(x.mean())} ({write(x.std())})" for x in by_arm)]
    quartiles = (map(write, x.quantile([0.5, 0.25, 0.75])) for x in by_arm)
    yield [f"{name}, median (quartiles)", *("{} ({}, {})".format(*q) for q in quartiles)]


def _category(name: str, by_arm: Sequence[pd.Series]) -> Iterator[_Row]:
    levels = sorted(by_arm[-1].dropna().unique(), key=_order)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{name} has {len(levels):,} different values that are not numbers, and a baseline "
            f"table shows up to {MOST_LEVELS}. Leave it out of {keyword('baseline')}.",
            option="baseline",
        )
    for level in levels:
        counts = [((x == level).sum(), x.count()) for x in by_arm]
        cells = (f"{some:,} ({100 * some / known:.1f})" if known else "-" for some, known in counts)
        yield [f"{name}: {level if isinstance(level, str) else format(level, 'g')}, n (%)", *cells]


def _order(level: object) -> tuple[bool, float, str]:
    """Put codes in the order of their numbers, and then words in the alphabet's."""
    number = level_number(str(level))
    return number is None, number or 0, level_key(level)
