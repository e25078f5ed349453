"""A table of data, found in a file or in memory, from which columns and rows are chosen."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.body import read_grid
from estimators.reading.columns import Column, Found
from estimators.reading.filters import meeting
from estimators.reading.grid import grids
from estimators.reading.header import Wanted, position_of
from estimators.reading.labelled import READERS, labelled_tables
from estimators.reading.parquet import parquet_tables
from estimators.reading.r_data import r_tables
from estimators.reading.source import Source, open_source, refuse_sheet
from estimators.reading.stored import Stored, in_memory, read_stored
from smartsim.checks import Array
from smartsim.errors import InputError, collect_notices
from smartsim.text import FilePath, level_key

MAX_BYTES = 250_000_000

_STORED: dict[str, Callable[[Source], list[Stored]]] = {
    **dict.fromkeys(READERS, labelled_tables),
    "R": r_tables,
    "Parquet": parquet_tables,
}
"""The readers of the formats whose columns have types. Text and workbooks are grids of cells."""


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
        position = position_of(name, self.titles, self.name)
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
            _, _, columns = _read(data, Wanted([*names, name], (), others=False), sheet)
        again = columns[position]
        found = pd.Index(again.rows).get_indexer(pd.Index(self.all_rows))
        return again.take(found).blanked(found < 0)


Data = FilePath | pd.DataFrame | Mapping[str, Any] | Dataset


def open_dataset(
    data: Data, names: Sequence[str], sheet: str | None = None, *, ids: Sequence[str] = ()
) -> Dataset:
    """Find the table that has the named columns, and read them and the rest."""
    if isinstance(data, Dataset):
        return data
    name, titles, columns = _read(data, Wanted(names, ids, others=True), sheet)
    return Dataset(name, titles, columns, (data, names, sheet))


def _read(data: Data, wanted: Wanted, sheet: str | None) -> Found:
    if isinstance(data, pd.DataFrame | Mapping):
        refuse_sheet(sheet, "the data")
        return read_stored([in_memory(data)], wanted)
    if not isinstance(data, str | PathLike):
        raise InputError(
            f"data is a {type(data).__name__}, but must be a file's path, a pandas DataFrame or a "
            "dict of columns.",
            option="data",
        )
    source = open_source(data, MAX_BYTES, sheet)
    if source.kind in _STORED:
        return read_stored(_STORED[source.kind](source), wanted)
    return read_grid(grids(source), wanted)
