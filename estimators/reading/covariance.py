"""A covariance matrix from a file."""

import re
from contextlib import suppress
from itertools import islice

import numpy as np

from estimators.reading.grid import Grid, Row, grids
from estimators.reading.numerals import TOTAL, is_number, parse_numbers, readings
from estimators.reading.source import open_source
from smartsim.checks import Array
from smartsim.errors import InputError, listing, notify
from smartsim.text import FilePath, level_key, level_number
from smartsim.tree.design import MAX_REGIMES

MAX_BYTES = 10_000_000

RegimeLabels = tuple[str, ...] | None


def read_cov(file: FilePath) -> tuple[Array, RegimeLabels]:
    """Read a square table of numbers, with or without labels, from a text file or a workbook.

    Returns
    -------
    matrix, labels
        The labels are None if the file has none, or only counts its rows (0, 1, 2 or V1, V2, V3).

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "cov.csv")
    ...     _ = file.write_text(";early;late\\nearly;2,5;1\\nlate;1;4\\n")
    ...     matrix, labels = read_cov(file)
    >>> matrix.tolist(), labels
    ([[2.5, 1.0], [1.0, 4.0]], ('early', 'late'))
    """
    grid = _choose(grids(open_source(file, MAX_BYTES)))
    rows = _table(grid)
    _refuse_totals(rows, grid.name)
    _refuse_headers(rows, grid.name)
    height, width = len(rows), len(rows[-1][1])
    first = rows[0][1]
    header = height == width + 1 or (height == width and not is_number(first[0]))
    side = width == height - header + 1
    top, body = (first[side:] if header else None), rows[header:]
    left = [cells[0] for _, cells in body] if side else None
    if len(body) != width - side or not all(map(_are_labels, filter(None, (top, left)))):
        hint = f", and its first cell is {first[0]!r}" if height == width else ""
        raise InputError(
            f"{grid.name} has {height} rows and {width} columns{hint}. A covariance file is a "
            "square table of numbers, with at most one row and one column of labels."
        )
    texts = [cell for _, cells in body for cell in cells[side:]]
    values = parse_numbers(texts, grid.name, commas_likely=grid.separator == ";")
    if not np.isfinite(values).all():
        row, column = divmod(at := int(np.isfinite(values).argmin()), len(body))
        raise InputError(
            f"Row {body[row][0]} of {grid.name} has {repr(texts[at]) if texts[at] else 'a blank'} "
            f"in column {column + 1} of the matrix. Give a number in every cell of both triangles."
        )
    return values.reshape(len(body), -1), _labels(top, left, grid.name)


def _choose(options: list[Grid]) -> Grid:
    """Take the one sheet that has numbers, or the separator that yields the most of them."""
    scores = []
    for grid in options:
        cells: list[str] = []
        with suppress(InputError):
            for _, row in islice(grid.rows(), 20):
                cells += [cell for cell in row[: 2 * MAX_REGIMES] if cell.strip()]
        scores.append((sum(map(is_number, cells)), -len(cells)))
    sheets = [g.sheet for g, score in zip(options, scores, strict=True) if g.sheet and score[0] > 3]
    if len(sheets) > 1:
        raise InputError(
            f"The sheets {listing(sheets)} all hold numbers. Save the covariance matrix in a "
            "file of its own."
        )
    return options[scores.index(max(scores))]


