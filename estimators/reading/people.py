"""Whose each row is, and any column with one value for each person."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.reading import header, row_checks
from estimators.reading.columns import Column
from estimators.reading.filters import where_terms
from estimators.reading.groups import combine, firsts, group_codes, note_spellings, spelt, title
from estimators.reading.request import Request, covariate_column
from estimators.reading.table import Dataset
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, notify
from smartsim.text import level_key


@dataclass(frozen=True, eq=False, repr=False)
class PersonRows:
    """The rows that are analysed, one for each person, and any columns that identify people."""

    data: Dataset
    ids: Sequence[Column]

    @cached_property
    def first_rows(self) -> Array:
        return np.arange(len(self.data))

    @property
    def numbers(self) -> Array:
        """The number of each person's first row, as the user sees it."""
        return self.data.rows[self.first_rows]

    @property
    def rows_read(self) -> int:
        """The number of the file's rows that are in use, each of which may be several people."""
        return len(self.data) if self.data.kept is None else len(np.unique(self.data.kept))

    def without_codes(self) -> "PersonRows":
        """Return the rows without the codes that their columns have cached, to free the memory."""
        loaded = {position: replace(column) for position, column in self.data.loaded.items()}
        ids = [replace(column) for column in self.ids]
        return replace(self, data=replace(self.data, loaded=loaded), ids=ids)

    def at_first_rows(self, column: Column) -> Column:
        return column

    def columns(self, names: Sequence[str]) -> list[Column]:
        """Return columns as they are in each person's first row."""
        return [self.at_first_rows(self.data.column(name)) for name in names]

    def levels(self, column: Column) -> Column:
        """Return each person's one level of a column."""
        return column

    def covariate(self, name: str, stage: int = 0) -> Array:
        """Return a covariate by person: floats with NaN or, for categories, text with None.

        One that changes by visit has its last value up to the randomisation of ``stage``.
        """
        own = covariate_column(name)
        values = self.data.column(own).covariate(as_categories=own != name)
        return self._known_by(stage, own, values)

    def amounts(self, name: str, stage: int = 0) -> Array:
        """Return a column of plain numbers by person, in the way of :meth:`covariate`."""
        return self._known_by(stage, name, self.data.column(name).amounts())

    def taken_until(self, name: str, stage: int) -> float | None:
        """Return the time up to which a covariate's last value is taken, if it changes by visit."""
        return None

    def frame(self, names: Sequence[str]) -> pd.DataFrame:
        """Return columns as known at the first randomisation, with a row for each person."""
        return pd.DataFrame({name: self.covariate(name) for name in names})

    def _known_by(self, stage: int, name: str, values: Array) -> Array:
        return values


@dataclass(frozen=True, eq=False, repr=False)
class VisitRows(PersonRows):
    """The rows of a file that has one for each visit. People are in the order of their first rows.

    Attributes
    ----------
    person, time
        (rows,): whose each is, and when, which may be NaN.
    randomized_at
        When each stage was randomised, which decides the value of a covariate that changes.
    """

    person: Array
    time: Array
    randomized_at: Sequence[float]

    @cached_property
    def first_rows(self) -> Array:
        return firsts(self.person)

    def name(self, row: int) -> str:
        """Say whose a row is, as in "id 12"."""
        return f"{title(self.ids)} {spelt(self.ids, row)}"

    def at_first_rows(self, column: Column) -> Column:
        return column.take(self.first_rows)

    def levels(self, column: Column) -> Column:
        """Some of a person's rows may leave it blank."""
        source, differs = self._own_rows(np.where(column.filled, column.codes, -1))
        if differs.any():
            row = int(differs.argmax())
            own = self.person == self.person[row]
            one, other = (column.levels[column.codes[i]].name for i in (source[own][0], row))
            raise InputError(
                f"{self.name(row)} has both {column.name}={one} and {column.name}={other} "
                f"({cite(column.rows[own])}). Give a person one value in all their rows, or a "
                f"blank before it. {repeated_ids()}"
            )
        return column.take(source[self.first_rows])

    def taken_until(self, name: str, stage: int) -> float | None:
        _, differs = self._own_rows(self.data.column(covariate_column(name)).identities)
        return self._time_of(stage) if differs.any() else None

    def _time_of(self, stage: int) -> float:
        return self.randomized_at[min(stage, len(self.randomized_at) - 1)]

    def _own_rows(self, codes: Array) -> tuple[Array, Array]:
        """Return for each row its person's first row with a value, and whether the two differ."""
        filled_first = np.argsort(codes < 0, kind="stable")
        source = filled_first[firsts(self.person[filled_first])][self.person]
        return source, (codes >= 0) & (codes != codes[source])

    def _known_by(self, stage: int, name: str, values: Array) -> Array:
        source, differs = self._own_rows(codes := pd.factorize(values)[0])
        if not differs.any():
            return values[source[self.first_rows]]
        return self._last_before(name, values, codes, self._time_of(stage))

    def _last_before(self, name: str, values: Array, codes: Array, until: float) -> Array:
        known = (codes >= 0) & (self.time <= until)
        latest = np.full(len(self.first_rows), -np.inf)
        np.maximum.at(latest, self.person[known], self.time[known])
        last = known & (self.time == latest[self.person])
        if not last.any():
            raise InputError(
                f"{name} changes between visits, and has no value up to the randomisation at "
                f"{until:g}. List it for a later stage, or leave it out.",
                option="covariates",
            )
        source, differs = self._own_rows(np.where(last, codes, -1))
        if differs.any():
            row = int(differs.argmax())
            raise InputError(
                f"{self.name(row)} has two values of {name} at the time {self.time[row]:g} "
                f"({cite(self.data.rows[last & (self.person == self.person[row])])}). Keep one."
            )
        source = source[self.first_rows]
        return np.where(last[source], values[source], None if values.dtype == object else np.nan)  # type: ignore[arg-type]


