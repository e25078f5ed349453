"""A text file or a workbook as rows of text cells."""

import csv
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

from smartsim.errors import InputError, suggest
from smartsim.text import level_key, read_text

MAX_CELLS = 12_000_000
MAX_UNPACKED_BYTES = 600_000_000
SEPARATORS = ("\t", ";", "|", ",", " ")

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a sheet of a workbook, or a text file split at one separator.

    ``rows()`` starts afresh at each call, and passes over rows that hold nothing.
    """

    name: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None
    text: str = ""


def grids(path: Path, sheet: str | None = None) -> list[Grid]:
    """Return the ways to read a file. Its first bytes decide its kind, whatever its name."""
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _sheets(path, sheet)
    if start.startswith((b"\x1f\x8b", b"PAR1", b"ARRO", b"\xfd7zX")):
        raise InputError(
            f"{path} is compressed, or an R, Parquet or Arrow file. Save the table as plain CSV."
        )
    refuse_sheet(sheet, path.name)
    text = read_text(path)
    stated = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    return [
        Grid(path.name, partial(_split, path.name, text, mark, bool(stated)), mark, text=text)
        for mark in (stated[1] if stated and stated[1] != '"' else SEPARATORS)
    ]


def refuse_sheet(sheet: str | None, name: str) -> None:
    if sheet is not None:
        raise InputError(f"sheet is {sheet!r}, but {name} is not a workbook. Leave it out.")


@contextmanager
def readable(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library raises about a damaged file into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {kind} ({error}). Check that it is whole and has no "
            "password, or save it as CSV."
        ) from None


def _lines(text: str) -> Iterator[str]:
    """Split lazily, as a second copy of a large file would double the memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _split(name: str, text: str, separator: str, skip_first: bool) -> Iterator[Row]:
    lines = _lines(text) if separator != " " else (line.strip() + "\n" for line in _lines(text))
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


def _sheets(path: Path, sheet: str | None) -> list[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with readable(path, "a workbook"), path.open("rb") as file:
        _check_workbook_size(path)
        book = CalamineWorkbook.from_filelike(file)
    names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    chosen = [name for name in names if sheet is None or level_key(name) == level_key(sheet)]
    if not chosen:
        raise InputError(f"{path.name} has no sheet {sheet!r}. {suggest(str(sheet), names)}")
    load = cache(book.get_sheet_by_name)

    def rows(name: str) -> Iterator[Row]:
        with readable(path, "a workbook"):
            cells: Any = load(name)
        for number, row in enumerate(cells.iter_rows() if cells.height else (), 1):
            # A point added to a whole number would pass for evidence of the decimal mark.
            texts = [x if isinstance(x, str) else str(x).removesuffix(".0") for x in row]
            if any(map(str.strip, texts)):
                yield number, texts

    return [Grid(f"{path.name} (sheet {name})", partial(rows, name), sheet=name) for name in chosen]


def _check_workbook_size(path: Path) -> None:
    """Sheets are loaded as full rectangles, so one stray cell far away can take gigabytes."""
    if not zipfile.is_zipfile(path):
        return
    remedy = "Clear any stray cells far from the table, or save the table alone as CSV."
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. {remedy}"
            )
        cells = 0
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                with archive.open(name) as part:
                    cells += _extent(part, MAX_CELLS - cells)
    if cells > MAX_CELLS:
        raise InputError(f"{path} spans over {MAX_CELLS:,} cells, which is the limit. {remedy}")


def _extent(part: IO[bytes], most: int) -> int:
    """Count the cells from A1 to a sheet's last filled row and column, stopping past ``most``."""
    height = width = 0
    tail = b""
    while height * width <= most and (block := part.read(1 << 20)):
        if found := re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', tail + block):
            height = max(height, int(found[-1][1]))
            for letters in {letters for letters, _ in found}:
                width = max(width, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
        tail = block[-100:]
    return height * width
