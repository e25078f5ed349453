"""Repeated measures from a file with a column for each visit, or with a row for each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.fitting.estimator import Estimator
from estimators.outcomes.merging import common_place
from estimators.outcomes.visits import pending, schedule_of
from estimators.reading import groups as grouping
from estimators.reading.groups import firsts
from estimators.reading.timing import check_timing
from estimators.reading.trial import Names, PlacedRows
from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, listing, notify
from smartsim.outcomes.schedules.visit_times import MAX_VISITS
from smartsim.text import level_key
from smartsim.tree.trials import Trials, Visit

_REPEATED_IDS = 'If ids repeat across sites, name both columns, as in id_column=["site", "id"].'
_ONE_VALUE = f"Give a person one value in all their rows, or a blank before it. {_REPEATED_IDS}"


def read_wide(
    read: Callable[..., PlacedRows],
    names: Sequence[str],
    times: Sequence[float],
    ended_early: bool,
    covariates: Sequence[str],
    grouped_by: Names | None,
) -> PlacedRows:
    """Read a file with a row for each person."""
    if len(names) != np.size(times):
        raise InputError(
            f"outcome names {len(names)} column{'s' * (len(names) > 1)} ({listing(names)}), but "
            f"there are {np.size(times) or 'no'} times. Give times, one for each column or, if the "
            "file has a row for each visit, name its time_column."
        )
    _check_once(names, covariates)
    _note_order(names)
    how = {"covariates": covariates, "grouped_by": grouped_by, "ended_early": ended_early}
    records = read(names[-1], further=names[:-1], **how)
    earlier = (Visit(name, records.columns[name].outcome()[None]) for name in names[:-1])
    visits = (*earlier, Visit(names[-1], records.trials.outcome))
    return replace(records, trials=replace(records.trials, visits=visits))


def _check_once(visits: Sequence[str], covariates: Sequence[str]) -> None:
    keys = [*map(level_key, (*visits, *covariates))]
    if twice := [name for name in visits if keys.count(level_key(name)) > 1]:
        raise InputError(
            f"The visit {twice[0]} is named twice among the visits and the covariates. Leave it "
            "out of covariates: the analysis adjusts for earlier visits by itself."
        )


def _note_order(names: Sequence[str]) -> None:
    """Names such as Y1, Y10, Y2 were probably sorted as text."""
    parts = [re.fullmatch(r"(\D*)(\d+)(\D*)", name) for name in names]
    numbers = [int(part[2]) for part in parts if part]
    if len({part and (part[1], part[3]) for part in parts}) == 1 and numbers != sorted(numbers):
        notify(
            Caution(
                f"The visits are taken in the order {listing(names, len(names))}, which is not "
                "that of their numbers. List them in outcome in the order of their times."
            )
        )


def read_long(
    read: Callable[..., PlacedRows],
    outcome: str,
    time_column: str,
    times: Sequence[float] | None,
    ended_early: bool,
    covariates: Sequence[str],
    grouped_by: Names | None,
) -> tuple[PlacedRows, tuple[float, ...]]:
    """Read a file with a row for each visit. Return a record for each person, and the times."""
    if level_key(outcome) == level_key(time_column):
        raise InputError(f"{outcome} is both the outcome and the time_column. Check the names.")
    cluster = [grouped_by] if isinstance(grouped_by, str) else list(grouped_by or ())
    records = read(
        outcome,
        further=[outcome, time_column],
        covariates=covariates,
        grouped_by=cluster,
        by_person=True,
        ended_early=ended_early,
        inspect=not cluster,
    )
    rows, person = records.trials, records.groups
    assert person is not None and rows.rows is not None
    times, visit = _visit_numbers(records, time_column, times)
    place = common_place(records, (_ONE_VALUE, _ONE_VALUE))
    values = np.full((len(times), 1, len(place)), np.nan)
    values[visit, 0, person] = records.columns[outcome].outcome()
    people = Trials(
        rows.design,
        place[None],
        values[-1],
        {name: _own_values(records, name, x[0])[None] for name, x in rows.covariates.items()},
        rows.rows[:, firsts(person)],
        visits=tuple(Visit(f"{outcome}_{t:g}", x) for t, x in zip(times, values, strict=True)),
    )
    records = replace(records, trials=people, broken=records.broken[firsts(person)])
    if not cluster:
        return replace(records, groups=None), times
    keys = [records.columns[name].take(firsts(person)) for name in cluster]
    groups = grouping.group_codes(keys)
    names = tuple(grouping.spelt(keys, row) for row in firsts(groups))
    return replace(
        records, groups=groups, group_names=names, group_column=grouping.title(keys)
    ), times


def _visit_numbers(
    records: PlacedRows, column: str, stated: Sequence[float] | None
) -> tuple[tuple[float, ...], Array]:
    rows, person, time = records.trials, records.groups, records.columns[column].times()
    assert person is not None
    if (blank := np.isnan(time)).any():
        raise InputError(f"{column} is missing in {rows.cite(0, blank)}. Fill in the visit's time.")
    times, visit = np.unique(time, return_inverse=True)
    found = listing(map("{:g}".format, times))
    if stated is not None and not np.array_equal(checks.numbers(stated, "times"), times):
        raise InputError(
            f"{column} has visits at {found}, but the times are "
            f"{listing(map('{:g}'.format, np.ravel(stated)))}. Make them agree."
        )
    if len(times) > MAX_VISITS:
        raise InputError(
            f"{column} has {len(times):,} different values ({found}), and the limit is "
            f"{MAX_VISITS} visits. Give each visit's scheduled time, and not its actual one."
        )
    key = person * len(times) + visit
    if (again := np.bincount(key)[key] > 1).any():
        row = again.argmax()
        raise InputError(
            f"{records.group_column} {records.group_names[person[row]]} has more than one row at "
            f"{column} {time[row]:g} ({rows.cite(0, key == key[row])}). Keep one row for each "
            f"visit. {_REPEATED_IDS}"
        )
    return tuple(times.tolist()), visit


def _own_values(records: PlacedRows, name: str, values: Array) -> Array:
    """Return each person's one value of a column, which some of their rows may leave blank."""
    rows, person = records.trials, records.groups
    assert person is not None
    codes = pd.factorize(values)[0]
    order = np.argsort(codes < 0, kind="stable")
    source = order[firsts(person[order])]
    if (differs := (codes >= 0) & (codes != codes[source][person])).any():
        who = person[differs][0]
        raise InputError(
            f"{name} changes between the rows of {records.group_column} {records.group_names[who]} "
            f"({rows.cite(0, person == who)}), so it is not known which value came before which "
            "randomisation. Give each value that matters a column of its own."
        )
    return values[source]


