"""The header and the body of a table in a text file or a sheet, among titles and notes."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from estimators.reading.columns import Column, Found
from estimators.reading.grid import Grid, Row
from estimators.reading.header import HEADER_WITHIN, Wanted, check_length, refuse_several
from estimators.reading.markup import SheetMarkup
from estimators.reading.numerals import TOTAL, is_number
from estimators.reading.source import about_hidden
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, notify
from smartsim.text import level_key


def read_grid(options: list[Grid], wanted: Wanted) -> Found:
    """Read the columns that are wanted, and some others, from the grid that has them."""
    grid, (start, titles) = _find_header(options, wanted)
    titles = [title.strip() for title in titles]
    wanted.locate(titles, grid.name, grid.hidden)
    markup = grid.markup()
    check_length(max(markup.height - HEADER_WITHIN, 1), grid.name)
    body = _body(grid, start)
    sample = list(islice(body, 1000))
    check_length(len(sample), grid.name)
    titles, width = _align(grid, titles, sample)
    needed = list(wanted.locate(titles, grid.name).values())
    commas_likely = grid.separator == ";" or any(
        re.fullmatch(r"-?[\d.]+,\d+", cell.strip())
        for _, cells in sample[:50]
        for j, cell in enumerate(cells)
        if grid.separator not in (None, ",") or j in needed
    )
    # Filling arrays in place takes half the memory of joining blocks.
    numbers, n = np.empty(markup.height, dtype=int), 0
    positions = wanted.positions(titles[:width], needed, markup.height)
    texts = {j: np.empty(markup.height, dtype="T") for j in positions}
    rows = _checked(chain(sample, body), grid, titles, width, needed[0])
    while block := list(islice(rows, 200)):
        span = slice(n, n := n + len(block))
        check_length(n, grid.name)
        numbers[span] = [number for number, _ in block]
        for j in positions:
            texts[j][span] = [cells[j] for _, cells in block]
    columns = {
        j: Column(titles[j], texts[j][:n], numbers[:n], commas_likely=commas_likely)
        for j in positions
    }
    _refuse_false_blanks(grid.name, markup, {j: columns[j] for j in needed})
    _note_hidden(grid.name, markup, numbers[:n])
    return grid.name, titles, columns


def _find_header(options: list[Grid], wanted: Wanted) -> tuple[Grid, Row]:
    """Find the sheet or separator, and the row, that has the most of the names."""
    best: dict[Grid, tuple[tuple[int, int], Row]] = {}
    for grid in options:
        with suppress(InputError):  # Under a wrong separator, quotation marks make no sense.
            for row in islice(grid.rows(), HEADER_WITHIN):
                keys = {level_key(cell) for cell in row[1][:20_000]}
                words = sum(bool(key) and not is_number(key) for key in keys)
                score = -wanted.lacking(keys), 0 if grid.separator == " " else words
                if grid not in best or score > best[grid][0]:
                    best[grid] = score, row
                if score[0] == 0:
                    break
    if not best:
        next(options[0].rows(), None)
        raise InputError(
            f"{options[0].name} is empty. Give one row per participant."
            + about_hidden(options[0].hidden)
        )
    whole = [grid for grid, (score, _) in best.items() if score[0] == 0]
    refuse_several("sheets", [grid.sheet for grid in whole if grid.sheet])
    grid = max(best, key=lambda grid: best[grid][0])
    return grid, best[grid][1]


def _refuse_false_blanks(name: str, markup: SheetMarkup, columns: Mapping[int, Column]) -> None:
    """Refuse cells that would pass for blanks.

    Of merged cells, only the first holds the value that they all seem to have. A program that
    writes a formula does not work it out.
    """
    for j, column in columns.items():
        spans = [(down, across[0]) for down, across in markup.merged if j in across]
        covered = [range(down.start + (first == j), down.stop) for down, first in spans]
        if (rows := _among(column.rows, covered)).size:
            raise InputError(
                f"{name} has merged cells in the column {column.name}, which leave "
                f"{cite(rows)} blank. Unmerge them, and give each row its own value."
            )
        formulas = [down for down, across in markup.uncalculated if j in across]
        if (rows := _among(column.rows, formulas)).size:
            raise InputError(
                f"In {name}, {column.name} has formulas with no stored value ({cite(rows)}). "
                "Open the workbook in Excel or LibreOffice and save it, which calculates them."
            )


def _note_hidden(name: str, markup: SheetMarkup, rows: Array) -> None:
    if (hidden := _among(rows, markup.hidden)).size:
        advice = "Hidden rows are analysed like the rest: delete any that should not be."
        notify(Caution(f"{name} hides or filters out {cite(hidden)}. {advice}"))


def _among(rows: Array, spans: Sequence[range]) -> Array:
    """Return those of some ascending row numbers that are in the spans."""
    ends = np.searchsorted(rows, [(span.start, span.stop) for span in spans])
    return np.concatenate([rows[:0], *(rows[start:stop] for start, stop in ends)])


def _body(grid: Grid, header: int) -> Iterator[Row]:
    """Yield the rows below the header, but not notes that stand apart at the end."""
    skipped: list[int] = []
    held: list[Row] = []
    last = header
    for row in grid.rows():
        number, cells = row
        if number <= header:
            if number < header:
                skipped.append(number)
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
    title = titles[probe].casefold()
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
    _note_cut(grid, tail)
    firsts = [next(filter(None, map(str.strip, cells))).casefold() for _, cells in tail]
    for (number, _), first in zip(tail, firsts, strict=True):
        if TOTAL.fullmatch(first) and firsts.count(first) == 1:
            raise InputError(
                f"Row {number} of {grid.name} starts with {first!r}, so it is a summary and not a "
                "participant. Remove it."
            )


def _note_cut(grid: Grid, tail: Sequence[Row]) -> None:
    """A text file that is cut in its last column still has whole rows, but no final line end."""
    if len(tail) < 20 or not grid.text or grid.text.endswith("\n"):
        return
    *others, last = (cells[-1] for _, cells in tail)
    if 20 * sum(len(cell) <= len(last) for cell in others) < len(others):
        notify(
            Caution(
                f"{grid.name} may be cut short: it stops at row {tail[-1][0]}, with an unusually "
                f"short cell ({last!r}) and no line end. Check that it is whole."
            )
        )
