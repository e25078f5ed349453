"""A file that stacks imputed copies of a trial, as mice, SAS, Stata and SPSS write it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from estimators.reading.observations import Observations, read_observations
from estimators.reading.request import Names
from estimators.reading.table import Data, Dataset, open_dataset
from smartsim.errors import Caution, InputError, cite, collect_notices, keyword, notify
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials

_USUAL_NAMES = (".imp", "_imputation_", "imputation_", "_mi_m", "_mj")


def read_copies(
    data: Data,
    outcome: Names,
    design: Design | None,
    estimator: Estimator,
    options: Mapping[str, Any],
) -> tuple[list[Observations], Trials | None]:
    """Read each copy as a trial of its own, and copy 0 if there is one of the same people.

    A file that was not imputed is its only copy. Only the first copy gives its notices.
    """
    if (column := options.get("imputation")) is None:
        read = read_observations(data, outcome, design, estimator, options)
        _note_stacked(read.rows.data)
        return [read], None
    parts = _split(open_dataset(data, [column], options.get("sheet")), column)
    original = parts.pop(0, None)
    if len(parts) < 2:
        raise InputError(
            f"{column} numbers {len(parts)} imputed cop{'y' if len(parts) == 1 else 'ies'}, but "
            "Rubin's rules need at least 2. Stack them all in one file, numbered from 1.",
            option="imputation",
        )
    if original is not None and len(original) > min(map(len, parts.values())):
        raise InputError(
            f"Copy 0 has {len(original):,} rows, and some imputed copy has fewer, as in Stata's "
            "mlong style. Write every row in every copy, as after `mi convert flong`.",
            option="imputation",
        )
    copies: list[Observations] = []
    for number, part in parts.items():
        try:
            with collect_notices(forward=not copies):
                copies.append(read_observations(part, outcome, design, estimator, options))
        except InputError as error:
            raise InputError(
                f"In copy {number} of {column}: {error}", option=error.option
            ) from None
        _check_alike(copies[0].trials, copies[-1].trials, f"Copy {number} of {column}")
    _note_unequal_gaps([x.trials for x in copies], column)
    if original is None:
        return copies, None
    try:
        with collect_notices():
            lenient = Estimator(dropout="weight")
            before = read_observations(original, outcome, design, lenient, options).trials
    except InputError:  # As when a tailoring variable is missing before a later treatment.
        return copies, None
    return copies, before if all(_fills_in(x.trials, before) for x in copies) else None


def _note_stacked(data: Dataset) -> None:
    """Caution against analysing imputed copies as if they were so many more people."""
    for title in data.titles:
        if level_key(title) in _USUAL_NAMES and len(np.unique(data.column(title).codes)) > 1:
            notify(
                Caution(
                    f"{title} seems to number imputed copies, which are analysed as separate "
                    f"people, so the errors are too small. Give {keyword('imputation', title)}."
                )
            )


def _split(data: Dataset, name: str) -> dict[int, Dataset]:
    column = data.column(name)
    numbers = column.amounts()
    if (wrong := ~((numbers >= 0) & (numbers % 1 == 0))).any():
        raise InputError(
            f"{name} must number the imputed copies 1, 2 and so on, with 0 for the original, but "
            f"does not in {cite(column.rows[wrong])}.",
            option="imputation",
        )
    return {
        k: replace(data.take(numbers == k), conditions=(*data.conditions, f"{name}={k}"))
        for k in map(int, np.unique(numbers))
    }


def _check_alike(first: Trials, other: Trials, name: str) -> None:
    if other.place.shape != first.place.shape or other.n != first.n:
        raise InputError(
            f"{name} has {other.place.size:,} people, and the first has {first.place.size:,}. "
            "Every copy must have the same people and clusters. Check that this column numbers "
            "the copies.",
            option="imputation",
        )
    if other.design != first.design:
        raise InputError(
            f"{name} does not have the paths or the visits of the first. Give {keyword('design')}, "
            "so that they are not inferred from each copy.",
            option="imputation",
        )
    treatment = first.design.treatments[0]
    arms = np.array([dict(place).get(treatment, "") for place in first.design.places])
    if (differs := arms[first.place[0]] != arms[other.place[0]]).any():
        raise InputError(
            f"{name} differs from the first in {treatment} ({other.cite(0, differs)}), which is "
            "never imputed. Check that this column numbers the copies, and that each has its "
            "people in the same order.",
            option="imputation",
        )


def _note_unequal_gaps(copies: Sequence[Trials], column: str) -> None:
    gaps = [np.count_nonzero(~trials.complete) for trials in copies]
    if min(gaps) < max(gaps):
        notify(
            Caution(
                f"The copies of {column} have from {min(gaps):,} to {max(gaps):,} incomplete "
                "records, and only the first's are described. Check that each is fully imputed."
            )
        )


def _fills_in(copy: Trials, original: Trials) -> bool:
    """Whether a copy has every outcome that the original has, in the same order."""
    filled, seen = (np.array([x.outcome for x in one.measured]) for one in (copy, original))
    return seen.shape == filled.shape and np.allclose(
        seen[~np.isnan(seen)], filled[~np.isnan(seen)]
    )
