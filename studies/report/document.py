"""What a report is made of. ``web`` and ``word`` each render this, and add no content."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count

from matplotlib.figure import Figure

from smartsim.display import Block, Table


@dataclass(frozen=True)
class Heading:
    """The start of a section (level 1), or of a part of one (level 2)."""

    text: str
    level: int = 1


@dataclass(frozen=True)
class Picture:
    """A figure. ``description`` is for those who cannot see it."""

    figure: Figure
    caption: str
    description: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Verbatim:
    """A command or a file, to be shown line for line."""

    text: str


class Note(str):
    """A paragraph in small print."""


Part = Block | Heading | Picture | Bullets | Verbatim


def numbered(parts: Iterable[Part]) -> list[Part]:
    """Number the tables, and the figures, in the order in which they come."""
    tables, figures = count(1), count(1)

    def with_number(part: Part) -> Part:
        if isinstance(part, Table):
            return replace(part, title=f"Table {next(tables)}. {part.title}")
        if isinstance(part, Picture):
            return replace(part, caption=f"Figure {next(figures)}. {part.caption}")
        return part

    return list(map(with_number, parts))
