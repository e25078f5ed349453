"""A table of settings in a design file, as a frozen dataclass that checks its own fields."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from smartsim import checks


@dataclass(frozen=True)
class Settings:
    """Each field is a key of the design file's table ``[table]``."""

    table: ClassVar[str] = ""

    @classmethod
    def from_table(cls, table: Mapping[str, Any], **inner: "Settings") -> Self:
        """Return the settings that a table states, around any that they are built on."""
        for key in table:
            known = [field.name for field in fields(cls) if field.name not in inner]
            checks.one_of(key, f"key of [{cls.table}]", known)
        return cls(**table, **inner)

    def check(self, design: Any) -> None:
        """Refuse a design that does not go with these settings."""

    def settings(self) -> dict[str, Any]:
        """Return every key's value, which is None where it has neither a value nor a default."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value for name, value in values if not isinstance(value, Settings)}

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return what a design file must say to give these settings: those off their defaults."""
        defaults = {field.name: field.default for field in fields(self)}
        stated = {key: x for key, x in self.settings().items() if x != defaults[key]}
        return {self.table: stated} if stated else {}

    def _settle(self, checked: Mapping[str, Any]) -> None:
        """From ``__post_init__``: replace fields by their checked, hashable forms."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)
