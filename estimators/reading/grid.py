"""A text file or a workbook as rows of text cells."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from estimators.reading.header import HEADER_WITHIN, check_length
from estimators.reading.markup import SheetMarkup, read_markup
from estimators.reading.source import Source, choose_sheets, readable, refuse_sheet
from smartsim.errors import InputError
from smartsim.text import decode

MAX_LINE = 5_000_000
SEPARATORS = ("\t", ";", "|", ",", " ")

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a sheet of a workbook, or a text file split at one separator.

    ``rows()`` starts afresh at each call, and passes over rows that hold nothing. ``markup()``
    counts columns as they do. ``hidden`` names the workbook's sheets that were passed over.
    """

    name: str
    rows: Callable[[], Iterator[Row]]
    markup: Callable[[], SheetMarkup]
    separator: str | None = None
    sheet: str | None = None
    text: str = ""
    hidden: tuple[str, ...] = ()


def grids(source: Source) -> list[Grid]:
    """Return the ways to read a file."""
    name, kind = source.name, source.kind
    if kind == "workbook":
        return _sheets(source)
    if kind != "text":
        raise InputError(
            f"{name} is in the format of {kind}, which is read only for a trial's data. "
            "Save this table as CSV."
        )
    refuse_sheet(source.sheet, name)
    text = decode(source.read(), name)
    stated = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    markup = partial(SheetMarkup, lines := text.count("\n") + 1)
    check_length(max(lines - HEADER_WITHIN, 1), name)
    return [
        Grid(name, partial(_split, name, text, mark, bool(stated)), markup, mark, text=text)
        for mark in (stated[1] if stated and stated[1] != '"' else SEPARATORS)
    ]


def _lines(name: str, text: str) -> Iterator[str]:
    """Split lazily, as a second copy of a large file would double the memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > MAX_LINE:
            raise InputError(
                f"{name} has a line of over {MAX_LINE:,} characters, which is the limit. "
                "Check that it is a table, with a line for each row."
            )
        yield text[start:end]
        start = end


def _split(name: str, text: str, separator: str, skip_first: bool) -> Iterator[Row]:
    lines = _lines(name, text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = line = 0
    try:
        for number, cells in enumerate(reader, 1):
            spans, line = reader.line_num - line, reader.line_num
            # A quotation mark that is left open takes in the rows below it.
            if spans > 1 and any(
                "\n" in cell and cell.count(separator) >= max(len(cells) - 1, 2) for cell in cells
            ):
                number -= 1
                raise csv.Error
            if any(map(str.strip, cells)) and not (skip_first and number == 1):
                yield number, cells
    except csv.Error:
        raise InputError(
            f"Row {number + 1} of {name} has a cell that runs on, as when a quotation mark is "
            "not closed. Close or remove the mark."
        ) from None


def _sheets(source: Source) -> list[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with readable(source.name, "a workbook"), source.open() as file:
        markups = read_markup(source)
        book = CalamineWorkbook.from_filelike(file)
    sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    hidden = tuple(one.name for one in sheets if one.visible != SheetVisibleEnum.Visible)

    @cache
    def load(name: str) -> Any:
        with readable(source.name, "a workbook"):
            return book.get_sheet_by_name(name)

    def rows(name: str) -> Iterator[Row]:
        for number, row in enumerate(load(name).iter_rows() if load(name).height else (), 1):
            # A point added to a whole number would pass for evidence of the decimal mark.
            texts = [x if isinstance(x, str) else str(x).removesuffix(".0") for x in row]
            if any(map(str.strip, texts)):
                yield number, texts

    def markup(name: str) -> SheetMarkup:
        cells, stated = load(name), markups.get(name, SheetMarkup())
        merged = stated.merged + [
            (range(top + 1, bottom + 2), range(left, right + 1))
            for (top, left), (bottom, right) in cells.merged_cell_ranges or ()
        ]
        first = cells.start[1]  # Rows come without the empty columns on their left.
        merged, uncalculated = (
            [(down, range(across.start - first, across.stop - first)) for down, across in blocks]
            for blocks in (merged, stated.uncalculated)
        )
        return replace(stated, height=cells.end[0] + 1, merged=merged, uncalculated=uncalculated)

    return [
        Grid(
            f"{source.name} (sheet {name})",
            partial(rows, name),
            partial(markup, name),
            sheet=name,
            hidden=hidden if source.sheet is None else (),
        )
        for name in choose_sheets(source, [one.name for one in sheets], hidden, "sheet")
    ]
