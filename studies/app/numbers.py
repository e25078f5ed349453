"""Numbers as people type them: 0.4, 0,4, 2/5, 40%, 1,000, and lists of these.

A comma may mark decimals, thousands or the next item of a list. Every reading of the text is
tried against the field's limits. If more than one fits, the text is refused, and both are named.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from smartsim.errors import InputError

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}((?P=mark)\d{3})*)"
    r"((?!(?P=mark))[.,](?P<decimals>\d+))?",
    re.ASCII,
)
_PADDED = re.compile(r"[+-]?0\d")
"""The start of a group of digits, such as the 000 of 1,000, and never of an item in a list."""

Values = tuple[float, ...]


@dataclass(frozen=True)
class NumberReader:
    """Reads one field's text.

    Attributes
    ----------
    name
        What messages call the field.
    check
        Returns a number that is within the field's limits, and raises InputError for any other.
    whole, share, many
        Whether the field takes a count, a share of 1 (and so a percentage), or a list.
    """

    name: str
    check: Callable[[float], float] = float
    whole: bool = False
    share: bool = False
    many: bool = False

    def read(self, text: str) -> Values:
        """Return the one reading of a text that is within the limits."""
        plain = _plain(text)
        readings = self._lists(plain) if self.many else [(x,) for x in self._numbers(plain)]
        if not readings:
            wanted = "a whole number" if self.whole else "a number, such as 0.25 or 1/4"
            several = ", or several with a comma and a space between" if self.many else ""
            raise InputError(f"{self.name} is {text!r}, but must be {wanted}{several}.")
        sound, faults = [], []
        for reading in dict.fromkeys(readings):
            try:
                sound.append(tuple(map(self.check, reading)))
            except InputError as fault:
                faults.append(f"{fault}{self._percent_hint(reading)}")
        if not sound:
            raise InputError(faults[0])
        if len(sound) > 1:
            mark = "comma" if "," in plain else "point"
            either = " or ".join(f"“{written(reading)}”" for reading in sound[:3])
            raise InputError(
                f"{self.name} is {text!r}, in which the {mark} has more than one meaning. "
                f"Write {either}."
            )
        return sound[0]

    def _percent_hint(self, reading: Values) -> str:
        if self.share and 1 < reading[0] < 100:
            return f" For a percentage, write {reading[0]:g}%."
        return ""

    def _lists(self, text: str) -> list[Values]:
        """Semicolons settle the matter. Without them, a comma between digits may part two items."""
        if ";" in text:
            return self._items(text.strip("; ").split(";"))
        text = re.sub(r" (?=%)| ?(/) ?", r"\1", text.rstrip(", "))
        at_every_comma = self._items(re.split(r" ?, ?| ", text))
        at_spaces = self._items(re.split(r" ?, | ,| ", text))
        if at_every_comma and text.count(",") > 1 and " " not in text:
            return at_every_comma  # As in 90,180,365.
        return at_spaces + at_every_comma or [(x,) for x in self._numbers(text)]

    def _items(self, words: list[str]) -> list[Values]:
        """Return a list's first reading and, if any item has another, its last."""
        items = [self._numbers(word.strip()) for word in words]
        if not all(items) or any(_PADDED.match(word) for word in words[1:]):
            return []
        return [tuple(item[0] for item in items), tuple(item[-1] for item in items)]

    def _numbers(self, word: str) -> list[float]:
        if self.share and word.endswith("%"):
            return [float(x / 100) for x in self._decimals(word[:-1].strip())]
        if word.count("/") == 1:
            above, below = (self._decimals(part.strip()) for part in word.split("/"))
            return [float(x) / float(y) for x in above for y in below if float(y)]
        return [float(x) for x in self._decimals(word)]

    def _decimals(self, word: str) -> list[Decimal]:
        """A single point marks decimals, except in a count, where it may mark thousands."""
        grouped = _GROUPED.fullmatch(word)
        thousands = []
        if grouped:
            digits = grouped["whole"].replace(grouped["mark"], "")
            thousands = [Decimal(f"{digits}.{grouped['decimals'] or 0}")]
        if _PLAIN.fullmatch(word):
            return [*thousands, Decimal(word)] if self.whole else [Decimal(word)]
        if _DECIMAL_COMMA.fullmatch(word) and not (self.whole and thousands):
            return [*thousands, Decimal(word.replace(",", "."))]
        return thousands


def written(numbers: Values) -> str:
    """Write numbers so that they have one reading."""
    return ", ".join(repr(float(x)).removesuffix(".0") for x in numbers)


def _plain(text: str) -> str:
    """Make full-width characters, dashes and spaces plain. Powers and the like stay as they are."""
    narrow = "".join(
        unicodedata.normalize("NFKC", c) if unicodedata.east_asian_width(c) == "F" else c
        for c in text
    )
    marks = str.maketrans("−–’、", "--',")
    return " ".join(narrow.translate(marks).lower().split())


def last_number(text: str) -> float | None:
    """Return the last number of a list, or a lone number, if the text has just one reading."""
    for many in (True, False):
        with suppress(InputError):
            number = NumberReader("", share=True, many=many).read(text)[-1]
            return number if math.isfinite(number) else None
    return None


def is_list(text: str) -> bool:
    """Whether a text is anything other than one number."""
    try:
        NumberReader("", share=True).read(text)
    except InputError:
        return True
    return False
