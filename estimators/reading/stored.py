"""A table whose columns have types of their own, as pandas and statistical programs store it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.columns import MAX_LEVELS, Column, Found, nested_error
from estimators.reading.header import Wanted, check_length, refuse_several
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.text import level_key

Labels = Mapping[str, str]
"""A column's value labels, by the level key of their codes."""

Loaded = Mapping[int, tuple[pd.Series, Labels]]
"""Columns by position. One that does not have a single value in each row is left out."""


@dataclass(frozen=True, eq=False)
class Stored:
    """A table's outline, and the way to load some of its columns.

    ``hidden`` names the file's tables that were passed over.
    """

    name: str
    titles: Sequence[object]
    length: int
    load: Callable[[Sequence[int]], Loaded]
    sheet: str | None = None
    hidden: tuple[str, ...] = ()


def by_key(labels: Mapping[object, object]) -> Labels:
    return {level_key(code): " ".join(str(label).split()) for code, label in labels.items()}


def in_memory(data: pd.DataFrame | Mapping[str, Any]) -> Stored:
    """Return a data frame, with its named index, or a mapping of columns."""
    if isinstance(data, pd.DataFrame):
        named = [name for name in data.index.names if isinstance(name, str) and name not in data]
        index = {name: data.index.get_level_values(name) for name in named}
        frame = data.assign(**index) if index else data
    else:
        try:
            frame = pd.DataFrame(dict(data), copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"The data must be flat columns of one length: {error}.") from None
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    # R's integer NA is the lowest int32, and reticulate hands it over as that number.
    columns = [x.mask(x == -(2**31)) if x.dtype == np.int32 else x for _, x in frame.items()]
    return Stored(
        "The data", list(frame.columns), len(frame), lambda at: {j: (columns[j], {}) for j in at}
    )


def read_stored(tables: list[Stored], wanted: Wanted) -> Found:
    """Load the table that has the columns, without its empty rows."""
    lacking = {table: wanted.lacking(set(map(level_key, table.titles))) for table in tables}
    refuse_several("tables", [table.sheet for table in tables if not lacking[table]])
    table = min(tables, key=lacking.__getitem__)
    titles = [str(title).strip() for title in table.titles]
    needed = wanted.locate(titles, table.name, table.hidden)
    check_length(table.length, table.name)
    loaded = table.load(wanted.positions(titles, needed.values(), table.length))
    cells = {j: _cells(series) for j, (series, _) in loaded.items()}
    flat = {j: values for j, values in cells.items() if _is_flat(values)}
    for name, position in needed.items():
        if position not in flat:
            raise nested_error(name)
    index = next(iter(loaded.values()))[0].index
    rows = np.asarray(index)
    if rows.dtype.kind not in "iu" or not index.is_unique:
        rows = np.arange(1, len(rows) + 1)
    empty = np.arange(len(rows))
    for values in cells.values():
        empty = empty[pd.isna(values[empty])]
    kept = np.delete(np.arange(len(rows)), empty) if empty.size else slice(None)
    check_length(len(rows) - empty.size, table.name)
    columns = {}
    for j, values in flat.items():
        series, labels = loaded[j]
        categorical = isinstance(series.dtype, pd.CategoricalDtype)
        columns[j] = Column(
            titles[j],
            values[kept],
            rows[kept],
            labels,
            categorical,
            stated_order=_stated_order(series),
        )
    return table.name, titles, columns


def _is_flat(cells: Array) -> bool:
    """Whether each cell is one value, and not a list or the like."""
    if cells.dtype == object:
        try:
            hash(tuple(cells.tolist()))
        except TypeError:
            return False
    return True


def _cells(series: pd.Series) -> Array:
    """Return a column as an array. Rows with the same text share one string, to save memory."""
    if not isinstance(series.dtype, pd.StringDtype):
        return series.to_numpy()
    codes, texts = pd.factorize(series, use_na_sentinel=False)
    return np.asarray(texts).take(codes)


def _stated_order(series: pd.Series) -> tuple[str, ...]:
    categories = getattr(series.dtype, "categories", ())[:MAX_LEVELS]
    return tuple(level_key(str(x)) for x in categories)
