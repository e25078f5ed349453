"""A file's bytes, unpacked if it is compressed, and what kind of table they hold."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from smartsim.errors import InputError, keyword, listing, suggest
from smartsim.text import FilePath, existing_file, level_key

MAX_UNPACKED_BYTES = 600_000_000

_PACKED: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d(1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_SIGNATURES = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "Parquet": rb"PAR1[\0-\x1f]",
    "Stata": rb"<stata_dta>",
    "SPSS": rb"\$FL[23]@",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_SUFFIXES = {
    ".dta": "Stata",
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".por": "SPSS portable",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
}
_UNREAD = {
    "an Arrow or Feather file": rb"ARROW1|FEA1",
    "a tar archive": rb"(?s).{257}ustar(\x0000|  \0)",
    "a 7z, RAR or Zstandard archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a PDF file": rb"%PDF-",
}
_NOT_A_TABLE = re.compile(
    r"(?i)(^|/)(\.[^./]|__MACOSX/|~\$|readme|licen[cs]e)|/$|\.(pdf|docx?|md)$"
)


@dataclass(frozen=True)
class Source:
    """A file, or what a compressed file holds.

    ``sheet`` is the user's choice of a table within it, unless that chose a zip file's member.
    """

    name: str
    content: Path | bytes
    suffix: str
    sheet: str | None = None

    def open(self) -> BinaryIO:
        return self.content.open("rb") if isinstance(self.content, Path) else BytesIO(self.content)

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    @cached_property
    def kind(self) -> str:
        """The first bytes decide, whatever the name, except for formats that they do not mark."""
        start = self.read(300)
        for what, signature in _UNREAD.items():
            if re.match(signature, start):
                raise InputError(f"{self.name} is {what}. Unpack it, or save the table as CSV.")
        marked = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, start))
        return next(marked, _SUFFIXES.get(self.suffix, "text"))


def open_source(file: FilePath, most_bytes: int, sheet: str | None = None) -> Source:
    """Find a file and unpack it, within a limit on its size both before and after."""
    path = existing_file(file, most_bytes)
    source = Source(path.name, path, path.suffix.lower(), sheet)
    if source.read(4) == b"PK\x03\x04":
        source = _member(source, most_bytes)
    for kind, (signature, unpack) in _PACKED.items():
        if re.match(signature, source.read(10)):
            with readable(source.name, f"a {kind} file"), source.open() as raw, unpack(raw) as part:
                content = _bounded(part, source.name, most_bytes)
            inner = PurePosixPath(source.name.removesuffix(source.suffix)).suffix
            return Source(source.name, content, inner.lower(), source.sheet)
    return source


def _member(source: Source, most_bytes: int) -> Source:
    """Return the table that a zip file holds, or the file itself if it is a workbook."""
    kind = "a zip file" if source.suffix == ".zip" else "a workbook"
    with readable(source.name, kind), source.open() as file, zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(names):
            return source
        tables, sheet = [name for name in names if not _NOT_A_TABLE.search(name)], source.sheet
        spellings = {
            name: {level_key(x) for x in (name, PurePosixPath(name).name, PurePosixPath(name).stem)}
            for name in names
        }
        if named := [name for name in names if sheet and level_key(sheet) in spellings[name]]:
            tables, sheet = named, None
        elif sheet and len(tables) > 1:
            raise InputError(
                f"{source.name} holds no file {sheet!r}. {suggest(sheet, tables)}", option="sheet"
            )
        if len(tables) != 1:
            raise InputError(
                f"{source.name} holds {listing(map(repr, tables or names))}. "
                f"Choose one with {keyword('sheet')}, or unpack it.",
                option="sheet",
            )
        name = f"{source.name} ({tables[0]})"
        with archive.open(tables[0]) as part:
            content = _bounded(part, name, most_bytes)
    return Source(name, content, PurePosixPath(tables[0]).suffix.lower(), sheet)


def _bounded(part: Any, name: str, most_bytes: int) -> bytes:
    content = BytesIO()
    while block := part.read(1 << 22):
        if content.write(block) and content.tell() > most_bytes:
            raise InputError(
                f"{name} unpacks to over {most_bytes / 1e6:,.0f} MB, which is the limit. "
                "Check that it is the right file, and leave out what is not needed."
            )
    return content.getvalue()


def check_unpacked(name: str, size: int, remedy: str) -> None:
    """Refuse a file whose own format packs it, by the size that it states."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. {remedy}"
        )


def choose_sheets(
    source: Source, names: Sequence[str], hidden: Sequence[str], noun: str
) -> list[str]:
    """Return the table that the user named, or else all that are not hidden."""
    if source.sheet is not None:
        exact = [name for name in names if name == source.sheet]
        if chosen := exact or [n for n in names if level_key(n) == level_key(source.sheet)]:
            return chosen
        raise InputError(
            f"{source.name} has no {noun} {source.sheet!r}. {suggest(source.sheet, names)}",
            option="sheet",
        )
    if shown := [name for name in names if name not in hidden]:
        return shown
    raise InputError(f"{source.name} shows no {noun} of data.{about_hidden(hidden)}")


def about_hidden(hidden: Sequence[str]) -> str:
    """Return a sentence to end a message with, if the table sought may be a hidden one."""
    if not hidden:
        return ""
    names = listing(map(repr, hidden))
    return f" What is hidden ({names}) is read only if {keyword('sheet')} names it."


def refuse_sheet(sheet: str | None, name: str) -> None:
    if sheet is not None:
        raise InputError(
            f"{name} holds just one table, so it has no {sheet!r}. Leave out {keyword('sheet')}.",
            option="sheet",
        )


def library(module: str, extra: str, kind: str) -> Any:
    """Import a library that only some kinds of file need."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs the extra {extra!r}. Run "
            f"`pip install {module.partition('.')[0]}`, or save the data as CSV."
        ) from None


@contextmanager
def readable(name: str, kind: str) -> Iterator[None]:
    """Turn whatever another library raises about a damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{name} does not fit in memory as {kind}. Check that it is whole, and save just the "
            "columns that are needed as CSV."
        ) from None
    except Exception as error:
        raise InputError(
            f"{name} cannot be read as {kind} ({str(error) or 'it is damaged'}). Check that it is "
            "whole and has no password, or save it as CSV."
        ) from None
