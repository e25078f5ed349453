"""Which rows belong together: the ids of people, and the clusters that they are in."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from estimators.reading.columns import Column
from smartsim.checks import Array
from smartsim.errors import InputError, cite, notify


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


def group_codes(columns: Sequence[Column]) -> Array:
    """Number the groups from 0, in order of appearance."""
    for column in columns:
        if (blank := column.identities < 0).any():
            raise InputError(
                f"{column.name} is missing in {cite(column.rows[blank])}, so it is not known "
                "which other rows go with them. Fill it in."
            )
        note_spellings(column)
    return combine(column.identities for column in columns)


def note_spellings(column: Column) -> None:
    """Tell of ids that are taken as one though they differ in more than case, as 07 and 7 do."""
    if column.cells.dtype.kind in "biufmM":
        return
    first: dict[int, str] = {}
    for row in firsts(pd.factorize(column.cells, use_na_sentinel=False)[0]):
        text, code = str(column.cells[row]).strip(), column.identities[row]
        if code >= 0 and first.setdefault(code, text).casefold() != text.casefold():
            notify(
                f"In {column.name}, spellings such as {first[code]!a} and {text!a} "
                f"(row {column.rows[row]}) are taken as one id."
            )
            return
