"""Finding the columns that an analysis needs, in a file or in memory."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.reading.columns import Column
from estimators.reading.grid import Grid, Row, grids, refuse_sheet
from estimators.reading.labelled import KINDS, read_labelled
from estimators.reading.numerals import is_number
from smartsim.errors import InputError, cite, listing, notify, suggest
from smartsim.text import FilePath, existing_file, level_key

MAX_BYTES = 250_000_000
MAX_ROWS = 2_000_000

Data = FilePath | pd.DataFrame | Mapping[str, Any]

_HEADER_WITHIN = 100
_ID = re.compile(r"(usubj|subj|pt|p)?id|(participant|subject|patient|person|record)(id|no|number)?")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?")


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, by the caller's names, and those that may be ids.

    ``ids`` are the columns that together identify a person, if the caller named any, and
    ``likely_ids`` those with a name such as ``id``, the likeliest first.
    """

    columns: dict[str, Column]
    ids: list[Column]
    likely_ids: list[Column]


def read_table(data: Data, names: Sequence[str], ids: Sequence[str], sheet: str | None) -> Table:
    """Read the named columns, and the id columns: those named, or else the obvious ones."""
    if isinstance(data, pd.DataFrame | Mapping):
        refuse_sheet(sheet, "the data")
        frame = _frame(data)
        ids = rejoin(ids, frame.columns)
        columns = _from_frame(frame, [*names, *ids], "The data", {})
    elif not isinstance(data, str | Path) and not hasattr(data, "__fspath__"):
        raise InputError(
            f"data is a {type(data).__name__}, but must be a file's path, a pandas DataFrame or a "
            "dict of columns."
        )
    elif (path := existing_file(data, MAX_BYTES)).suffix.lower() in KINDS:
        refuse_sheet(sheet, path.name)
        frame, labels = read_labelled(
            path,
            lambda top: list(_locate(top, [*names, *rejoin(ids, top)], path.name).values()),
            MAX_ROWS,
        )
        ids = rejoin(ids, frame.columns)
        columns = _from_frame(frame, [*names, *ids], path.name, labels)
    else:
        grid, header = _find_header(grids(path, sheet), [*names, *ids])
        ids = rejoin(ids, header[1])
        columns = _from_grid(grid, header, [*names, *ids])
    return Table(
        {name: columns[name] for name in names},
        [columns[name] for name in ids],
        [column for key, column in columns.items() if isinstance(key, int)],
    )


def rejoin(names: Sequence[str], header: Iterable[object]) -> list[str]:
    """Put together again the names that were split at a comma of their own.

    Examples
    --------
    >>> rejoin(["Age", "years", "sex"], ["sex", "Age, years"])
    ['Age, years', 'sex']
    """
    whole = {
        tuple(map(level_key, title.split(","))): title for title in map(str, header) if "," in title
    }
    joined, rest = [], list(names)
    while rest:
        runs = [parts for parts in whole if parts == tuple(map(level_key, rest[: len(parts)]))]
        run = max(runs, key=len, default=None)
        joined.append(whole[run].strip() if run else rest[0])
        rest = rest[len(run) if run else 1 :]
    return joined


def _locate(header: Sequence[object], names: Sequence[str], source: str) -> dict[str | int, int]:
    """Return each name's position, and under their positions those of obvious id columns."""
    titles = [str(title).strip() for title in header]
    keys = [level_key(title) for title in titles]
    found: dict[str | int, int] = {}
    for name in names:
        key = level_key(name)
        matches = [j for j, other in enumerate(keys) if other == key]
        if not matches:
            raise InputError(
                f"{source} has no column {name!r}. {suggest(name, filter(None, titles))}"
            )
        if len(matches) > 1:
            raise InputError(
                f"{source} has {len(matches)} columns named {name!r}, ignoring case and spaces "
                f"(columns {listing(j + 1 for j in matches)}). Rename or remove all but one."
            )
        found[name] = matches[0]
    ids = [j for j, key in enumerate(keys) if _ID.fullmatch(re.sub(r"[ _.-]", "", key))]
    ids = [j for j in ids if j not in found.values()]
    return found | {j: j for j in sorted(ids, key=lambda j: keys[j] != "usubjid")}


