"""One field of the page: what it is called, and how what is typed in it is read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from smartsim.errors import InputError
from smartsim.options.option import Option
from smartsim.options.values import Choice, Number, Numbers, Text, ValueType, Whole
from smartsim.text import level_key, level_number
from studies.app.draft import Draft, as_typed


@dataclass(frozen=True)
class Field:
    """A number, a list of numbers, a choice or free text.

    Attributes
    ----------
    start
        What it holds until it is edited. For a choice, by default the first.
    blank
        What leaving it empty means. Without this, it must be filled.
    short
        Its caption in the tree, where the label says which level it belongs to as well.
    options
        The keyword and the design file's key by which the library's errors name it.
    """

    name: str
    label: str
    type: ValueType = field(default_factory=Text)
    start: str = ""
    blank: str = ""
    hint: str = ""
    short: str = ""
    options: tuple[str, ...] = ()

    @classmethod
    def declared(cls, option: Option, **changes: Any) -> Self:
        """Return the field for one of the library's options."""
        plain = cls(
            name=option.key or option.name,
            label=option.label,
            type=option.type,
            start=as_typed(option.default),
            blank=option.default_help,
            hint="" if option.choices else option.help,
            options=(option.name, option.key) if option.key else (option.name,),
        )
        return replace(plain, **changes)

    @property
    def choices(self) -> Mapping[str, str]:
        return self.type.labels if isinstance(self.type, Choice) else {}

    @property
    def many(self) -> bool:
        return isinstance(self.type, Numbers)

    @property
    def number(self) -> Number | Whole | None:
        """The type of its number, or of each of its numbers."""
        item = self.type.item if isinstance(self.type, Numbers) else self.type
        return item if isinstance(item, Number | Whole) else None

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
            raise InputError(f"{name} needs a number." if self.number else "This needs a name.")
        if self.number is None:
            return text
        words = re.split(r"\s*[,;]\s*|\s+", text) if self.many else [text]
        numbers = [level_number(word) for word in words]
        if None in numbers:
            several = ", or several with commas between" if self.many else ""
            raise InputError(
                f"{name} is {text!r}, but must be a number with a point, as in 0.25{several}."
            )
        return self.type.check(numbers if len(numbers) > 1 else numbers[0], name)


def by_name(*fields: Field) -> dict[str, Field]:
    return {one.name: one for one in fields}
