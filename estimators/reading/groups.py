"""Which rows belong together: the ids of people, and the clusters that they are in."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.reading.columns import Column
from estimators.reading.table import FoundColumns
from smartsim.checks import Array
from smartsim.errors import InputError, cite, keyword


def combine(codes: Iterable[Array]) -> Array:
    """Number the distinct combinations of several arrays of codes, in order of appearance."""
    joint, *rest = codes
    for more in rest:
        joint = pd.factorize(joint.astype(np.int64) * (more.max() + 2) + more + 1)[0]
    return joint


def firsts(codes: Array) -> Array:
    """Return the first row that has each code, in the order of the codes."""
    return np.unique(codes, return_index=True)[1]


def title(columns: Sequence[Column]) -> str:
    return ",".join(column.name for column in columns)


def spelt(columns: Sequence[Column], row: int) -> str:
    return ", ".join(column.typed(row) for column in columns)


def person_columns(table: FoundColumns, cluster: Sequence[Column]) -> list[Column]:
    """Return the columns that, with its cluster's, say whose each row is."""
    named, likely = (
        [c for c in ids if all(c is not x for x in cluster)]
        for ids in (table.ids, table.likely_ids)
    )
    if table.ids:
        return named
    if not likely:
        raise InputError(
            "No column has a name such as id or subject, so it is not known which rows are one "
            f"person's. Name the column with {keyword('id_column')}.",
            option="id_column",
        )
    repeating = (c for c in likely if c.identities().max() + 1 < len(c.rows))
    return [next(repeating, likely[0])]


def group_codes(columns: Sequence[Column]) -> Array:
    """Number the groups from 0, in order of appearance."""
    codes = [column.identities() for column in columns]
    for column, own in zip(columns, codes, strict=True):
        if (own < 0).any():
            raise InputError(
                f"{column.name} is missing in {cite(column.rows[own < 0])}, so it is not known "
                "which other rows go with them. Fill it in."
            )
    return combine(codes)


def check_unique(columns: Sequence[Column]) -> None:
    """Refuse a repeated participant id."""
    codes = [column.identities() for column in columns]
    ids, known, rows = combine(codes), np.min(codes, axis=0) >= 0, columns[0].rows
    if (again := known & (np.bincount(ids + 1)[ids + 1] > 1)).any():
        first = ids == ids[again][0]
        more = rows[again & ~first]
        others = f" Others repeat in {cite(more)}." if more.size else ""
        raise InputError(
            f"{title(columns)} {spelt(columns, int(first.argmax()))} is in {cite(rows[first])}."
            f"{others} Each participant must have one row. Remove repeats and replicates. If the "
            f"rows are visits, name their time with {keyword('time_column')}; if this is the id of "
            f"a cluster, name it with {keyword('cluster')}; or else name the columns that do "
            f"identify people, as in {keyword('id_column', ['site', 'id'])}."
        )


def filled_within(column: Column, groups: Array) -> Column:
    """Fill a person's blanks from their other rows, as for visits before a randomisation."""
    source = np.arange(len(groups))
    filled = np.flatnonzero(column.filled)[::-1]
    lender = np.full(groups.max() + 1, -1)
    lender[groups[filled]] = filled
    borrows = ~column.filled & (lender[groups] >= 0)
    source[borrows] = lender[groups[borrows]]
    return replace(column, cells=column.cells[source]) if borrows.any() else column
