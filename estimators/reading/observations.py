"""From a file to the observations of one trial, with an account of what was read.

The options and the design settle the schedule, whose reader turns rows into people with their
outcomes. Covariates, clusters and the account are the same for all schedules.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import gaps
from estimators.reading.clusters import on_their_clusters_paths
from estimators.reading.data_summary import CovariateRead, DataSummary, extremes
from estimators.reading.events import read_events
from estimators.reading.groups import title
from estimators.reading.measured import Measured, Tables, read_once
from estimators.reading.people import PersonRows
from estimators.reading.request import Names, Request, as_list
from estimators.reading.table import Data, Dataset
from estimators.reading.timing import check_timing
from estimators.reading.visits import read_visits
from smartsim.design.changes import option_tables
from smartsim.errors import InputError, keyword, listing, notify
from smartsim.options.keywords import among
from smartsim.options.outcome import NAMING
from smartsim.outcomes import GROUPINGS, SCHEDULES, refuse_misfits
from smartsim.outcomes.groupings.clusters import Clusters
from smartsim.outcomes.schedules.once import Once
from smartsim.outcomes.schedules.survival import Survival
from smartsim.outcomes.schedules.visits import Visits
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials

Reader = Callable[[Dataset, Request, Tables, str], Measured]

_READERS: dict[str, Reader] = {
    Survival.table: read_events,
    Visits.table: read_visits,
    Once.table: read_once,
}
"""Each schedule's reader, by the name of its table in a design file."""

_SETTINGS = [option for part in (*SCHEDULES, *GROUPINGS) for option in part.options()]


@dataclass(frozen=True)
class Observations:
    """A batch of one trial, a name for its outcome, its rows in the file, and what was read."""

    trials: Trials
    name: str
    rows: PersonRows
    summary: DataSummary


def read_observations(
    data: Data,
    outcome: Names,
    design: Design | None,
    estimator: Estimator,
    options: Mapping[str, Any],
) -> Observations:
    """Read a trial as the keywords of :func:`estimators.analyze` say.

    They take the place of what the design says of clusters, visits and survival.
    """
    tables = _tables(design, outcome, options)
    own = {field.name: options[field.name] for field in fields(Request) if field.name in options}
    own |= {"design": design, "covariates": estimator.due_by_stage}
    table = next((name for name in _READERS if name in tables), Once.table)
    if design and design.kind.schedule.table == table:
        own.setdefault("family", design.kind.family.name)
    elif design:
        own["design"] = _for_another_outcome(design, table, options)
    request = Request(outcome=_outcome_columns(outcome, tables, options), **own)
    measured = _READERS[table](_opened(data, request), request, tables, estimator.dropout)

    trials, people = measured.trials, measured.people
    adaptive = estimator.probabilities == "modelled" or bool(trials.probabilities)
    check_timing(trials, request.covariates, may_decide=adaptive)
    if "family" in options:
        refuse_misfits(trials)
    keys = [people.at_first_rows(people.data.column(name)) for name in as_list(request.cluster)]
    if keys:
        trials = on_their_clusters_paths(trials, keys)
    if words := among(options, NAMING):
        trials = replace(trials, design=replace(trials.design, **words))
    summary = _summary(replace(measured, trials=trials), request, estimator)
    return Observations(trials, _stem(request.outcome), people.without_codes(), summary)


def _for_another_outcome(design: Design, table: str, options: Mapping[str, Any]) -> Design:
    """Return a design for an outcome on another schedule than its own, which it does not name."""
    if design.kind.schedule.table == Survival.table and table == Once.table:
        notify(
            f"The design has [survival], but {keyword('event')} is not given, so this outcome is "
            "taken as measured once, with no censoring."
        )
    if design.lower_is_better and "lower_is_better" not in options:
        notify(
            "The design says that lower is better, and that is applied to this other outcome too. "
            f"If it does not hold here, give {keyword('lower_is_better', False)}."
        )
    return replace(design, outcome_name=None, outcome_unit=None)


