"""The one error type for bad input, and the one channel for notices."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_Part = TypeVar("_Part")


class InputError(ValueError):
    """Input that cannot be used. The message gives the value, the rule and the remedy.

    ``option`` is the keyword, or the design file's dotted key, that the error is about.
    """

    def __init__(self, *message: object, option: str | None = None) -> None:
        super().__init__(*message)
        self.option = option


class Notice(UserWarning):
    """Something that the user should know before relying on a result."""


class Caution(str):
    """A notice that undermines a result, which therefore shows it before anything else."""


def cautions_first(parts: Iterable[_Part]) -> list[_Part]:
    """Move the cautions to the front, and otherwise keep the order."""
    return sorted(parts, key=lambda part: not isinstance(part, Caution))


_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def notify(message: str) -> None:
    """Hand a notice to the innermost collector or, with none, to :mod:`warnings`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, Notice, stacklevel=_first_outside_frame())
    elif message not in collected:
        collected.append(message)


def _first_outside_frame() -> int:
    """Return the stack level of the user's own call, so that a warning points there."""
    import traceback  # Here and not above, so that --help starts sooner.

    inside = ("smartsim", "estimators", "studies", "contextlib", "functools")
    caller = sys._getframe(1)
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(caller))
    return next((k for k, name in enumerate(modules, 1) if name.split(".")[0] not in inside), 1)


@contextmanager
def collect_notices(*, forward: bool = False) -> Iterator[list[str]]:
    """Gather a block's notices in a list; with ``forward``, pass them on at its end as well."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
        if forward:
            for message in collected:
                notify(message)


Spelling = Callable[[str, object], str]
"""Writes an option's name, with a value unless that is None, as one front end's users type it."""


def as_python(name: str, value: object) -> str:
    """Spell an option as a Python keyword."""
    return name if value is None else f"{name}={value!r}".replace("'", '"')


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_python)


def keyword(name: str, value: object = None) -> str:
    """Name an option in a message, as the reader would type it: a keyword, a flag or a field.

    Examples
    --------
    >>> keyword("min_delta"), keyword("dropout", "weight")
    ('min_delta', 'dropout="weight"')
    """
    return _spelling.get()(name, value)


@contextmanager
def spelt_as(spelling: Spelling) -> Iterator[None]:
    """Have the messages of a block name their options in a front end's own way."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


def suggest(word: str, options: Iterable[str]) -> str:
    """Return a sentence that offers the nearest option, or else lists them."""
    import difflib

    known = {str(option).casefold(): str(option) for option in options}
    if close := difflib.get_close_matches(str(word).casefold(), known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from {listing(known.values(), most=20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those past the first few."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def cite(rows: Any) -> str:
    """Write row numbers as ``row 4`` or ``rows 4, 9, 12``."""
    rest = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    return f"row{'s' * (len(rows) > 1)} {listing(rows[:8])}{rest}"
