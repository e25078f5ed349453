"""A table of settings in a design file, as a frozen dataclass of declared options."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, Self

from smartsim import checks
from smartsim.options.option import Option
from smartsim.options.values import ValueType


def setting(declared: Option | ValueType) -> Any:
    """Return a field of :class:`Settings`, whose type, limits and default are an option's.

    A key that only a design file has, with no flag or field on the page, needs just its type.
    """
    return field(default=getattr(declared, "default", None), metadata={"declared": declared})


@dataclass(frozen=True)
class Settings:
    """Each field is a key of the design file's table ``[table]``."""

    table: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for option in self.options():
            checked = option.check(getattr(self, option.field), option.key)
            object.__setattr__(self, option.field, checked)

    @classmethod
    @cache
    def options(cls) -> list[Option]:
        declared = {one.name: one.metadata["declared"] for one in fields(cls)}
        return [
            x if isinstance(x, Option) else Option(name, x, "", key=f"{cls.table}.{name}")
            for name, x in declared.items()
        ]

    @classmethod
    def example(cls, stages: int) -> dict[str, Any]:
        """Return a table that is enough to plan a trial of so many stages, as the page starts."""
        return {}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """Return the settings that a table states."""
        for key in table:
            checks.one_of(key, f"key of [{cls.table}]", [option.field for option in cls.options()])
        return cls(**table)

    def settings(self) -> dict[str, Any]:
        """Return every key's value, which is None where it has neither a value nor a default."""
        return {option.field: getattr(self, option.field) for option in self.options()}

    def stated(self) -> dict[str, Any]:
        """Return what a design file must say to give these settings: those off their defaults."""
        pairs = zip(self.options(), self.settings().values(), strict=True)
        return {option.field: value for option, value in pairs if value != option.default}

    def check(self, design: Any) -> None:
        """Refuse a design that does not go with these settings."""

    def require_settings(self, design: Any) -> None:
        """Refuse a design that is enough for analysis, but not for planning or simulation."""
