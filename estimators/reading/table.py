"""Finding the columns that an analysis needs, in a file or in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading import header
from estimators.reading.body import find_header, read_body
from estimators.reading.columns import Column
from estimators.reading.grid import grids
from estimators.reading.header import Wanted, check_length
from estimators.reading.labelled import READERS, labelled_tables
from estimators.reading.parquet import parquet_tables
from estimators.reading.r_data import r_tables
from estimators.reading.source import open_source, refuse_sheet
from estimators.reading.stored import Stored
from smartsim.errors import InputError, keyword, listing
from smartsim.text import FilePath, level_key

MAX_BYTES = 250_000_000

Data = FilePath | pd.DataFrame | Mapping[str, Any]


@dataclass(frozen=True)
class FoundColumns:
    """The columns that were asked for, by the caller's names, and the rest that were read.

    ``ids`` are the columns that together identify a person, if the caller named any, and
    ``likely_ids`` those with a name such as ``id``, the likeliest first. ``every`` has all the
    columns that were read, in the table's order.
    """

    columns: dict[str, Column]
    ids: list[Column]
    likely_ids: list[Column]
    every: list[Column]


def read_table(
    data: Data, names: Sequence[str], ids: Sequence[str], sheet: str | None, *, others: bool = False
) -> FoundColumns:
    """Read the named columns, those that may be ids and, with ``others``, the rest."""
    titles, columns = _read(data, wanted := Wanted(names, ids, others), sheet)
    found = wanted.locate(titles, "The data")
    for name, j in found.items():
        if j not in columns:
            raise InputError(f"{name} must hold one number or word in each row.")
    return FoundColumns(
        {name: columns[found[name]] for name in names},
        [columns[found[name]] for name in header.rejoin(ids, titles)],
        [columns[j] for j in header.likely_ids(titles) if j in columns and j not in found.values()],
        list(columns.values()),
    )


def _read(
    data: Data, wanted: Wanted, sheet: str | None
) -> tuple[Sequence[object], dict[int, Column]]:
    if isinstance(data, pd.DataFrame | Mapping):
        refuse_sheet(sheet, "the data")
        return _load([_in_memory(data)], wanted)
    if not isinstance(data, str | PathLike):
        raise InputError(
            f"data is a {type(data).__name__}, but must be a file's path, a pandas DataFrame or a "
            "dict of columns.",
            option="data",
        )
    source = open_source(data, MAX_BYTES, sheet)
    if source.kind in READERS:
        return _load(labelled_tables(source, header.MAX_ROWS), wanted)
    if read := {"R": r_tables, "Parquet": parquet_tables}.get(source.kind):
        return _load(read(source), wanted)
    return read_body(*find_header(grids(source), wanted), wanted)


def _in_memory(data: pd.DataFrame | Mapping[str, Any]) -> Stored:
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


def _load(tables: list[Stored], wanted: Wanted) -> tuple[Sequence[object], dict[int, Column]]:
    """Load the table that has the columns, without its empty rows."""
    lacking = [wanted.lacking(set(map(level_key, table.titles))) for table in tables]
    if lacking.count(0) > 1:
        names = (repr(t.sheet) for t, lacks in zip(tables, lacking, strict=True) if not lacks)
        raise InputError(
            f"The tables {listing(names)} all have the columns. "
            f"Choose one with {keyword('sheet')}.",
            option="sheet",
        )
    table = tables[lacking.index(min(lacking))]
    needed = wanted.locate(table.titles, table.name, table.hidden).values()
    check_length(table.length, table.name)
    loaded = table.load(wanted.positions(table.titles, needed, table.length))
    if not loaded:
        return table.titles, {}
    cells = {j: np.asarray(series) for j, (series, _) in loaded.items()}
    index = next(iter(loaded.values()))[0].index
    rows = np.asarray(index)
    if rows.dtype.kind not in "iu" or not index.is_unique:
        rows = np.arange(1, len(rows) + 1)
    empty = np.arange(len(rows))
    for values in cells.values():
        empty = empty[pd.isna(values[empty])]
    kept = np.delete(np.arange(len(rows)), empty) if empty.size else slice(None)
    check_length(len(rows) - empty.size, table.name)
    return table.titles, {
        j: Column(
            str(table.titles[j]).strip(),
            cells[j][kept],
            rows[kept],
            labels,
            isinstance(series.dtype, pd.CategoricalDtype),
        )
        for j, (series, labels) in loaded.items()
    }
