"""Covariates as regression columns, and what happens where they were not recorded."""

from collections.abc import Sequence

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, suggest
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


def main_effects(
    trials: Trials, names: Sequence[str], group: Array, *, optional: bool = False
) -> tuple[list[str], list[Array]]:
    """Return labels and centred columns (B, n), for a model with an intercept for each group.

    ``group`` (B, n) numbers the groups, with −1 for people outside the model. A covariate counts
    as 0 in a group where nobody has it. Where only some have it, that is an error or, if
    ``optional``, the group goes without it.
    """
    labels: list[str] = []
    columns: list[Array] = []
    for name in names:
        x = values(trials, name)
        used, absent = group >= 0, missing(x)
        if (absent & used).any():
            partial = used & anyone(absent, group) & anyone(~absent, group)
            if not optional:
                refuse_missing(trials, name, partial & absent)
            used &= ~(absent | partial)
        numeric = _numeric(name, x, used)
        check_size(len(columns) + len(numeric), x.shape[1])
        for label, column in numeric:
            labels.append(label)
            columns.append(centred(column, used))
    return labels, columns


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
    key = group + 1 + (group.max() + 2) * np.arange(len(group))[:, None]
    return np.bincount(key.ravel(), flag.ravel())[key] > 0
