"""Text as people save it: its encoding, and the many spellings of one level."""

import codecs
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache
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
_SAMPLE = 100_000
# Control and format characters, variation selectors, and fillers that are drawn as nothing.
_INVISIBLE = re.compile(
    "[\x01-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f"
    "\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff9-\ufffb"
    "\U000e0000-\U000e0fff]"
)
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
    return decode(path.read_bytes(), path.name)


def decode(raw: bytes, name: str) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as cp1252 with a notice."""
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{name} starts as {marked.removesuffix('-sig').upper()}, but is cut short or "
                "goes on in another encoding. Save it as UTF-8."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            _check_western(raw, error.start, name)
            if "\ufffd" in text:
                raise InputError(f"{name} is not in a known encoding. Save it as UTF-8.") from None
            note_western(name)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} has a NUL character in line {line}, so it is binary, damaged, or UTF-16 with "
            "no byte-order mark. Save it as UTF-8 text."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def note_western(name: str) -> None:
    notify(f"{name} is not UTF-8, so it was read as Windows-1252. Check accented names.")


def _check_western(raw: bytes, first_fault: int, name: str) -> None:
    """Refuse text that Windows-1252 would garble, judging by the part around the first fault."""
    line = raw.count(b"\n", 0, first_fault) + 1
    start = raw.rfind(b"\n", 0, max(first_fault - _SAMPLE, 0)) + 1
    sample = raw[start : raw.find(b"\n", first_fault + _SAMPLE) + 1 or len(raw)]
    runs = set(re.findall(rb"[\x80-\xff]+", sample))
    valid = [run for run in runs if "\ufffd" not in run.decode(errors="replace")]
    if 2 * sum(map(len, valid)) <= sum(map(len, runs)) and any(
        _reads_as_words(sample, page) for page in ("gbk", "cp932", "cp949", "cp950")
    ):
        raise InputError(
            f"{name} is not UTF-8 (line {line}). It seems to be in a Chinese, Japanese or Korean "
            "code page, such as GBK, cp932 or cp949. Save it as UTF-8 (in Excel, 'CSV UTF-8')."
        )
    if valid or not raw[:first_fault].isascii():
        raise InputError(f"{name} is partly UTF-8, but line {line} is not. Save it as UTF-8.")


def _reads_as_words(raw: bytes, page: str) -> bool:
    """An accent that is misread as East Asian gives a lone character inside a Latin word."""
    try:
        text = raw.decode(page)
    except UnicodeDecodeError:
        return False
    words = set(re.findall(r"[A-Za-z]*[^\0-\x7f]+[A-Za-z]*", text))
    wide = [sum(unicodedata.east_asian_width(c) == "W" for c in word) for word in words]
    # A second byte below 128 is most often the letter after an accent.
    whole = [word.encode(page, "replace")[-1] > 127 and len(word) == 1 for word in words]
    return 2 * sum(n > 1 or (n and x) for n, x in zip(wide, whole, strict=True)) > len(words) - 1


def visible(text: str) -> str:
    """Drop the characters that nobody can see, such as a zero-width joiner."""
    return _INVISIBLE.sub("", text)


def level_key(level: object) -> str:
    """Return what all spellings of one level share.

    Examples
    --------
    >>> level_key(1), level_key("1.0"), level_key(" Usual  care")
    ('1', '1', 'usual care')
    """
    return _key(str(level))


@lru_cache(maxsize=4096)
def _key(level: str) -> str:
    text = unicodedata.normalize("NFKC", visible(level))
    key = " ".join(text.casefold().split()).replace("−", "-")
    return format((Decimal(key) + 0).normalize(), "f") if _NUMBER.fullmatch(key) else key


def level_number(level: str) -> float | None:
    """Return the number that a level spells, if it spells one."""
    key = level_key(level)
    return float(key) if _NUMBER.fullmatch(key) else None


def quantity(number: str, unit: str | None) -> str:
    """Put a unit after a written number. The commonest have a singular.

    Examples
    --------
    >>> quantity("2", "weeks"), quantity("1", "weeks"), quantity("1", "ms"), quantity("1", None)
    ('2 weeks', '1 week', '1 ms', '1')
    """
    if number == "1" and unit in ("points", "hours", "days", "weeks", "months", "years"):
        unit = unit.removesuffix("s")
    return f"{number} {unit}" if unit else number
