"""Which of a table's columns to read."""

import re
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass

from estimators.reading.source import about_hidden
from smartsim.errors import InputError, keyword, listing, suggest
from smartsim.text import level_key

HEADER_WITHIN = 100
MAX_ROWS = 2_000_000
MAX_OTHER_CELLS = 3_000_000
MAX_OTHER_COLUMNS = 2_000

_ID = re.compile(r"(usubj|subj|pt|p)?id|(participant|subject|patient|person|record)(id|no|number)?")


@dataclass(frozen=True)
class Wanted:
    """The columns that the caller names, and whether to read others too, to search them."""

    names: Sequence[str]
    ids: Sequence[str]
    others: bool

    def lacking(self, keys: Set[str]) -> int:
        """Count the names that a header does not have, given its level keys."""
        return len({level_key(name) for name in (*self.names, *rejoin(self.ids, keys))} - keys)

    def locate(
        self, titles: Sequence[str], source: str, hidden: Sequence[str] = ()
    ) -> dict[str, int]:
        """Return each name's position."""
        names = (*self.names, *rejoin(self.ids, titles))
        return {name: position_of(name, titles, source, hidden) for name in names}

    def positions(self, header: Sequence[str], needed: Iterable[int], length: int) -> list[int]:
        """Add the likely ids to the needed columns, and as many others as the limits allow."""
        chosen = {*needed, *likely_ids(header)}
        room = min(MAX_OTHER_COLUMNS, MAX_OTHER_CELLS // max(length, 1)) if self.others else 0
        return sorted([*chosen, *[j for j in range(len(header)) if j not in chosen][:room]])


def position_of(name: str, titles: Sequence[str], source: str, hidden: Sequence[str] = ()) -> int:
    """Return the position of a column, whatever its name's case and spaces."""
    key = level_key(name)
    matches = [j for j, title in enumerate(titles) if level_key(title) == key]
    if not matches:
        advice = _advice(name, titles) + about_hidden(hidden)
        raise InputError(f"{source} has no column {name!r}. {advice}")
    if len(matches) > 1:
        raise InputError(
            f"{source} has {len(matches)} columns named {name!r}, ignoring case and spaces "
            f"(columns {listing(j + 1 for j in matches)}). Rename or remove all but one."
        )
    return matches[0]


def _advice(name: str, titles: Sequence[str]) -> str:
    for title in titles:
        if "," in title and level_key(name) in map(level_key, title.split(",")):
            return f"To name {title!r} in a list, put it in backticks: '`{title}`'."
    return suggest(name, filter(None, titles))


def likely_ids(header: Sequence[str]) -> list[int]:
    """Return the positions of the columns with a name such as ``id``, the likeliest first."""
    keys = [re.sub(r"[ _.-]", "", level_key(title)) for title in header]
    found = [j for j, key in enumerate(keys) if _ID.fullmatch(key)]
    return sorted(found, key=lambda j: keys[j] != "usubjid")


def rejoin(names: Sequence[str], header: Iterable[str]) -> list[str]:
    """Put together again the names that were split at a comma of their own.

    Examples
    --------
    >>> rejoin(["Age", "years", "sex"], ["sex", "Age, years"])
    ['Age, years', 'sex']
    """
    whole = {tuple(map(level_key, title.split(","))): title for title in header if "," in title}
    joined, rest = [], list(names)
    while rest:
        runs = [parts for parts in whole if parts == tuple(map(level_key, rest[: len(parts)]))]
        run = max(runs, key=len, default=None)
        joined.append(whole[run].strip() if run else rest[0])
        rest = rest[len(run) if run else 1 :]
    return joined


def refuse_several(noun: str, names: Sequence[str | None]) -> None:
    """Refuse a file in which several sheets, or tables, have the columns."""
    if len(names) > 1:
        raise InputError(
            f"The {noun} {listing(map(repr, names))} all have the columns. "
            f"Choose one with {keyword('sheet')}.",
            option="sheet",
        )


def check_length(rows: int, source: str) -> None:
    if rows == 0:
        raise InputError(f"{source} has column names but no rows. Give one row per participant.")
    if rows > MAX_ROWS:
        raise InputError(
            f"{source} has over {MAX_ROWS:,} rows, which is the limit. "
            "Give one trial, with one row per participant."
        )