def _check_length(rows: int, source: str) -> None:
    if rows == 0:
        raise InputError(f"{source} has column names but no rows. Give one row per participant.")
    if rows > MAX_ROWS:
        raise InputError(
            f"{source} has over {MAX_ROWS:,} rows, which is the limit. "
            "Give one trial, with one row per participant."
        )


def _frame(data: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        named = [name for name in data.index.names if isinstance(name, str) and name not in data]
        index = {name: data.index.get_level_values(name) for name in named}
        return data.assign(**index) if index else data
    try:
        frame = pd.DataFrame(dict(data), copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be flat columns of one length: {error}.") from None
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def _from_frame(
    frame: pd.DataFrame, names: Sequence[str], source: str, labels: Mapping[str, Mapping[str, str]]
) -> dict[str | int, Column]:
    titles = list(frame.columns)
    positions = _locate(titles, names, source)
    rows = np.asarray(frame.index)
    if rows.dtype.kind not in "iu" or not frame.index.is_unique:
        rows = np.arange(1, len(frame) + 1)
    series = {name: frame[titles[j]] for name, j in positions.items()}
    cells = {name: np.asarray(column) for name, column in series.items()}
    keep = np.ones(len(rows), dtype=bool)
    if (maybe := np.flatnonzero(pd.isna(cells[names[0]]))).size:
        keep[maybe] = frame.iloc[maybe].notna().any(axis=1)
    kept = slice(None) if keep.all() else keep
    _check_length(int(keep.sum()), source)
    return {
        name: Column(
            str(titles[j]).strip(),
            cells[name][kept],
            rows[kept],
            labels.get(titles[j], {}),
            isinstance(series[name].dtype, pd.CategoricalDtype),
        )
        for name, j in positions.items()
    }


def _find_header(options: list[Grid], names: Sequence[str]) -> tuple[Grid, Row]:
    """Find the sheet or separator, and the row, that has the most of the names."""
    wanted = {level_key(name) for name in names}
    best: dict[Grid, tuple[tuple[int, int], Row]] = {}
    for grid in options:
        with suppress(InputError):  # Under a wrong separator, quotation marks make no sense.
            for row in islice(grid.rows(), _HEADER_WITHIN):
                keys = {level_key(cell) for cell in row[1][:20_000]}
                words = sum(bool(key) and not is_number(key) for key in keys)
                score = len(wanted & keys), 0 if grid.separator == " " else words
                if grid not in best or score > best[grid][0]:
                    best[grid] = score, row
                if wanted <= keys:
                    break
    if not best:
        next(options[0].rows(), None)
        raise InputError(f"{options[0].name} is empty. Give one row per participant.")
    sheets = [g.sheet for g, (score, _) in best.items() if g.sheet and score[0] == len(wanted)]
    if len(sheets) > 1:
        raise InputError(
            f"The sheets {listing(map(repr, sheets))} all have the columns. "
            "Choose one with --sheet."
        )
    grid = max(best, key=lambda grid: best[grid][0])
    return grid, best[grid][1]


def _from_grid(grid: Grid, header: Row, names: Sequence[str]) -> dict[str | int, Column]:
    start, titles = header
    _locate(titles, names, grid.name)
    most = grid.text.count("\n") + 1 if grid.text else MAX_ROWS
    if most > MAX_ROWS + _HEADER_WITHIN:
        _check_length(most, grid.name)
    body = _body(grid, start)
    sample = list(islice(body, 1000))
    _check_length(len(sample), grid.name)
    titles, width = _align(grid, titles, sample)
    positions = _locate(titles, names, grid.name)
    commas_likely = grid.separator == ";" or any(
        re.fullmatch(r"-?[\d.]+,\d+", cell.strip())
        for _, cells in sample[:50]
        for j, cell in enumerate(cells)
        if grid.separator not in (None, ",") or j in positions.values()
    )
    # Filling arrays in place takes half the memory of joining blocks.
    numbers, n = np.empty(most, dtype=int), 0
    texts = {name: np.empty(most, dtype="T") for name in positions}
    rows = _checked(chain(sample, body), grid, titles, width, positions[names[0]])
    while block := list(islice(rows, 200)):
        span = slice(n, n := n + len(block))
        _check_length(n, grid.name)
        numbers[span] = [number for number, _ in block]
        for name, j in positions.items():
            texts[name][span] = [cells[j] for _, cells in block]
    return {
        name: Column(titles[j].strip(), texts[name][:n], numbers[:n], commas_likely=commas_likely)
        for name, j in positions.items()
    }


def _body(grid: Grid, header: int) -> Iterator[Row]:
    """Yield the rows below the header, but not notes that stand apart at the end."""
    skipped: list[int] = []
    held: list[Row] = []
    last = header
    for row in grid.rows():
        number, cells = row
        if number <= header:
            skipped += [number] * (number < header)
        elif (held or number > last + 1 or cells[0].startswith("#")) and _is_note(cells):
            held.append(row)
        else:
            if held:
                yield from held
                held = []
            last = number
            yield row
    if skipped := skipped + [number for number, _ in held]:
        notify(f"Titles or notes in {grid.name} were passed over ({cite(np.array(skipped))}).")


def _is_note(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return len(filled) == 1 and not is_number(filled[0])


def _align(grid: Grid, titles: list[str], sample: list[Row]) -> tuple[list[str], int]:
    """Return the titles, each above its column, and the number of cells that a row must have."""
    width = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
    shorter = min(width, len(titles))
    spare = chain(titles[shorter:], *(cells[shorter:] for _, cells in sample))
    if width == len(titles) or not any(map(str.strip, spare)):
        return titles, width
    # With commas, one cell too many can also be a decimal comma, so R's quotes must be there.
    quoted = grid.separator != "," or f'\n"{sample[0][1][0]}",' in grid.text[:1_000_000]
    if width == len(titles) + 1 and quoted and len({r[0] for _, r in sample}) == len(sample):
        notify(f"The first column of {grid.name} has no name, so it is taken as R's row names.")
        return ["", *titles], width
    return titles, len(titles)


def _checked(
    rows: Iterator[Row], grid: Grid, titles: list[str], width: int, probe: int
) -> Iterator[Row]:
    """Pass rows on, and at their end refuse those that are ragged, headers or totals."""
    ragged, repeats = [], []
    title = titles[probe].strip().casefold()
    tail: deque[Row] = deque(maxlen=1000)
    for row in rows:
        if len(row[1]) != width:
            ragged.append(row[0])
        elif row[1][probe].strip().casefold().lstrip("\ufeff") == title:
            repeats.append(row[0])
        else:
            tail.append(row)
            yield row
    if repeats:
        raise InputError(
            f"{grid.name} repeats its column names in {cite(np.array(repeats))}. "
            "Keep one header, above one table."
        )
    if ragged:
        raise InputError(
            f"{grid.name} has {width} columns, but another number of cells in "
            f"{cite(np.array(ragged))}. Remove notes, fill out short rows, and put quotation marks "
            f"round any cell that holds the separator, {grid.separator!r}."
        )
    firsts = [next(filter(None, map(str.strip, cells))).casefold() for _, cells in tail]
    for (number, _), first in zip(tail, firsts, strict=True):
        if _TOTAL.fullmatch(first) and firsts.count(first) == 1:
            raise InputError(
                f"Row {number} of {grid.name} starts with {first!r}, so it is a summary and not a "
                "participant. Remove it."
            )
