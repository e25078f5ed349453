"""A table whose columns have types of their own, as statistical programs store it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from smartsim.text import level_key

Labels = Mapping[str, str]
"""A column's value labels, by the level key of their codes."""

Loaded = Mapping[int, tuple[pd.Series, Labels]]
"""Columns by position. One that does not have a single value in each row is left out."""


@dataclass(frozen=True)
class Stored:
    """A table's outline, and the way to load some of its columns.

    ``hidden`` names the file's tables that were passed over.
    """

    name: str
    titles: Sequence[object]
    length: int
    load: Callable[[Sequence[int]], Loaded]
    sheet: str | None = None
    hidden: tuple[str, ...] = ()


def by_key(labels: Mapping[object, object]) -> Labels:
    return {level_key(code): " ".join(str(label).split()) for code, label in labels.items()}
