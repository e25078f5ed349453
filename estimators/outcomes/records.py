"""From a file's rows to one record for each person or cluster, whatever the kind of outcome."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

from estimators.fitting.estimator import Estimator
from estimators.outcomes import event_files, visit_files
from estimators.outcomes.merging import common_place
from estimators.reading.timing import check_timing
from estimators.reading.trial import Names, PlacedRows
from smartsim.design.changes import option_tables, restated
from smartsim.errors import InputError, listing
from smartsim.outcomes import kind_of, refuse_misfits
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials

Tables = dict[str, dict[str, Any]]

_REMEDIES = (
    "A cluster is randomised as a whole, so its members share their treatments. If people were "
    "randomised within sites, the sites are not clusters: leave out cluster, and list the site "
    "among the covariates. If clusters are numbered afresh in each arm, name both columns.",
    "A cluster responds as a whole, so its members share what tailors its treatment. Name the "
    "column with the cluster's own response. People who respond and are re-randomised one by one "
    "within clusters are not supported.",
)


def read_outcome(
    read: Callable[..., PlacedRows],
    outcome: Names,
    stated: Design | None,
    estimator: Estimator,
    *,
    cluster: Names | None,
    time_column: str | None,
    event: str | None,
    ended_early: Any,
    family: str | None,
    exposure: Names | None,
    **options: Any,
) -> tuple[Trials, str]:
    """Return a trial's records, and a name for its outcome.

    ``read`` is :func:`read_records` with the file and the design filled in. The options take the
    place of what the design says of clusters, visits and survival.
    """
    own = stated.kind if stated else kind_of({})
    tables = _tables(own.tables(), options, clusters=cluster, visits=time_column, survival=event)
    names = _columns(outcome, several="visits" in tables and not time_column)
    exposure = [exposure] if isinstance(exposure, str) else exposure
    further = (*estimator.covariate_names, *(exposure or ()))
    how: dict[str, Any] = {"covariates": further, "grouped_by": cluster or None}
    if "survival" in tables:
        kind_of(tables, ())  # Refuse what is not supported before reading anything.
        records = event_files.read_events(read, names[0], str(event), estimator.dropout, **how)
    elif time_column:
        records, times = visit_files.read_long(
            read, names[0], time_column, tables["visits"].get("times"), ended_early, **how
        )
        tables["visits"]["times"] = times
    elif "visits" in tables:
        times = tables["visits"].get("times", ())
        records = visit_files.read_wide(read, names, times, ended_early, **how)
    else:
        records = _read_once(read, names[0], ended_early, how)

    kind = kind_of(tables, own.keys, family or (None if event else own.family.name))
    design = restated(records.trials.design, kind).labelled(records.labels)
    trials = replace(records.trials, design=design)
    tilted = estimator.probabilities == "modelled"
    check_timing(trials, estimator.covariates, records.groups, may_decide=tilted)
    if "visits" in tables:
        trials = visit_files.checked(replace(records, trials=trials), estimator, ended_early)
    if exposure:
        trials = _exposed(trials, exposure)
    if family:
        refuse_misfits(trials)
    if cluster:
        trials = _in_clusters(replace(records, trials=trials))
    return trials, _stem(names)


def _exposed(trials: Trials, names: Sequence[str]) -> Trials:
    """Give the outcome its exposure, or each visit its own."""
    columns = [trials.covariates[name] for name in names]
    if len(columns) not in (1, len(trials.visits)) or any(x.dtype == object for x in columns):
        raise InputError(
            "The exposure must be one column of numbers, or one for each visit.", option="exposure"
        )
    each = zip(trials.visits, cycle(columns))
    visits = tuple(replace(visit, exposure=column) for visit, column in each)
    return replace(trials, exposure=columns[-1], visits=visits)


def _in_clusters(rows: PlacedRows) -> Trials:
    """Give people their clusters, and their clusters' paths."""
    assert rows.groups is not None
    if clash := [x for x in rows.trials.covariates if level_key(x) == level_key(rows.group_column)]:
        raise InputError(
            f"{clash[0]} names the clusters, so it cannot also be a covariate. Leave it out."
        )
    place = common_place(rows, _REMEDIES)[rows.groups]
    return replace(rows.trials, place=place[None], cluster=rows.groups[None])


def _tables(stated: Tables, options: Mapping[str, Any], **columns: Names | None) -> Tables:
    """Return the settings of the kind of outcome, from the design, the options and the columns."""
    tables: Tables = {name: {} for name, column in columns.items() if column}
    tables |= stated
    for name, values in option_tables(tables, options).items():
        tables[name] = tables.get(name, {}) | values
    for name, keyword, remedy in (
        ("clusters", "cluster", "the column that says which cluster each person is in"),
        ("survival", "event", "the column that is 1 for an event, and 0 for a censored time"),
    ):
        if name in tables and not columns[name]:
            why = f"The design has [{name}]"
            if name not in stated:
                why = f"{next(iter(tables[name]))} is given"
            raise InputError(f"{why}, but {keyword} is not given. Give {keyword}: {remedy}.")
    return tables


def _columns(outcome: Names, several: bool) -> list[str]:
    if isinstance(outcome, str):
        return [name.strip() for name in outcome.split(",")] if several else [outcome]
    if len(outcome) != 1 and not several:
        raise InputError(
            f"outcome names {len(outcome)} columns. Name one or, if they are visits, give their "
            "times and randomized_at, and no time_column."
        )
    return list(outcome)


def _stem(names: Sequence[str]) -> str:
    """Call Y0, Y1 and Y2 just Y."""
    stems = {re.sub(r"[\W_]*\d+$", "", name) for name in names}
    return stems.pop() if len(names) > 1 and len(stems) == 1 and all(stems) else listing(names)


def _read_once(
    read: Callable[..., PlacedRows], outcome: str, ended_early: bool, how: Mapping[str, Any]
) -> PlacedRows:
    try:
        return read(outcome, ended_early=ended_early, **how)
    except InputError as error:
        if "," not in outcome or outcome not in str(error):
            raise
        raise InputError(
            f"{error} If {outcome} are visits, give times and randomized_at."
        ) from None
