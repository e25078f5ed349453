"""One field of the page: what it is called, and how what is typed in it is read."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from smartsim import checks
from smartsim.errors import InputError
from smartsim.text import level_key, level_number
from studies.app.draft import Draft


class Rule(Protocol):
    def __call__(self, value: float, name: str, /) -> float: ...


@dataclass(frozen=True)
class Field:
    """A number (with a ``rule``), a choice (with ``choices``) or free text.

    Attributes
    ----------
    start
        What it holds until it is edited. For a choice, by default the first.
    blank
        What leaving it empty means. Without this, it must be filled.
    short
        Its caption in the tree, where the label says which level it belongs to as well.
    many
        Whether it takes a list of numbers too.
    """

    name: str
    label: str
    start: str = ""
    rule: Rule | None = None
    choices: Mapping[str, str] | None = None
    blank: str = ""
    hint: str = ""
    short: str = ""
    many: bool = False

    def text(self, draft: Draft) -> str:
        """Return what the field holds. A choice that is no longer on offer gives way."""
        text = draft.values.get(self.name, self.start)
        if self.choices and text not in self.choices:
            return self.start or next(iter(self.choices))
        return text

    def read(self, draft: Draft) -> Any:
        """Return the field's value, or None where it is rightly left empty."""
        text, name = self.text(draft).strip(), self.label.partition(" for ")[0]
        if not level_key(text):
            if self.blank:
                return None
            raise InputError(f"{name} needs a number." if self.rule else "This needs a name.")
        if self.rule is None:
            return text
        words = re.split(r"\s*[,;]\s*|\s+", text) if self.many else [text]
        values = []
        for word in words:
            if (number := level_number(word)) is None:
                raise InputError(
                    f"{name} is {text!r}, but must be a number with a point, as in 0.25"
                    + ", or several with commas between." * self.many
                    + "." * (not self.many)
                )
            values.append(self.rule(number, name))
        return values if len(values) > 1 else values[0]


def within(low: float = -math.inf, high: float = math.inf, ends: str = "()") -> Rule:
    return partial(checks.number, low=low, high=high, ends=ends)


def menu(keys: tuple[str, ...], *labels: str) -> dict[str, str]:
    return dict(zip(keys, labels, strict=True))


def by_name(*fields: Field) -> dict[str, Field]:
    return {one.name: one for one in fields}