def checked(records: PlacedRows, estimator: Estimator, ended_early: bool) -> Trials:
    """Set aside the visits that follow an unknown treatment, and say what was missed."""
    people = records.trials
    design, kind = people.design, schedule_of(people)
    visits = kind.columns(people)
    _check_once([*visits], estimator.covariate_names)
    stopped = records.broken | (not ended_early)
    unplaced = {
        name: pending(design, stages)[people.place[0]] & stopped & ~np.isnan(visits[name][0])
        for name, stages in zip(visits, kind.stages_before, strict=True)
    }
    if names := [name for name, marked in unplaced.items() if marked.any()]:
        visits = {name: np.where(unplaced[name], np.nan, x) for name, x in visits.items()}
        notify(
            f"Visits after the recorded path ends count as missed: {listing(names)} in "
            f"{people.cite(0, np.any([*unplaced.values()], axis=0))}."
            + " If those paths ended early, use ended_early=True."
            * (not ended_early)
        )
    missed = np.isnan(np.concatenate([*visits.values()]))
    if empty := [name for name, gaps in zip(visits, missed, strict=True) if gaps.all()]:
        raise InputError(f"The visit {empty[0]} has no values. Leave it out, with its time.")
    if missed.any():
        counts = listing(f"{n:,} at {x}" for x, n in zip(visits, missed.sum(1), strict=True) if n)
        found = f"{missed.sum():,} of {missed.size:,} visits are missed: {counts}"
        if rare := [x for x, gaps in zip(visits, missed, strict=True) if gaps.mean() > 0.9]:
            notify(
                Caution(
                    f"Hardly anyone has a value at {listing(rare)}. Give every visit its scheduled "
                    "time, and leave out unscheduled ones."
                )
            )
        if estimator.dropout == "refuse":
            raise InputError(
                f"{found} ({people.cite(0, missed.any(axis=0))}). Choose how to treat them: "
                'dropout="complete-cases" uses at each visit those who came, and dropout="weight" '
                "lets them stand for similar people who did not."
            )
        notify(f"{found}. Those people's other visits still count.")
    stages = range(len(design.treatments))
    known = [[x for x, s in zip(visits, kind.stages_before, strict=True) if s == k] for k in stages]
    remedy = "check times and randomized_at"
    check_timing(replace(people, covariates=visits), known, records.groups, remedy)
    observed = kind.observed(design, people.place, visits)
    return replace(observed, covariates=people.covariates, rows=people.rows)
