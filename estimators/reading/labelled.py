"""SAS, Stata and SPSS files, with their value labels."""

import re
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from estimators.reading.header import MAX_ROWS
from estimators.reading.source import Source, library, readable, refuse_sheet
from estimators.reading.stored import Loaded, Stored, by_key
from smartsim.errors import InputError, notify
from smartsim.text import note_western

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}

_RECORD = 80
"""A transport file is made of records of this many bytes, the last one filled out with spaces."""


def labelled_tables(source: Source) -> list[Stored]:
    """Return the file's one table. Its columns come as codes, with their labels."""
    kind = source.kind
    refuse_sheet(source.sheet, source.name)
    _, about = _read(source, metadataonly=True)
    titles, length = about.column_names, about.number_rows
    if kind == "SAS transport":
        length = _transport_rows(source, sum(about.variable_storage_width.values()))
    elif length is None or length <= 0:  # Not every writer counts its rows.
        length = len(_read(source, usecols=titles[:1], row_limit=MAX_ROWS + 1)[0])
    _check_ending(source)

    def load(positions: Sequence[int]) -> Loaded:
        frame, about = _read(source, usecols=[titles[j] for j in positions], row_limit=MAX_ROWS)
        if len(frame) < length and kind != "SAS transport":
            raise _cut_short(source, f"it has {len(frame):,} of its {length:,} rows")
        frame.index += 1
        formats, assigned = about.value_labels, about.variable_to_label
        if kind.startswith("SAS"):
            formats, assigned = _catalog(source) or formats, about.original_variable_types
        loaded = {}
        for j in positions:
            key = assigned.get(titles[j]) or ""
            labels = formats.get(key) or formats.get(key.rstrip("0123456789."), {})
            loaded[j] = frame[titles[j]], by_key(labels)
        return loaded

    return [Stored(source.name, titles, length, load)]


def _read(source: Source, **options: Any) -> tuple[Any, Any]:
    pyreadstat = library("pyreadstat", "readstat", source.kind)
    read = getattr(pyreadstat, READERS[source.kind])
    with readable(source.name, f"a {source.kind} file"), TemporaryDirectory() as folder:
        if not isinstance(path := source.content, Path):
            (path := Path(folder, "data")).write_bytes(source.read())
        try:
            return read(str(path), **options)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not re.search("codec|encoding", str(error)):
                raise
        found = read(str(path), encoding="WINDOWS-1252", **options)
        note_western(source.name)
        return found


def _transport_rows(source: Source, width: int) -> int:
    """Count the rows, which the format does not state, and check that the last one is whole."""
    raw = source.read()
    if len(raw) % _RECORD:
        raise _cut_short(source, f"its length, {len(raw):,} bytes, is no multiple of {_RECORD}")
    headers = list(re.finditer(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD!{7}", raw))
    if len(headers) > 1:
        raise InputError(
            f"{source.name} holds {len(headers)} tables. Save the trial's in a file of its own."
        )
    if not headers or not width:
        raise _cut_short(source, "it ends before its first row")
    rows, rest = divmod(len(raw) - headers[0].start() - _RECORD, width)
    if rest >= _RECORD or raw[len(raw) - rest :].strip(b" \0"):
        raise _cut_short(source, f"it ends in the middle of row {rows + 1:,}")
    return rows


def _check_ending(source: Source) -> None:
    """Stata keeps its value labels last, so a file that has all its rows may still lack them."""
    with source.open() as file:
        marked = file.read(11) == b"<stata_dta>"
        file.seek(max(file.seek(0, 2) - 2 * _RECORD, 0))
        end = file.read()
    if (marked and b"</stata_dta>" not in end) or (
        source.kind == "SPSS portable" and not end.rstrip(b"\r\n \x1a").endswith(b"Z")
    ):
        raise _cut_short(source, "it lacks the mark that ends such a file")


def _cut_short(source: Source, sign: str) -> InputError:
    return InputError(f"{source.name} is cut short: {sign}. Copy or export it again.")


def _catalog(source: Source) -> dict[str, Any]:
    """Return the formats in the catalog that has the data's name, or else SAS's default name."""
    if isinstance(path := source.content, Path):
        for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
            if catalog.is_file():
                with readable(catalog.name, "a SAS catalog"):
                    _, about = library("pyreadstat", "readstat", "SAS").read_sas7bcat(str(catalog))
                notify(f"Value labels for {path.name} come from {catalog.name}.")
                return about.value_labels
    return {}
