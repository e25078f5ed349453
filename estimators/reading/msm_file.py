"""A marginal structural model's matrix, from a file."""

from contextlib import suppress
from itertools import islice, takewhile

import numpy as np

from estimators.reading.grid import Grid, Row, grids
from estimators.reading.numerals import is_number, parse_numbers
from estimators.reading.source import open_source
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.text import FilePath
from smartsim.tree.design import MAX_REGIMES

MAX_BYTES = 10_000_000


def read_msm(file: FilePath) -> Array:
    """Read a table of numbers with a row for each regime, in order, and a column for each term.

    Rows of text above them are passed over, and so is an unnamed column of row names.
    """
    options = grids(open_source(file, MAX_BYTES))
    grid = max(options, key=_fitness)
    rows = _rows(grid)
    heading = list(takewhile(lambda row: not any(map(is_number, row[1])), rows))
    rows = rows[len(heading) :]
    if heading:
        names = heading[-1][1]
        rows = [(at, cells[not names[0] or len(cells) == len(names) + 1 :]) for at, cells in rows]
    rule = "Give a row of numbers for each regime, in order, and a column for each term."
    if not rows:
        raise InputError(f"{grid.name} holds no numbers. {rule}")
    for at, cells in rows:
        if odd := [repr(cell) if cell else "a blank" for cell in cells if not is_number(cell)]:
            raise InputError(f"Row {at} of {grid.name} has {odd[0]}. {rule}")
        if len(cells) != len(rows[0][1]):
            raise InputError(f"Rows {rows[0][0]} and {at} of {grid.name} differ in length. {rule}")
    texts = [cell for _, cells in rows for cell in cells]
    values = parse_numbers(texts, grid.name, commas_likely=grid.separator == ";")
    return np.reshape(values, (len(rows), -1))


def _rows(grid: Grid) -> list[Row]:
    """Return the rows, without the empty columns on their right."""
    found = islice(grid.rows(), 2 * MAX_REGIMES)
    rows = [(at, [cell.strip() for cell in cells]) for at, cells in found]
    width = max((j + 1 for _, cells in rows for j, cell in enumerate(cells) if cell), default=0)
    return [(at, cells[:width]) for at, cells in rows if not cells[0].startswith("```")]


def _fitness(grid: Grid) -> tuple[bool, int]:
    """Prefer the reading whose last row is all numbers, and then the one with the most."""
    with suppress(InputError):
        if rows := _rows(grid):
            last = rows[-1][1]
            return len(last) > 1 and all(map(is_number, last[1:])), sum(map(is_number, last))
    return False, -1