def _table(grid: Grid) -> list[Row]:
    """Return rows of one length, without titles, notes and empty columns."""
    found = islice(grid.rows(), 2 * MAX_REGIMES)
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in found]
    if len(rows) == 2 * MAX_REGIMES or any(sum(map(bool, r)) > MAX_REGIMES + 1 for _, r in rows):
        raise InputError(
            f"{grid.name} is too large for a covariance matrix of {MAX_REGIMES} regimes, which is "
            "the limit. Check that it is the right file."
        )
    numeric = [i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells))]
    if not numeric:
        raise InputError(f"{grid.name} holds no numbers. Give a square table of covariances.")
    width = len(rows[numeric[-1]][1])

    def is_note(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        fits = len(filled) > 1 and len(cells) >= width - 1
        return filled[0].startswith("# ") or filled[0] == "#" or not (fits or is_number(filled[-1]))

    if notes := [number for number, cells in rows if is_note(cells)]:
        notify(f"Titles or notes in {grid.name} were passed over (row {listing(notes)}).")
        rows = [row for row in rows if row[0] not in notes]
    if len(rows) < 2:
        raise InputError(f"{grid.name} has under 2 rows of numbers. Give a row for each regime.")
    width = len(rows[-1][1])
    if len(first := rows[0][1]) == width - 1:  # R leaves out the corner above its row names.
        rows[0] = rows[0][0], [*first, ""] if not any(r[-1] for _, r in rows[1:]) else ["", *first]
    if ragged := [number for number, cells in rows if len(cells) != width]:
        raise InputError(
            f"The last row of {grid.name} has {width} cells, but row {listing(ragged)} does not. "
            "Give the whole square table, with both triangles."
        )
    used = [j for j in range(width) if any(cells[j] for _, cells in rows)]
    return [(number, [cells[j] for j in used]) for number, cells in rows]


def _refuse_totals(rows: list[Row], name: str) -> None:
    """A last row or column is a summary if its label says so, or if it is the others' sum."""
    down = [cells for _, cells in rows]
    across = [list(cells) for cells in zip(*down, strict=True)]
    for where, lines in ((f"Row {rows[-1][0]}", down), ("The last column", across)):
        label = lines[-1][0]
        values = np.array([[np.fmin(*readings(cell)) for cell in line[1:]] for line in lines])
        *body, last = values[not is_number(lines[0][0]) :]
        extra = len(body) > 1 and len(body) == len(last) + is_number(label)
        named = TOTAL.fullmatch(label.casefold())
        if named or (extra and np.allclose(np.sum(body, axis=0), last, rtol=0.01, atol=0)):
            raise InputError(
                f"{where} of {name} holds {f'a summary ({label!r})' if named else 'totals'}, which "
                "is no part of a covariance matrix. Remove it."
            )


def _refuse_headers(rows: list[Row], name: str) -> None:
    if not any(map(is_number, rows[0][1] + rows[1][1])):
        raise InputError(
            f"Rows {rows[0][0]} and {rows[1][0]} of {name} both hold labels or units. "
            "Keep one row of labels above the numbers."
        )


def _counts(values: list[float | None]) -> bool:
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def _are_labels(cells: list[str]) -> bool:
    """Numbers are labels only if they count the rows. Otherwise they are part of the matrix."""
    if sum(map(is_number, cells)) <= len(cells) / 2:
        return True
    return _counts(sorted((level_number(cell) for cell in cells), key=lambda x: x or 0))


def _names(cells: list[str] | None) -> RegimeLabels:
    """Drop the labels that R and pandas give to a matrix that has none."""
    bare = [level_number(re.sub(r"^[VX]|[\[\],]", "", cell)) for cell in cells or ()]
    return None if not cells or _counts(bare) else tuple(cells)


def _labels(top: list[str] | None, left: list[str] | None, name: str) -> RegimeLabels:
    columns, rows = _names(top), _names(left)
    shuffled = any(all(map(is_number, labels)) for labels in (columns, rows) if labels)
    if top and left and ((columns and rows) or shuffled):
        for i, (column, row) in enumerate(zip(top, left, strict=True), 1):
            as_in_r = re.sub(r"[^\w.]", ".", row)
            if level_key(column) != level_key(row) and column not in (as_in_r, f"X{as_in_r}"):
                raise InputError(
                    f"In {name}, row {i} is labelled {row!r} but column {i} {column!r}. "
                    "Put the same regimes in the same order down and across."
                )
    labels = rows or columns
    if labels and (not all(labels) or len(set(map(level_key, labels))) < len(labels)):
        raise InputError(
            f"The labels in {name} ({listing(map(repr, labels))}) are blank or repeated. "
            "Give each regime its own label."
        )
    return labels
