"""A table of data, found in a file or in memory, from which columns and rows are chosen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading import header
from estimators.reading.body import find_header, read_body
from estimators.reading.columns import MAX_LEVELS, Column
from estimators.reading.filters import meeting
from estimators.reading.grid import grids
from estimators.reading.header import Wanted, check_length
from estimators.reading.labelled import READERS, labelled_tables
from estimators.reading.parquet import parquet_tables
from estimators.reading.r_data import r_tables
from estimators.reading.source import open_source, refuse_sheet
from estimators.reading.stored import Stored
from smartsim.checks import Array
from smartsim.errors import InputError, collect_notices, keyword, listing
from smartsim.text import FilePath, level_key

MAX_BYTES = 250_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A table that has been read once, or some of its rows. Get one from :func:`open_dataset`.

    Attributes
    ----------
    name, titles
        The file's name, with its sheet, and the names of all its columns.
    loaded
        By position, the columns that were read, with all their rows.
    origin
        The data, the names and the sheet as given, to read a column that the limits left out.
    kept, conditions
        Indices of the rows that are in use (None is all), and the conditions that chose them.
    """

    name: str
    titles: Sequence[str]
    loaded: dict[int, Column]
    origin: tuple["Data", Sequence[str], str | None]
    kept: Array | None = None
    conditions: tuple[str, ...] = ()
    _taken: dict[int, Column] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.all_rows if self.kept is None else self.kept)

    @property
    def source(self) -> str:
        """The name as it stands within a sentence."""
        return self.name if isinstance(self.origin[0], str | PathLike) else self.name.lower()

    @property
    def all_rows(self) -> Array:
        """The number of each row of the table, as the user sees it."""
        return next(iter(self.loaded.values())).rows

    @property
    def rows(self) -> Array:
        """The numbers of the rows that are in use."""
        return self.all_rows if self.kept is None else self.all_rows[self.kept]

    def column(self, name: str) -> Column:
        """Return a column, whatever its name's case and spaces."""
        position = Wanted([name], (), others=False).locate(self.titles, self.name)[name]
        if position not in self.loaded:
            self.loaded[position] = self._read_again(name, position)
        return self._at(position)

    def others(self, used: Iterable[str]) -> list[Column]:
        """Return the columns that were read and are not among those named."""
        keys = set(map(level_key, used))
        return [self._at(j) for j in self.loaded if level_key(self.titles[j]) not in keys]

    def take(self, rows: Array) -> "Dataset":
        """Return the rows that these indices, or this mask, choose."""
        before = np.arange(len(self)) if self.kept is None else self.kept
        return replace(self, kept=before[rows])

    def where(self, conditions: Sequence[str]) -> "Dataset":
        """Return the rows that meet conditions such as ``PARAMCD=PHQ9``, ``DTYPE=`` or ``x!=9``."""
        if not conditions:
            return self
        chosen = self.take(meeting(conditions, self.column))
        return replace(chosen, conditions=(*self.conditions, *conditions))

    def _at(self, position: int) -> Column:
        if self.kept is None:
            return self.loaded[position]
        if position not in self._taken:
            self._taken[position] = self.loaded[position].take(self.kept)
        return self._taken[position]

    def _read_again(self, name: str, position: int) -> Column:
        data, names, sheet = self.origin
        with collect_notices():  # The first reading gave them.
            again = _read(data, Wanted([*names, name], (), others=False), sheet)[2]
        if position not in again:
            raise InputError(f"{name} must hold one number or word in each row.")
        found = pd.Index(again[position].rows).get_indexer(pd.Index(self.all_rows))
        return again[position].take(found).blanked(found < 0)


Data = FilePath | pd.DataFrame | Mapping[str, Any] | Dataset

_Read = tuple[str, Sequence[object], dict[int, Column]]
"""A table's name, its titles, and by position the columns that were read."""


def open_dataset(
    data: Data,
    names: Sequence[str],
    sheet: str | None = None,
    *,
    ids: Sequence[str] = (),
) -> Dataset:
    """Find the table that has the named columns, and read them and the rest."""
    if isinstance(data, Dataset):
        return data
    wanted = Wanted(names, ids, others=True)
    source, titles, columns = _read(data, wanted, sheet)
    for name, position in wanted.locate(titles, source).items():
        if position not in columns:
            raise InputError(f"{name} must hold one number or word in each row.")
    return Dataset(source, [str(title).strip() for title in titles], columns, (data, names, sheet))


def _read(data: Data, wanted: Wanted, sheet: str | None) -> _Read:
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
    grid, titles = find_header(grids(source), wanted)
    return grid.name, *read_body(grid, titles, wanted)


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


def _cells(series: pd.Series) -> Array:
    """Return a column as an array. Rows with the same text share one string, to save memory."""
    if not isinstance(series.dtype, pd.StringDtype):
        return np.asarray(series)
    codes, texts = pd.factorize(series, use_na_sentinel=False)
    return np.asarray(texts).take(codes)


def _stated_order(series: pd.Series) -> tuple[str, ...]:
    categories = getattr(series.dtype, "categories", ())[:MAX_LEVELS]
    return tuple(level_key(str(x)) for x in categories)


def _load(tables: list[Stored], wanted: Wanted) -> _Read:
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
        return table.name, table.titles, {}
    cells = {j: _cells(series) for j, (series, _) in loaded.items()}
    index = next(iter(loaded.values()))[0].index
    rows = np.asarray(index)
    if rows.dtype.kind not in "iu" or not index.is_unique:
        rows = np.arange(1, len(rows) + 1)
    empty = np.arange(len(rows))
    for values in cells.values():
        empty = empty[pd.isna(values[empty])]
    kept = np.delete(np.arange(len(rows)), empty) if empty.size else slice(None)
    check_length(len(rows) - empty.size, table.name)
    return (
        table.name,
        table.titles,
        {
            j: Column(
                str(table.titles[j]).strip(),
                cells[j][kept],
                rows[kept],
                labels,
                isinstance(series.dtype, pd.CategoricalDtype),
                stated_order=_stated_order(series),
            )
            for j, (series, labels) in loaded.items()
        },
    )
