"""One field of the page: what it is called, what it shows, and how that is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from smartsim.errors import InputError
from smartsim.options.option import Option
from smartsim.options.values import Choice, Number, Numbers, Text, ValueType, Whole
from smartsim.text import level_key
from studies.app.draft import Draft, as_typed
from studies.app.numbers import NumberReader

Errors = dict[str, str]
"""Messages by field name. One that belongs to no field has the name ``""``."""


@dataclass(frozen=True)
class Field:
    """A number, a list of numbers, a choice or free text.

    Attributes
    ----------
    start
        What it shows if the draft has no entry for it. For a choice, by default the first.
    blank
        What leaving it empty means. Without this, it must be filled.
    short
        Its caption in the tree, where the label says which level it belongs to as well.
    options
        The keyword and the design file's key by which the library's errors name it.
    twin
        Another entry for the same quantity, which shows until something is typed here.
    usual
        Whether ``start`` is the library's default, and not a made-up example.
    """

    name: str
    label: str
    type: ValueType = field(default_factory=Text)
    start: str = ""
    blank: str = ""
    hint: str = ""
    short: str = ""
    options: tuple[str, ...] = ()
    twin: str = ""
    usual: bool = False

    @classmethod
    def declared(cls, option: Option, **changes: Any) -> Self:
        """Return the field for one of the library's options."""
        plain = cls(
            name=option.key or option.name,
            label=option.label,
            type=option.type,
            start=as_typed(option.default),
            blank=option.default_help,
            hint="" if option.choices else option.hint or option.help,
            options=(option.name, option.key) if option.key else (option.name,),
            usual="start" not in changes,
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

    def typed_entry(self, draft: Draft) -> str | None:
        """Return the name of the user's own entry that the field shows, if it shows one."""
        return next((name for name in (self.name, self.twin) if name in draft.typed), None)

    def text(self, draft: Draft) -> str:
        """Return what the field holds. The user's choice stays, even if it is no longer offered."""
        if entry := self.typed_entry(draft):
            return draft.typed[entry]
        example = draft.examples.get(self.name, draft.examples.get(self.twin, self.start))
        if self.choices and example not in self.choices:
            return self.start or next(iter(self.choices))
        return example

    def choice(self, draft: Draft) -> str:
        """Return a menu's choice. One that is no longer on offer counts as the first."""
        text = self.text(draft)
        return text if text in self.choices else next(iter(self.choices))

    def is_example(self, draft: Draft) -> bool:
        """Whether it shows a number or a unit that the user did not type."""
        counts = self.number or (self.start and not self.choices)
        return bool(counts and self.text(draft) and not self.typed_entry(draft))

    def read(self, draft: Draft) -> Any:
        """Return the field's value, or None where it is rightly left empty."""
        text, name = self.text(draft).strip(), self.label.partition(" for ")[0]
        if self.choices:
            if text not in self.choices:
                raise InputError("Your choice is no longer on offer. Choose again, or press Undo.")
            return text or None
        if not level_key(text):
            if self.blank:
                return None
            raise InputError(f"{name} needs a number." if self.number else "This needs a name.")
        if (number := self.number) is None:
            return text
        reader = NumberReader(
            name,
            check=lambda value: number.check(value, name),
            whole=isinstance(number, Whole),
            share=number.low >= 0 and number.high <= 1,
            many=self.many,
        )
        values = reader.read(text)
        return self.type.check(values if len(values) > 1 else values[0], name)


def by_name(*fields: Field) -> dict[str, Field]:
    return {one.name: one for one in fields}


def read_fields(fields: Mapping[str, Field], draft: Draft, errors: Errors) -> dict[str, Any]:
    """Return the values that are given, and add to ``errors`` for those that cannot be read."""
    values = {}
    for key, one in fields.items():
        try:
            values[key] = one.read(draft)
        except InputError as error:
            errors[one.name] = str(error)
    return {key: value for key, value in values.items() if value is not None}