def repeated_ids() -> str:
    both = keyword("id_column", ["site", "id"])
    return f"If ids repeat across sites, name both columns, as in {both}."


def one_row_each(data: Dataset, request: Request) -> PersonRows:
    """Take each row as a person or, with a frequency, as so many. Refuse a repeated id."""
    if request.frequency:
        counts = data.column(request.frequency).counts()
        if not 0 < counts.sum() <= header.MAX_ROWS:
            raise InputError(
                f"{request.frequency} adds up to {counts.sum():,.0f} people, but an analysis has "
                f"from 1 to {header.MAX_ROWS:,}. Check that it is the right column.",
                option="frequency",
            )
    ids = _named_ids(data, request) or _likely_ids(data, request)[:1]
    if ids:
        _check_unique(_with_cluster(data, request, ids), data.others(request.columns))
    if request.frequency:
        return PersonRows(data.take(np.repeat(np.arange(len(data)), counts.astype(int))), ())
    return PersonRows(data, ids)


def whose_rows(data: Dataset, request: Request) -> tuple[list[Column], Array]:
    """Return the ids of a file that has a row for each visit, and each row's person."""
    if request.frequency:
        raise InputError(
            f"{keyword('frequency')} counts the people in a row, so it needs a column for each "
            f"visit in place of {keyword('time_column')}.",
            option="frequency",
        )
    ids = _named_ids(data, request)
    if not ids:
        likely = _likely_ids(data, request)
        repeating = [column for column in likely if column.identities.max() + 1 < len(data)]
        ids = (repeating or likely)[:1]
    if not ids:
        raise InputError(
            "No column has a name such as id or subject, so it is not known which rows are one "
            f"person's. Name the column with {keyword('id_column')}.",
            option="id_column",
        )
    _note_blanks_kept(data)
    ids = _with_cluster(data, request, ids)
    return ids, group_codes(ids)


def _note_blanks_kept(data: Dataset) -> None:
    """``site!=3`` does not drop people whose site is on only one of their rows."""
    for term in where_terms(data.conditions):
        blank = data.column(term.column).equals("")
        if term.negated and blank.any() and not blank.all():
            notify(
                Caution(
                    f"{keyword('where')} looks at each row alone, so rows with a blank "
                    f"{term.column} are kept, even for people who have {term.value} in another. "
                    f"To leave those people out, fill {term.column} in on all their rows."
                )
            )


def _named_ids(data: Dataset, request: Request) -> list[Column]:
    return [data.column(name) for name in header.rejoin(request.ids, data.titles)]


def _likely_ids(data: Dataset, request: Request) -> list[Column]:
    """Return the columns with a name such as ``id`` and no other role, the likeliest first."""
    chosen_by = {level_key(name) for name in request.where_columns}
    others = data.others(name for name in request.columns if level_key(name) not in chosen_by)
    return [others[j] for j in header.likely_ids([column.name for column in others])]


def _with_cluster(data: Dataset, request: Request, ids: Sequence[Column]) -> list[Column]:
    """Ids may start afresh in each cluster."""
    cluster = [data.column(name) for name in request.cluster]
    return [*(key for key in cluster if all(key is not column for column in ids)), *ids]


def _check_unique(columns: Sequence[Column], others: Sequence[Column]) -> None:
    if any(column.all_differ for column in columns):
        return
    codes = [column.identities for column in columns]
    ids, known, rows = combine(codes), np.min(codes, axis=0) >= 0, columns[0].rows
    again = known & (np.bincount(ids + 1)[ids + 1] > 1)
    if not again.any():
        return
    for column in columns:
        note_spellings(column)
    first = ids == ids[again][0]
    found = f"{title(columns)} {spelt(columns, int(first.argmax()))} is in {cite(rows[first])}."
    if (more := rows[again & ~first]).size:
        found += f" Others repeat in {cite(more)}."
    remedy = (
        "Remove repeats and replicates. If the rows are visits, name their time with "
        f"{keyword('time_column')}; if this is the id of a cluster, name it with "
        f"{keyword('cluster')}; or else name the columns that do identify people, as in "
        f"{keyword('id_column', ['site', 'id'])}. Intervals of follow-up, as for late entry, are "
        "not supported."
    )
    if apart := row_checks.telling_apart(ids, others):
        both = keyword("id_column", [apart.name, columns[-1].name])
        remedy = (
            f"They differ in {apart.name}. {row_checks.remedies(apart)} If they are visits, give "
            f"{keyword('time_column', apart.name)}; if ids start afresh with each, {both}."
        )
    raise InputError(f"{found} Each participant must have one row. {remedy}")
