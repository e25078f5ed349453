"""The user's word on who was randomised again, such as ``R=0``."""

from collections.abc import Mapping, Sequence

import numpy as np

from estimators.reading.columns import YES_NO, Column
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing
from smartsim.text import level_key

Condition = tuple[tuple[str, str | None], ...]
"""(column, level) pairs that must all hold. With no level, the column is a 0/1 indicator."""


def parse_conditions(rerandomized: Sequence[str]) -> list[Condition]:
    """Read one condition, or several alternatives.

    Examples
    --------
    >>> parse_conditions(["A1=1, R=0", "again"])
    [(('A1', '1'), ('R', '0')), (('again', None),)]
    """
    conditions = []
    for text in rerandomized:
        terms = [term.replace("==", "=").partition("=") for term in text.split(",")]
        if any(
            not name.strip() or name.strip()[-1] in "!<>" or (sign and not level.strip())
            for name, sign, level in terms
        ):
            raise InputError(
                f"{keyword('rerandomized')} is {text!r}, but must be like R=0 or A1=1,R=0, or name "
                "a 0/1 column.",
                option="rerandomized",
            )
        conditions.append(tuple((name.strip(), level.strip() or None) for name, _, level in terms))
    return conditions


def flags_by_treatment(
    conditions: Sequence[Condition],
    variables: Sequence[str],
    treatments: Sequence[str],
    columns: Mapping[str, Column],
) -> dict[str, Array]:
    """For each stage that has conditions: 1 if a person meets one, 0 if not, NaN if unknown.

    A condition is about the treatment that follows the last design variable in it.
    """
    order = {level_key(name): i for i, name in enumerate(variables)}
    flags: dict[str, Array] = {}
    for number, condition in enumerate(conditions, 1):
        last = max(order.get(level_key(name), -1) for name, _ in condition)
        stages = [name for name in treatments[1:] if variables.index(name) > last]
        if last < 0 and len(stages) > 1:
            stages = [treatments[number]] if len(conditions) == len(stages) else []
        if not stages:
            raise InputError(
                f"It is not clear which stage the condition on {listing(n for n, _ in condition)} "
                f"in {keyword('rerandomized')} is about. Name variables that come before that "
                "stage's treatment, or give one indicator for each later stage, in time order.",
                option="rerandomized",
            )
        terms = np.array([_holds(columns[name], level) for name, level in condition])
        met = np.where((terms == 0).any(axis=0), 0, terms.min(axis=0))
        before = flags.get(stages[0], met)
        flags[stages[0]] = np.where((before == 1) | (met == 1), 1, np.maximum(before, met))
    return flags


def _holds(column: Column, wanted: str | None) -> Array:
    levels = column.known_levels
    found = listing(level.name for level in levels)
    if wanted is None:
        keys = {level: {YES_NO.get(key, key) for key in level.keys} for level in levels}
        if not all(spellings & {"0", "1"} for spellings in keys.values()):
            raise InputError(
                f"{keyword('rerandomized')} names {column.name}, which holds {found} and not just "
                "0 and 1. Say which level was re-randomised, as in "
                f"{column.name}={levels[0].name}.",
                option="rerandomized",
            )
        meeting = [level for level in levels if "1" in keys[level]]
    else:
        meeting = [level for level in levels if level_key(wanted) in level.keys]
        if len(meeting) != 1:
            raise InputError(
                f"{keyword('rerandomized')} has {column.name}={wanted}, but must name one level "
                f"of: {found}.",
                option="rerandomized",
            )
    return np.array([np.nan if x.missing else x in meeting for x in column.levels])[column.codes]
