"""Covariates as regression columns, and what happens where they were not recorded."""

from collections.abc import Sequence

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, notify, suggest
from smartsim.tree.trials import Trials

MAX_LEVELS = 50
MAX_COLUMNS = 500
MAX_VALUES = 50_000_000
"""The limit on a model's columns times its people."""


def check_size(columns: int, people: int) -> None:
    """Refuse a model that is too large, before its columns are made."""
    remedy = "Use fewer covariates, levels or interactions."
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The model has {columns:,} columns or more, and the limit is {MAX_COLUMNS}. {remedy}"
        )
    if columns * people > MAX_VALUES:
        raise InputError(
            f"The model has {columns:,} columns or more for {people:,} people, which is over the "
            f"limit of {MAX_VALUES:,} values. {remedy}"
        )


def check_levels(name: str, levels: int) -> None:
    if levels > MAX_LEVELS:
        raise InputError(
            f"The covariate {name} is text with {levels:,} different values, and the limit is "
            f"{MAX_LEVELS}. Merge its levels, or leave it out."
        )


def values(trials: Trials, name: str) -> Array:
    """Return a covariate (B, n)."""
    if name not in trials.covariates:
        hint = suggest(name, trials.covariates) if trials.covariates else "They have none."
        raise InputError(f"The data have no covariate {name}. {hint}")
    return trials.covariates[name]


def missing(x: Array) -> Array:
    return np.equal(x, None) if x.dtype == object else np.isnan(x)  # type: ignore[call-overload]


def refuse_missing(trials: Trials, name: str, lacking: Array) -> None:
    """Stop if anyone who needs a covariate lacks it."""
    if lacking.any():
        trial = lacking.any(axis=1).argmax()
        absent, needed = missing(values(trials, name)[trial]).sum(), lacking[trial].sum()
        some = f" for at least {needed:,} of them" if needed < absent else ""
        raise InputError(
            f"The covariate {name} is missing for {absent:,} of the {lacking.shape[1]:,} "
            f"{trials.design.kind.unit}, and a model needs it{some} "
            f"({trials.cite(trial, lacking[trial])}). Impute it, list it at a later stage, or "
            "leave it out.",
            option="covariates",
        )


def gap_marker(name: str) -> str:
    """Name the covariate that marks where a covariate, or an earlier visit, was filled in."""
    return f"{name} missed"


def main_effects(
    trials: Trials, names: Sequence[str], group: Array, *, left: Array | None = None
) -> tuple[list[str], list[Array]]:
    """Return labels and centred columns (B, n), for a model with an intercept for each group.

    ``group`` (B, n) numbers the groups, with −1 for people outside the model. A covariate counts
    as 0 in a group where nobody has it. Where only some have it, that is an error, except in a
    model of those who ``left``: see :func:`usable`.
    """
    labels: list[str] = []
    columns: list[Array] = []
    for name in names:
        x = values(trials, name)
        absent = missing(x)
        used = usable(absent, group, left)
        if (gaps := used & absent).any() and left is None:
            refuse_missing(trials, name, gaps)
        elif gaps.any() and name not in map(gap_marker, names):
            notify(
                f"In a model of dropout, some who lack {name} are given the mean of those with "
                "their history. It cannot allow for dropout that depends on their own values."
            )
        numeric = _numeric(name, x, used & ~absent)
        check_size(len(columns) + len(numeric), x.shape[1])
        for label, column in numeric:
            labels.append(label)
            columns.append(centred(with_group_means(column, gaps, group), used))
    return labels, columns


def usable(absent: Array, group: Array, left: Array | None) -> Array:
    """Mark the people (B, n) whose group has a slope for a covariate that is ``absent`` for some.

    Someone there must have it. And most of those who ``left`` must, since what they lack cannot
    explain why they did.
    """
    used = group >= 0
    if not (absent & used).any():
        return used
    used &= anyone(~absent, group)
    if left is None:
        return used
    return used & (_in_group(left & absent, group) <= _in_group(left, group) / 2)


def with_group_means(column: Array, gaps: Array, group: Array) -> Array:
    """Fill a column's ``gaps`` (B, n) with the mean of the rest of their group."""
    if not gaps.any():
        return column
    total = _in_group(np.where(gaps, 0, np.nan_to_num(column)), group)
    return np.where(gaps, total / _in_group(~gaps, group).clip(1), column)


def centred(column: Array, used: Array) -> Array:
    """Centre a column (B, n) on the people used. It is 0 for the rest, or for all if constant."""
    column = np.where(used, column, 0.0)
    centre = column.sum(axis=1) / used.sum(axis=1).clip(1)
    first = np.take_along_axis(column, used.argmax(axis=1)[:, None], axis=1)
    varies = ((column != first) & used).any(axis=1)
    return (column - centre[:, None]) * (used & varies[:, None])


def _numeric(name: str, x: Array, used: Array) -> list[tuple[str, Array]]:
    if x.dtype != object:
        return [(name, x)]
    levels = sorted(set(x[used]))
    check_levels(name, len(levels))
    return [(f"{name}={level}", x == level) for level in levels[1:]]


def anyone(flag: Array, group: Array) -> Array:
    """Whether anyone in each person's own trial and group has the flag."""
    return _in_group(flag, group) > 0


def _in_group(values: Array, group: Array) -> Array:
    """Return, for each person, the sum of the values (B, n) in their own trial and group."""
    key = group + 1 + (group.max() + 2) * np.arange(len(group))[:, None]
    return np.bincount(key.ravel(), values.ravel())[key]
