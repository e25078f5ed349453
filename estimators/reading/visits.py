"""Repeated measures, from a file with a column for each visit or with a row for each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.outcomes.visits import schedule_of
from estimators.reading import row_checks, visit_times
from estimators.reading.columns import Column
from estimators.reading.data_summary import VisitRead
from estimators.reading.measured import Measured, Tables, exposures, of_kind
from estimators.reading.people import PersonRows, one_row_each, repeated_ids, several_rows_each
from estimators.reading.request import Request, check_visits_once
from estimators.reading.table import Dataset
from estimators.reading.timing import check_timing
from estimators.reading.trial import placed
from estimators.reading.visit_times import RowVisits
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify
from smartsim.outcomes.schedules.visits import Visits
from smartsim.tree.cuts import pending
from smartsim.tree.trials import Trials


def read_visits(data: Dataset, request: Request, tables: Tables, dropout: str) -> Measured:
    """Read the visits, set aside those after an unknown treatment, and say what was missed."""
    settings = tables[Visits.table]
    listed = settings.get("times")
    names: Sequence[str]
    unused: Sequence[str] = ()
    if request.time_column:
        people, chosen, values = _from_rows(data, request, listed)
        times, names, unused = chosen.times, chosen.names, chosen.unused
        visits = {f"{request.outcome[0]}_{t:g}": x for t, x in zip(times, values, strict=True)}
        check_visits_once([*visits], [*request.stage_of])
        last = Column(request.outcome[0], values[-1], people.numbers)
        exposure = _exposures_from_rows(people, request, chosen)
    else:
        names, times = request.outcome, visit_times.of_columns(request.outcome, listed)
        people = one_row_each(data, request)
        visits = {name: people.data.column(name).outcome() for name in names}
        last = people.data.column(names[-1])
        exposure = exposures(people, request, len(names))
    _check_observed(visits, names, times, bool(request.time_column))

    tables = {**tables, Visits.table: {**settings, "times": times}}
    schedule = Visits.from_table(tables[Visits.table])
    schedule.check_stages(request.stages)
    people = replace(people, randomized_at=schedule.randomized_at)
    found = placed(people, request, last, [*visits.values()][-1])
    trials = of_kind(found, request, tables)
    visits = _on_known_paths(trials, visits, found.broken, request.ended_early)
    _check_missed(trials, visits, dropout)
    batch = {name: x[None] for name, x in visits.items()}
    observed = schedule.observed(trials.design, trials.place, batch)
    _check_timing(replace(trials, covariates=batch))
    read = [
        VisitRead(name, float(time), int(np.count_nonzero(~np.isnan(x))))
        for name, time, x in zip(names, times, visits.values(), strict=True)
    ]
    account = {"time_column": request.time_column, "visits": read, "unused_visits": unused}
    each = (replace(x, exposure=own) for x, own in zip(observed.visits, exposure, strict=True))
    trials = replace(trials, outcome=observed.outcome, visits=tuple(each), exposure=exposure[-1])
    return Measured(trials, people, account)


def _from_rows(
    data: Dataset, request: Request, listed: visit_times.Times | None
) -> tuple[PersonRows, RowVisits, Array]:
    """Return the people, their rows' visits, and the outcomes (visits, people).

    A row with no outcome, such as another form's, may still give a treatment or a covariate.
    """
    people, outcome = several_rows_each(data, request), data.column(request.outcome[0])
    assert people.person is not None
    has_value = ~outcome.equals("")
    chosen = visit_times.choose_visits(data.column(str(request.time_column)), has_value, listed)
    rows = np.flatnonzero(chosen.visit >= 0)
    cell = chosen.visit[rows], people.person[rows]
    values = np.full((len(chosen.times), len(people.first_rows)), np.nan)
    if rows.size:
        others = data.take(rows).others(request.measured_columns)
        _check_one_row(people, chosen, rows, others, str(request.time_column))
        values[cell] = outcome.take(rows).outcome()
        row_checks.check_derived(values, cell, others)
    return replace(people, time=chosen.time), chosen, values


def _exposures_from_rows(
    people: PersonRows, request: Request, chosen: RowVisits
) -> list[Array | None]:
    """Return each visit's exposure (1, people), from the row that has its count."""
    (by_row,) = exposures(people, request, 1)
    if by_row is None or people.person is None:
        return [None] * len(chosen.times)
    rows = chosen.visit >= 0
    exposure = np.full((len(chosen.times), 1, len(people.first_rows)), np.nan)
    exposure[chosen.visit[rows], 0, people.person[rows]] = by_row[0, rows]
    return list(exposure)


