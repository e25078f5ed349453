"""Numbers as people write them, with either decimal mark, and the marks of a missing value."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError

MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "#null!", "._"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # Stata's and SAS's special values
)
TOTAL = re.compile(r"(grand |sub|column |row )?(totals?|sums?|means?|averages?):?")

_POINT = re.compile(r"[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?", re.ASCII)
_SWAP = str.maketrans(",.", ".,")


def is_missing(text: str) -> bool:
    return text.strip().casefold() in MISSING


def readings(text: str) -> tuple[float, float]:
    """Return a cell's value with a decimal point and with a decimal comma; NaN where it has none.

    Examples
    --------
    >>> readings("1,5"), readings("1,234"), readings("−2")
    ((nan, 1.5), (1234.0, 1.234), (-2.0, -2.0))
    """
    if not text.isascii():
        text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text))
    text = text.strip().lower()
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return _value(text), _value(text.translate(_SWAP))


def is_number(text: str) -> bool:
    return not all(map(math.isnan, readings(text)))


def _value(text: str) -> float:
    return float(text.replace(",", "")) if _POINT.fullmatch(text) else math.nan


def plain_numbers(cells: Array, *, commas_likely: bool) -> Array | None:
    """Read an array of text at speed, or return None if it needs :func:`parse_numbers`."""
    filled = (cells != "") & (cells != "NA") & (cells != ".")
    cells = cells[filled]
    comma, point, underscore = ((np.strings.find(cells, mark) >= 0).any() for mark in ",._")
    if underscore or (comma and point):
        return None
    settled = any(math.isnan(sum(readings(text))) and is_number(text) for text in cells[:100])
    if (comma or (point and commas_likely)) and not settled:
        return None
    with suppress(ValueError):
        values = np.full(len(filled), np.nan)
        values[filled] = (np.strings.replace(cells, ",", ".") if comma else cells).astype(float)
        return values
    return None


def parse_numbers(texts: Sequence[str], where: str, *, commas_likely: bool = False) -> Array:
    """Read cells that share one decimal mark; NaN for those that are not numbers.

    A cell such as 1,234 is read only if the others settle its meaning. So is 1.234, if
    ``commas_likely``.
    """
    point, comma = np.fromiter(map(readings, texts), dtype=(float, 2), count=len(texts)).T
    only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    if only_point.any() and only_comma.any():
        raise InputError(
            f"{where} mixes decimal marks, as in {texts[only_point.argmax()]!r} and "
            f"{texts[only_comma.argmax()]!r}. Use one mark throughout."
        )
    values, other, plain = (
        (comma, point, only_comma) if only_comma.any() else (point, comma, only_point)
    )
    grouped = np.abs(values) > np.abs(other)  # Cells whose mark would group thousands.
    if plain.any():
        mark = "." if only_comma.any() else ","
        settled = not grouped.any() or any(mark in texts[i] for i in np.flatnonzero(plain).tolist())
        doubtful = grouped & (not settled)
    else:
        doubtful = np.abs(point) > np.abs(comma)
        if commas_likely:
            doubtful |= np.abs(point) < np.abs(comma)
    if doubtful.any():
        i = int(doubtful.argmax())
        raise InputError(
            f"{where} has {texts[i]!r}, which may be {point[i]:g} or {comma[i]:g}. Save it as a "
            "workbook, or with commas between cells, decimal points and no thousands separators."
        )
    return values
