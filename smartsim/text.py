"""Text as people save it: its encoding, and the many spellings of one level."""

import codecs
import re
import unicodedata
from decimal import Decimal
from os import PathLike
from pathlib import Path

from smartsim.errors import InputError, notify

FilePath = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)


def existing_file(file: FilePath, most_bytes: int) -> Path:
    """Return the path of a file that is there and within the size limit."""
    path = Path(file)
    if not path.is_file():
        what = "is a folder or a pipe, not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {what}. Check the name and the working folder.")
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(
            f"{path} is {size / 1e6:,.1f} MB, and the limit is {most_bytes / 1e6:,.0f} MB. "
            "Check that it is the right file, and leave out what is not needed."
        )
    return path


def read_text(path: Path) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as cp1252 with a notice."""
    raw = path.read_bytes()
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if not marked and b"\0" not in raw and not raw.decode("utf-8", errors="ignore").isascii():
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path} is partly UTF-8, but line {line} is not. Save it as UTF-8."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        if marked or "\ufffd" in text:
            raise InputError(f"{path} is not in a known encoding. Save it as UTF-8.") from None
        notify(f"{path.name} is not UTF-8, so it was read as Windows-1252. Check accented names.")
    if "\0" in text:
        raise InputError(f"{path} is binary, or UTF-16 with no byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def level_key(level: object) -> str:
    """Return what all spellings of one level share.

    Examples
    --------
    >>> level_key(1), level_key("1.0"), level_key(" Usual  care")
    ('1', '1', 'usual care')
    """
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", str(level)))
    key = " ".join(text.casefold().split()).replace("−", "-")
    return format((Decimal(key) + 0).normalize(), "f") if _NUMBER.fullmatch(key) else key


def level_number(level: str) -> float | None:
    """Return the number that a level spells, if it spells one."""
    key = level_key(level)
    return float(key) if _NUMBER.fullmatch(key) else None
