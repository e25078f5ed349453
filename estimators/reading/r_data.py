"""R's own files: one object in ``.rds``, or a workspace in ``.rda`` and ``.RData``.

Only the columns that are asked for are converted, so a workspace may also hold functions and
fitted models. Nothing in the file is run.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.source import Source, choose_sheets, library, readable
from estimators.reading.stored import Labels, Loaded, Stored, by_key
from smartsim.errors import InputError
from smartsim.text import note_western

MAX_UNPACKED_BYTES = 50_000_000
MAX_STRINGS = 500_000
"""Lower than for other files, as the parser makes an object of every string."""

_STRING_STARTS = (b"\0\4\0\x09\0\0", b"\0\0\x80\x09\0\0", b"\0\0\0\x09\xff\xff\xff\xff")
"""How R marks a string that is ASCII, UTF-8 or missing."""
_VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN1 = 4


def r_tables(source: Source) -> list[Stored]:
    """Return the data frames and the matrices with column names, also those inside lists."""
    found = dict(_search(_parse(source), "", source.name))
    if not found:
        raise InputError(
            f"{source.name} holds no data frame, and no matrix with column names. "
            "In R, save the trial's table with saveRDS(as.data.frame(x), file)."
        )
    hidden = tuple(name for name in found if name.startswith("."))
    return [
        _stored(source, name, found[name], hidden if source.sheet is None else ())
        for name in choose_sheets(source, list(found), hidden, "table")
    ]


def _parse(source: Source) -> Any:
    parser = library("rdata.parser", "r", "R")
    raw = source.read(MAX_UNPACKED_BYTES + 1)
    room = MAX_UNPACKED_BYTES - len(raw)

    def spend(size: float) -> None:
        nonlocal room
        if (room := room - int(size)) < 0:
            raise InputError(
                f"{source.name} unpacks to over {MAX_UNPACKED_BYTES / 1e6:,.0f} MB, which is the "
                "limit for R files. Save the trial's table alone, or as CSV or Parquet."
            )

    def sequence(expand: Any, state: Any) -> Any:
        spend(4 * abs(state.value[0]))  # R stores 1:n as three numbers, however large n is.
        return expand(state)

    spend(0)
    if sum(map(raw.count, _STRING_STARTS)) > MAX_STRINGS:
        raise InputError(
            f"{source.name} has over {MAX_STRINGS:,} cells of text, which is the limit for R "
            "files. Make them factors, or save the trial's table as CSV or Parquet."
        )
    compact = {
        name: partial(sequence, expand) if name.startswith(b"compact_") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with readable(source.name, "an R file"), warnings.catch_warnings(action="ignore"):
        return parser.parse_data(raw, altrep_constructor_dict=compact).object


def _kind(thing: Any) -> str:
    return "NIL" if thing is None else thing.info.type.name


def _text(string: Any, file: str) -> str | None:
    if string.value is None:
        return None
    if not string.info.gp & _LATIN1:
        try:
            return string.value.decode()
        except UnicodeDecodeError:
            note_western(file)
    return string.value.decode("cp1252", errors="replace")


def _texts(vector: Any, file: str) -> list[str | None]:
    return [_text(string, file) for string in vector.value] if _kind(vector) == "STR" else []


def _pairs(link: Any, file: str) -> dict[str, Any]:
    """Return a chain of named values, which is how attributes and workspaces are stored."""
    pairs = {}
    while _kind(link) == "LIST":
        if link.tag is not None:
            symbol = link.tag.referenced_object or link.tag
            pairs[str(_text(symbol.value, file))] = link.value[0]
        link = link.value[1]
    return pairs


def _search(thing: Any, name: str, file: str) -> Iterator[tuple[str, Any]]:
    about = _pairs(thing.attributes, file)
    classes = _texts(about.get("class"), file)
    if _titles(thing, file):
        yield name, thing
    elif _kind(thing) == "LIST":
        for key, member in _pairs(thing, file).items():
            yield from _search(member, key, file)
    elif _kind(thing) == "VEC" and classes in ([], ["list"]):  # Not a fitted model's own copy.
        keys = _texts(about.get("names"), file) or [None] * len(thing.value)
        for number, (given, member) in enumerate(zip(keys, thing.value, strict=False), 1):
            yield from _search(member, f"{name}${given or number}".removeprefix("$"), file)


def _titles(thing: Any, file: str) -> list[str | None]:
    """Return the column names of a data frame or a matrix, and none for anything else."""
    about = _pairs(thing.attributes, file)
    if _kind(thing) == "VEC" and "data.frame" in _texts(about.get("class"), file):
        return _texts(about.get("names"), file)
    if _kind(thing) in _VECTORS and "dimnames" in about and len(about["dimnames"].value) == 2:
        return _texts(about["dimnames"].value[1], file)
    return []


def _stored(source: Source, sheet: str, table: Any, hidden: tuple[str, ...]) -> Stored:
    file = source.name
    titles = _titles(table, file)
    if _kind(table) != "VEC":
        length = len(table.value) // len(titles)
    else:
        rows: Any = getattr(_pairs(table.attributes, file).get("row.names"), "value", ())
        # Row names that only count are stored as a missing value and their number.
        length = abs(int(rows[1])) if len(rows) == 2 and np.ma.is_masked(rows) else len(rows)

    def load(positions: Sequence[int]) -> Loaded:
        columns: dict[int, tuple[Any, Labels]]
        with readable(file, "an R file"):
            if _kind(table) != "VEC":
                matrix = _values(table, file).reshape(len(titles), length)
                columns = {j: (matrix[j], {}) for j in positions}
            else:
                flat = (j for j in positions if _kind(table.value[j]) in _VECTORS)
                columns = {j: _column(table.value[j], file) for j in flat}
        index = pd.RangeIndex(1, length + 1)
        return {
            j: (pd.Series(cells, index), labels)
            for j, (cells, labels) in columns.items()
            if len(cells) == length
        }

    return Stored(f"{file} (table {sheet})" if sheet else file, titles, length, load, sheet, hidden)


def _values(vector: Any, file: str) -> np.ndarray:
    if _kind(vector) == "STR":
        return np.array(_texts(vector, file), dtype=object)
    values = np.ma.filled(vector.value.astype(float), np.nan)
    return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that signals.


def _column(vector: Any, file: str) -> tuple[Any, Labels]:
    about = _pairs(vector.attributes, file)
    classes, values = _texts(about.get("class"), file), _values(vector, file)
    if "factor" in classes:
        levels = np.array([None, *_texts(about["levels"], file)], dtype=object)
        cells = levels[np.nan_to_num(values).astype(int)]
        return pd.Categorical(cells, pd.unique(levels[pd.notna(levels)])), {}
    if "integer64" in classes:  # Whole numbers, kept in the bytes of doubles.
        whole = vector.value.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, None, whole), {}
    if "Date" in classes or "POSIXct" in classes:
        seconds = np.where(np.isfinite(values), values, np.nan) * (
            86400 if "Date" in classes else 1
        )
        return seconds.astype("datetime64[s]"), {}
    # The haven package keeps the labels and the missing codes of other programs' files so.
    if "na_values" in about:
        values[np.isin(values, _values(about["na_values"], file))] = np.nan
    if "na_range" in about:
        low, high = _values(about["na_range"], file)
        values[(low <= values) & (values <= high)] = np.nan
    if _kind(about.get("labels")) not in _VECTORS:
        return values, {}
    codes = about["labels"]
    names = _texts(_pairs(codes.attributes, file).get("names"), file)
    return values, by_key(dict(zip(_values(codes, file), names, strict=False)))