def _tables(design: Design | None, outcome: Names, options: Mapping[str, Any]) -> Tables:
    """Return the settings of the schedule and the grouping.

    A design's schedule describes one of the trial's outcomes, so it applies only to an outcome
    that is named in the same way. Its clusters are those of every outcome.
    """
    stated = design.kind.tables() if design else {}
    several = "," in outcome if isinstance(outcome, str) else len(outcome) > 1
    named = {
        Clusters.table: options.get("cluster"),
        Visits.table: options.get("time_column"),
        Survival.table: options.get("event"),
    }
    tables: dict[str, Any] = {name: stated.get(name, {}) for name in named if named[name]}
    if Clusters.table in stated:
        tables[Clusters.table] = stated[Clusters.table]
    if Visits.table in stated and several and Survival.table not in tables:
        tables[Visits.table] = stated[Visits.table]
    settings = among(options, _SETTINGS)
    if named[Survival.table]:  # Its times of randomisation do not mean that there are visits.
        settings.pop("randomized_at", None)
    for name, values in option_tables(tables, settings).items():
        tables[name] = tables.get(name, stated.get(name, {})) | values

    for name, option, column in (
        (Clusters.table, "cluster", "the column that says which cluster each person is in"),
        (Survival.table, "event", "the column that says which times ended in the event"),
    ):
        if name in tables and not named[name]:
            given = [x.name for x in _SETTINGS if x.name in settings and x.key.startswith(name)]
            why = f"{keyword(given[0])} is given" if given else f"The design has [{name}]"
            raise InputError(
                f"{why}, but {keyword(option)} is not given. Give {keyword(option)}: {column}.",
                option=option,
            )
    return tables


def _outcome_columns(outcome: Names, tables: Tables, options: Mapping[str, Any]) -> list[str]:
    several = Visits.table in tables and not options.get("time_column")
    if isinstance(outcome, str):
        return [name.strip() for name in outcome.split(",")] if several else [outcome]
    if len(outcome) != 1 and not several:
        raise InputError(
            f"{keyword('outcome')} names {len(outcome)} columns. Name one. "
            f"{_if_several(listing(outcome), bool(options.get('event')))}",
            option="outcome",
        )
    return list(outcome)


def _opened(data: Data, request: Request) -> Dataset:
    outcome = request.outcome[0]
    try:
        return request.open(data)
    except InputError as error:
        if "," not in outcome or outcome not in str(error):
            raise
        advice = _if_several(outcome, bool(request.event))
        raise InputError(f"{error} {advice}", option="outcome") from None


def _if_several(columns: str, timed: bool) -> str:
    if timed:
        return "Late entry is not supported: give one time, counted from the first randomisation."
    return (
        f"If {columns} are visits, give {keyword('times')} and {keyword('randomized_at')}, and no "
        f"{keyword('time_column')}."
    )


def _stem(names: Sequence[str]) -> str:
    """Call Y0, Y1 and Y2 just Y."""
    stems = {re.sub(r"[\W_]*\d+$", "", name) for name in names}
    return stems.pop() if len(names) > 1 and len(stems) == 1 and all(stems) else listing(names)


def _summary(measured: Measured, request: Request, estimator: Estimator) -> DataSummary:
    trials, people = measured.trials, measured.people
    data, treatments = people.data, trials.design.treatments
    filled, adjusted = gaps(trials, estimator), estimator.known_by(len(treatments))
    covariates = []
    for name, stage in request.stage_of.items():
        stage = min(stage, len(treatments) - 1)
        until = people.randomized_at[stage] if people.changes(name) else None
        values = trials.covariates[name][0]
        covariate = CovariateRead.of(name, values, treatments[stage], until)
        count = int(filled[name].sum()) if name in filled else 0
        covariates.append(replace(covariate, filled=count, only_for_dropout=name not in adjusted))
    used = {*map(level_key, (*request.columns, *(column.name for column in people.ids)))}
    outcomes = [visit.outcome for visit in trials.visits] or [trials.outcome]
    return DataSummary(
        source=data.name if data.name != "The data" else "the data",
        rows=len(data.all_rows),
        rows_kept=people.rows_read,
        where=data.conditions,
        people=trials.place.shape[1],
        id_column=title(people.ids) or None,
        frequency=request.frequency,
        clusters=None if trials.cluster is None else trials.n,
        cluster_column=",".join(as_list(request.cluster)) or None,
        outcome=[data.column(name).name for name in request.outcome],
        outcome_range=extremes(np.concatenate(outcomes)),
        outcome_name=trials.design.outcome_name,
        exposure=as_list(request.exposure),
        probability_columns=as_list(request.probability_columns),
        randomized_at=list(people.randomized_at) or request.randomisation_times,
        not_randomized=as_list(request.not_randomized),
        covariates=covariates,
        missing_rows=people.numbers[~trials.complete[0]].tolist(),
        unused_columns=[name for name in data.titles if name and level_key(name) not in used],
        **measured.account,
    )
