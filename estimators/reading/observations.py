"""From a file to the observations of one trial, with an account of what was read.

Each part's reader says whether the options or the design call for it. The schedule's reader then
turns rows into people with their outcomes. Covariates and the account are the same for all.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import gaps
from estimators.reading.clusters import ClustersReader, on_their_clusters_paths
from estimators.reading.data_summary import CovariateRead, DataSummary, extremes
from estimators.reading.events import EventsReader
from estimators.reading.groups import title
from estimators.reading.people import PersonRows
from estimators.reading.readers import Measured, Options, ScheduleReader
from estimators.reading.request import Names, Request, Tables
from estimators.reading.table import Data, Dataset
from estimators.reading.timing import check_timing
from estimators.reading.visits import VisitsReader
from smartsim.design.changes import option_tables
from smartsim.errors import InputError, keyword, listing, notify
from smartsim.options.keywords import among
from smartsim.options.outcome import NAMING
from smartsim.outcomes import GROUPINGS, SCHEDULES, refuse_misfits
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials

_DEFAULT = ScheduleReader()
_READERS = (EventsReader(), VisitsReader())
"""The readers of the other schedules. The first that is called for reads the file."""

_PART_READERS = (ClustersReader(), *_READERS)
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
    options: Options,
) -> Observations:
    """Read a trial as the keywords of :func:`estimators.analyze` say.

    They take the place of what the design says of clusters, visits and survival.
    """
    tables = part_tables(design, outcome, options)
    reader, family = _reader(tables), options.get("family")
    if design and _reader(design.kind.tables()) is reader:
        family = family or design.kind.family.name
    elif design:
        design = _for_another_outcome(design, reader, options)
    request = Request.of(
        options,
        outcome=_outcome_columns(outcome, tables, options),
        design=design,
        family=family,
        tables=tables,
        covariates=estimator.due_by_stage,
        dropout=estimator.dropout,
    )
    measured = reader.read(_opened(data, request, reader), request)

    trials, people = measured.trials, measured.people
    adaptive = estimator.probabilities == "modelled" or bool(trials.probabilities)
    check_timing(trials, request.covariates, may_decide=adaptive)
    if "family" in options:
        refuse_misfits(trials)
    trials = on_their_clusters_paths(trials, people, request.cluster)
    if words := among(options, NAMING):
        trials = replace(trials, design=replace(trials.design, **words))
    summary = _summary(trials, measured, request, estimator)
    return Observations(trials, _stem(request.outcome), people.without_codes(), summary)


def part_tables(design: Design | None, outcome: Names, options: Options) -> Tables:
    """Return the settings of the parts that are called for. Refuse one that lacks its column."""
    stated = design.kind.tables() if design else {}
    several = "," in outcome if isinstance(outcome, str) else len(outcome) > 1
    tables: dict[str, Any] = {}
    settings = among(options, _SETTINGS)
    for reader in _PART_READERS:
        inherited = reader.table in stated and reader.follows_design(several, options)
        if inherited or options.get(reader.option):
            tables[reader.table] = stated.get(reader.table, {})
            settings = {name: x for name, x in settings.items() if name not in reader.takes}
    for name, values in option_tables(tables, settings).items():
        tables[name] = stated.get(name, {}) | values

    for reader in _PART_READERS:
        table, option = reader.table, reader.option
        if table in tables and reader.needs and not options.get(option):
            given = [x.name for x in _SETTINGS if x.name in settings and x.key.startswith(table)]
            why = f"{keyword(given[0])} is given" if given else f"The design has [{table}]"
            raise InputError(
                f"{why}, but {keyword(option)} is not given. "
                f"Give {keyword(option)}: {reader.needs}.",
                option=option,
            )
    return tables


def _reader(tables: Tables) -> ScheduleReader:
    return next((reader for reader in _READERS if reader.table in tables), _DEFAULT)


def _for_another_outcome(design: Design, reader: ScheduleReader, options: Options) -> Design:
    """Return a design for an outcome on another schedule than its own, which it does not name."""
    if reader is _DEFAULT:
        _reader(design.kind.tables()).note_passed_over()
    if design.lower_is_better and "lower_is_better" not in options:
        notify(
            "The design says that lower is better, and that is applied to this other outcome too. "
            f"If it does not hold here, give {keyword('lower_is_better', False)}."
        )
    return replace(design, outcome_name=None, outcome_unit=None)


def _outcome_columns(outcome: Names, tables: Tables, options: Options) -> list[str]:
    several = any(x.has_several_columns(options) for x in _READERS if x.table in tables)
    if isinstance(outcome, str):
        return [name.strip() for name in outcome.split(",")] if several else [outcome]
    if len(outcome) == 0:
        raise InputError(f"{keyword('outcome')} names no column. Name one.", option="outcome")
    if len(outcome) > 1 and not several:
        raise InputError(
            f"{keyword('outcome')} names {len(outcome)} columns. Name one. "
            f"{_reader(tables).if_several(listing(outcome))}",
            option="outcome",
        )
    return list(outcome)


def _opened(data: Data, request: Request, reader: ScheduleReader) -> Dataset:
    outcome = request.outcome[0]
    try:
        return request.open(data)
    except InputError as error:
        if "," not in outcome or outcome not in str(error):
            raise
        raise InputError(f"{error} {reader.if_several(outcome)}", option="outcome") from None


def _stem(names: Sequence[str]) -> str:
    """Call Y0, Y1 and Y2 just Y."""
    stems = {re.sub(r"[\W_]*\d+$", "", name) for name in names}
    return stems.pop() if len(names) > 1 and len(stems) == 1 and all(stems) else listing(names)


def _summary(
    trials: Trials, measured: Measured, request: Request, estimator: Estimator
) -> DataSummary:
    people = measured.people
    data, treatments = people.data, trials.design.treatments
    filled, adjusted = gaps(trials, estimator), estimator.known_by(len(treatments))
    covariates = [
        CovariateRead.of(
            trials.covariates[name][0],
            name=name,
            before=treatments[min(stage, len(treatments) - 1)],
            until=people.taken_until(name, stage),
            filled=int(filled[name].sum()) if name in filled else 0,
            only_for_dropout=name not in adjusted,
        )
        for name, stage in request.stage_of.items()
    ]
    used = {*map(level_key, (*request.columns, *(column.name for column in people.ids)))}
    outcomes = [visit.outcome for visit in trials.measured]
    return DataSummary(
        source=data.source,
        rows=len(data.all_rows),
        rows_kept=people.rows_read,
        where=data.conditions,
        people=trials.place.shape[1],
        id_column=title(people.ids) or None,
        frequency=request.frequency,
        clusters=None if trials.cluster is None else trials.n,
        cluster_column=",".join(request.cluster) or None,
        outcome=[data.column(name).name for name in request.outcome],
        outcome_range=extremes(np.concatenate(outcomes)),
        outcome_name=trials.design.outcome_name,
        exposure=list(request.exposure),
        probability_columns=list(request.probability_columns),
        randomized_at=measured.randomized_at,
        not_randomized=list(request.not_randomized),
        covariates=covariates,
        missing_rows=people.numbers[~trials.complete[0]].tolist(),
        unused_columns=[name for name in data.titles if name and level_key(name) not in used],
        schedule=measured.lines,
        **measured.account,
    )
