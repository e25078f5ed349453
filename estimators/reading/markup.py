"""What a workbook's own markup says of its sheets: how far they reach, and what is out of sight.

The library that reads the cells loads each sheet as a full rectangle, so one stray cell far away
can take gigabytes. The markup is therefore searched first.
"""

import html
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

from estimators.reading.source import Source, check_unpacked
from smartsim.errors import InputError

MAX_CELLS = 12_000_000

_REMEDY = "Clear any stray cells far from the table, or save the table alone as CSV."
_CELL = re.compile(rb'<(?:\w+:)?c(?: [^>]*?)? r="([A-Z]+)(\d+)"[^>/]*>')
# A formula whose result is empty text has the type "str", and an empty value.
_UNCALCULATED = re.compile(
    rb'<(?:\w+:)?c(?: [^>]*?)? r="([A-Z]+)(\d+)"([^>/]*)>\s*'
    rb"<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*"
    rb"(<(?:\w+:)?v\s*(?:/>|></(?:\w+:)?v>)\s*)?</(?:\w+:)?c>"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/)?>")
_ATTRIBUTE = re.compile(rb'([\w-]+)="([^"]*)"')

CellRange = tuple[range, range]
"""Rows counted from 1, and columns counted from 0."""


@dataclass
class SheetMarkup:
    """A sheet's extent from A1 to its last filled cell, and the cells that are not as they seem.

    Those are its hidden rows, its merged cells, and its formulas that have no stored value.
    """

    height: int = 0
    width: int = 0
    hidden: list[range] = field(default_factory=list)
    merged: list[CellRange] = field(default_factory=list)
    uncalculated: list[CellRange] = field(default_factory=list)


def read_markup(source: Source) -> dict[str, SheetMarkup]:
    """Return each sheet's markup, as far as the format tells, and refuse what is too large."""
    with source.open() as file:
        if file.read(2) != b"PK":
            return {}  # The old Excel format has too few rows and columns to do harm.
        with zipfile.ZipFile(file) as archive:
            check_unpacked(source.name, sum(part.file_size for part in archive.infolist()), _REMEDY)
            markups = {}
            for name, markup in (_ods if "content.xml" in archive.namelist() else _excel)(archive):
                markups[name] = markup
                if sum(one.height * one.width for one in markups.values()) > MAX_CELLS:
                    raise InputError(
                        f"{source.name} spans over {MAX_CELLS:,} cells, which is the limit. "
                        f"{_REMEDY}"
                    )
    return markups


def _blocks(part: IO[bytes]) -> Iterator[bytes]:
    """Yield markup in pieces that each hold whole rows, or at least whole tags."""
    rest = b""
    while block := part.read(1 << 20):
        end = b"row>" if b"row>" in block else b">"
        whole, mark, rest = (rest + block).rpartition(end)
        rest = rest[-(1 << 20) :]
        yield whole + mark
    yield rest


def _attributes(tag: bytes) -> dict[bytes, bytes]:
    return dict(_ATTRIBUTE.findall(tag))


def _excel(archive: zipfile.ZipFile) -> Iterator[tuple[str, SheetMarkup]]:
    """Yield each sheet's markup again and again as it grows."""
    names = _sheet_names(archive)
    for path in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.(xml|bin)", path):
            continue
        name, markup = names.get(path.rpartition("/")[2], path), SheetMarkup()
        with archive.open(path) as part:
            if path.endswith(".bin"):
                # The binary format states its first and last row and column, in record 148.
                if extent := re.search(rb"(?s)\x94\x01\x10(.{16})", part.read(1000)):
                    _, row, _, column = struct.unpack("<4I", extent[1])
                    yield name, SheetMarkup(row + 1, column + 1)
                continue
            for block in _blocks(part):
                if cells := _CELL.findall(block):
                    markup.height = max(markup.height, *(int(row) for _, row in cells))
                    letters = max({letters for letters, _ in cells}, key=lambda x: (len(x), x))
                    markup.width = max(markup.width, _column_number(letters))
                if b"f>" in block or b"<f " in block:
                    markup.uncalculated += _uncalculated(block)
                if b"hidden=" in block:
                    markup.hidden += [range(int(r), int(r) + 1) for r in _HIDDEN_ROW.findall(block)]
                yield name, markup


def _column_number(letters: bytes) -> int:
    """Count A as 1, and AA as 27."""
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))


def _uncalculated(block: bytes) -> Iterator[CellRange]:
    for letters, row, attributes, empty_value in _UNCALCULATED.findall(block):
        if not (empty_value and b't="str"' in attributes):
            column = _column_number(letters)
            yield range(int(row), int(row) + 1), range(column - 1, column)


def _sheet_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return each sheet's name, by the name of the file that holds its cells."""

    def tags(path: str, tag: bytes) -> Iterator[dict[bytes, bytes]]:
        xml = archive.read(path) if path in archive.namelist() else b""
        return map(_attributes, re.findall(rb"<(?:\w+:)?%b\s[^>]*>" % tag, xml))

    names = {x.get(b"id"): x.get(b"name", b"") for x in tags("xl/workbook.xml", b"sheet")}
    return {
        link[b"Target"].decode().rpartition("/")[2]: html.unescape(names[link[b"Id"]].decode())
        for link in tags("xl/_rels/workbook.xml.rels", b"Relationship")
        if link.get(b"Id", b"") in names
    }


def _ods(archive: zipfile.ZipFile) -> Iterator[tuple[str, SheetMarkup]]:
    """Yield each sheet's markup again and again as it grows."""
    sheets: dict[str, SheetMarkup] = {}
    markup, rows, column = SheetMarkup(), range(1, 1), 0
    with archive.open("content.xml") as part:
        for block in _blocks(part):
            for tag, text in _ODS_TAG.findall(block):
                said = _attributes(text) if tag == b"table" or b"table:" in text else {}
                if tag == b"table":
                    name = html.unescape(said.get(b"name", b"").decode())
                    markup, rows = sheets.setdefault(name, SheetMarkup()), range(1, 1)
                elif tag == b"table-row":
                    rows = range(rows.stop, rows.stop + int(said.get(b"number-rows-repeated", 1)))
                    if said.get(b"visibility", b"visible") != b"visible":
                        markup.hidden.append(rows)
                    column = 0
                else:
                    down = int(said.get(b"number-rows-spanned", 1))
                    across = int(said.get(b"number-columns-spanned", 1))
                    if down * across > 1:
                        span = range(rows.start, rows.start + down), range(column, column + across)
                        markup.merged.append(span)
                    first, column = column, column + int(said.get(b"number-columns-repeated", 1))
                    if b"formula" in said and not said.keys() & {b"value-type", b"string-value"}:
                        markup.uncalculated.append((rows, range(first, column)))
                    if b"value" in text or b"formula" in text:
                        markup.height, markup.width = rows.stop - 1, max(markup.width, column)
            yield from sheets.items()
