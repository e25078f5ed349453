"""The types of value that an option can take. Each ``check`` returns the value in hashable form."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from smartsim import checks
from smartsim.errors import listing
from smartsim.text import level_number


@dataclass(frozen=True)
class Number:
    """A finite number from an interval, whose ``ends`` are ``()``, ``[)``, ``(]`` or ``[]``."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"

    def check(self, value: object, name: str) -> float:
        return checks.number(value, name, self.low, self.high, ends=self.ends)


@dataclass(frozen=True)
class Whole:
    """A whole number from ``low`` to ``high``."""

    low: int = 1
    high: float = math.inf

    def check(self, value: object, name: str) -> int:
        return checks.count(value, name, self.low, self.high)


@dataclass(frozen=True)
class Choice:
    """One of a few words. ``labels`` gives each word its caption on the page."""

    labels: Mapping[str, str] = field(hash=False)

    def check(self, value: Any, name: str) -> str:
        return checks.one_of(value, name, self.labels)


@dataclass(frozen=True)
class Numbers:
    """A list of numbers, each like ``item``.

    A lone number is a list of one or, with ``or_one``, stays a number that stands for them all.
    """

    item: Number | Whole = Number()
    rising: bool = False
    or_one: bool = False

    def check(self, value: object, name: str) -> Any:
        given = _items(value)
        if self.or_one and not given:
            return self.item.check(value, name)
        values = tuple(self.item.check(x, name) for x in ([value] if given is None else given))
        if self.rising and list(values) != sorted(set(values)):
            raise checks.refusal(
                name,
                f"is {listing(f'{x:g}' for x in values)}, but each must be later than the one "
                "before. List them in time order, once each.",
            )
        return values


@dataclass(frozen=True)
class Names:
    """One name, such as a column's, or a list of them."""

    def check(self, value: object, name: str) -> Any:
        given = _items(value)
        return value if given is None else tuple(given)


@dataclass(frozen=True)
class NamedNumbers:
    """A list whose entries are numbers, names or ``NAME=NUMBER``. What uses it reads the names."""

    def check(self, value: object, name: str) -> Any:
        if isinstance(value, str | Mapping):
            return value
        given = _items(value)
        items = [value] if given is None else given
        return tuple(self._entry(item, name) for item in items)

    @staticmethod
    def _entry(item: object, name: str) -> float | str:
        if not isinstance(item, str):
            return checks.number(item, name)
        number = level_number(item)
        return item if number is None else number


@dataclass(frozen=True)
class Text:
    """Text, such as a formula or a condition."""

    def check(self, value: Any, name: str) -> str:
        checks.instance(value, name, str, "text")
        return value


@dataclass(frozen=True)
class Source:
    """Text in a command, but in Python also an object or a list. What opens it also checks it."""

    def check(self, value: Any, name: str) -> Any:
        return value


@dataclass(frozen=True)
class Switch:
    """True or False."""

    def check(self, value: object, name: str) -> bool:
        if _items(value) is not None or value not in (True, False):
            raise checks.refusal(name, f"is {value!r}, but must be true or false, without quotes.")
        return bool(value)


@dataclass(frozen=True)
class KeyedNumbers:
    """A name with its numbers: ``NAME=LIST`` in a command, and a pair in Python."""

    def check(self, value: Any, name: str) -> tuple[str, tuple[float, ...]]:
        key, numbers = value
        return key, Numbers().check(numbers, name)


ValueType = (
    Number | Whole | Choice | Numbers | NamedNumbers | Names | Text | Source | Switch | KeyedNumbers
)


def _items(value: object) -> list[Any] | None:
    """Return the items of a list or an array, or None for a single value."""
    single = isinstance(value, str | Mapping) or getattr(value, "ndim", None) == 0
    return list(value) if isinstance(value, Iterable) and not single else None