def _check_one_row(
    people: PersonRows, chosen: RowVisits, rows: Array, others: Sequence[Column], time_column: str
) -> None:
    assert people.person is not None
    cell = people.person[rows] * len(chosen.times) + chosen.visit[rows]
    again = np.bincount(cell)[cell] > 1
    if not again.any():
        return
    same = rows[cell == cell[again.argmax()]]
    remedy = f"Keep one row for each visit. {repeated_ids()}"
    if apart := row_checks.telling_apart(cell, others):
        remedy = f"They differ in {apart.name}. {row_checks.remedies(apart)} {repeated_ids()}"
    raise InputError(
        f"{people.name(same[0])} has more than one row at {time_column} "
        f"{chosen.names[chosen.visit[same[0]]]} ({cite(people.data.rows[same])}). {remedy}"
    )


def _check_observed(
    visits: Mapping[str, Array], names: Sequence[str], times: Sequence[float], long: bool
) -> None:
    """Refuse a visit at which nobody has a value."""
    empty = [bool(np.isnan(x).all()) for x in visits.values()]
    if not any(empty):
        return
    rest = [visit_times.as_typed(time) for time, gap in zip(times, empty, strict=True) if not gap]
    without = keyword("times", rest) + ("" if long else f" and the matching {keyword('outcome')}")
    remedy = f"Leave it out, with {without}"
    if empty[0]:
        remedy = (
            "If the outcome is a change from baseline, fill in 0 there. Otherwise leave it out, "
            f"with {without}: a change or an area then starts from the next visit"
        )
    raise InputError(f"The visit {names[empty.index(True)]} has no values. {remedy}.")


def _on_known_paths(
    trials: Trials, visits: Mapping[str, Array], broken: Array, ended_early: bool
) -> dict[str, Array]:
    """Blank the visits that come after a randomisation whose treatment is not recorded."""
    stopped = broken | (not ended_early)
    unplaced = {
        name: pending(trials.design, stages)[trials.place[0]] & stopped & ~np.isnan(visits[name])
        for name, stages in zip(visits, schedule_of(trials).stages_before, strict=True)
    }
    if names := [name for name, marked in unplaced.items() if marked.any()]:
        remedy = f" If those paths ended early, use {keyword('ended_early', True)}."
        notify(
            f"Visits after the recorded path ends count as missed: {listing(names)} in "
            f"{trials.cite(0, np.any([*unplaced.values()], axis=0))}."
            f"{'' if ended_early else remedy}"
        )
    return {name: np.where(unplaced[name], np.nan, x) for name, x in visits.items()}


def _check_missed(trials: Trials, visits: Mapping[str, Array], dropout: str) -> None:
    missed: Array = np.isnan([*visits.values()])
    if not missed.any():
        return
    if rare := [name for name, gaps in zip(visits, missed, strict=True) if gaps.mean() > 0.9]:
        notify(
            Caution(
                f"Hardly anyone has a value at {listing(rare)}. Give every visit its scheduled "
                f"time, and leave out unscheduled ones with {keyword('times')}."
            )
        )
    if dropout == "refuse":
        counts = listing(f"{n:,} at {x}" for x, n in zip(visits, missed.sum(1), strict=True) if n)
        raise InputError(
            f"{missed.sum():,} of {missed.size:,} visits are missed: {counts} "
            f"({trials.cite(0, missed.sum(axis=0) > 0)}). Choose how to treat them: "
            f"{keyword('dropout', 'complete-cases')} uses at each visit those who came, and "
            f"{keyword('dropout', 'weight')} weights them by their chance of coming.",
            option="dropout",
        )


def _check_timing(trials: Trials) -> None:
    """Compare the visits, given as the covariates, between arms that they are said to precede."""
    before = dict(zip(trials.covariates, schedule_of(trials).stages_before, strict=True))
    stages = range(len(trials.design.treatments))
    known = [[name for name in before if before[name] == stage] for stage in stages]
    check_timing(trials, known, f"check {keyword('times')} and {keyword('randomized_at')}")
