"""Repeated measures, from a file with a column for each visit or with a row for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.outcomes.visits import schedule_of
from estimators.reading import row_checks, visit_times
from estimators.reading.columns import Column
from estimators.reading.data_summary import ScheduleLines
from estimators.reading.people import PersonRows, VisitRows, one_row_each, repeated_ids, whose_rows
from estimators.reading.readers import Measured, Options, ScheduleReader, exposures
from estimators.reading.request import Request, check_visits_once
from estimators.reading.table import Dataset
from estimators.reading.timing import check_timing
from estimators.reading.trial import placed
from estimators.reading.visit_times import RowVisits
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify
from smartsim.outcomes.schedules.visits import Visits
from smartsim.tree.cuts import pending
from smartsim.tree.trials import Trials, Visit


@dataclass(frozen=True)
class VisitRead:
    """A visit's column or its name in the file, its time, and how many have a value."""

    name: str
    time: float
    observed: int

    def __str__(self) -> str:
        when = "" if self.name == f"{self.time:g}" else f" at time {self.time:g}"
        return f"{self.name}{when} (n = {self.observed:,})"


class VisitsReader(ScheduleReader):
    table = Visits.table
    option = "time_column"

    def follows_design(self, several_columns: bool, options: Options) -> bool:
        """A design's visits describe one of the trial's outcomes: one with a column for each."""
        return several_columns and not options.get("event")

    def has_several_columns(self, options: Options) -> bool:
        return not options.get(self.option)

    def read(self, data: Dataset, request: Request) -> Measured:
        """Read the visits, set aside those after an unknown treatment, and say what was missed."""
        settings = request.tables[self.table]
        names: Sequence[str]
        people: PersonRows
        unused: Sequence[str] = ()
        if request.time_column:
            people, chosen, values, exposure = _from_rows(data, request, settings)
            times, names, unused = chosen.times, chosen.names, chosen.unused
            last = Column(request.outcome[0], [*values.values()][-1], people.numbers)
        else:
            names = request.outcome
            times = visit_times.of_columns(names, settings.get("times"))
            people = one_row_each(data, request)
            values = {name: people.data.column(name).outcome() for name in names}
            exposure = exposures(people, request, len(names))
            last = people.data.column(names[-1])
        _check_observed(values, names, times, bool(request.time_column))

        settings = {**settings, "times": times}
        schedule = Visits.from_table(settings)
        schedule.check_stages(request.stages)
        request = replace(request, tables={**request.tables, self.table: settings})
        trials, broken = placed(people, request, last, [*values.values()][-1])
        values = _on_known_paths(trials, values, broken, request.ended_early)
        _check_missed(trials, values, request.dropout)
        batch = {name: x[None] for name, x in values.items()}
        _check_timing(replace(trials, covariates=batch))
        visits = tuple(map(Visit, batch, batch.values(), exposure))
        trials = replace(trials, outcome=visits[-1].outcome, exposure=exposure[-1], visits=visits)

        read = [
            VisitRead(name, float(time), int(np.count_nonzero(~np.isnan(x))))
            for name, time, x in zip(names, times, values.values(), strict=True)
        ]
        account = {"time_column": request.time_column, "visits": read, "unused_visits": unused}
        lines = _lines(read, request.time_column, unused)
        return Measured(trials, people, lines, list(schedule.randomized_at), account)


def _lines(read: list[VisitRead], time_column: str | None, unused: Sequence[str]) -> ScheduleLines:
    line = listing(read, len(read))
    if time_column:
        line = f"{time_column}: {line}"
    if unused:
        line = f"{line}. Not used: {listing(unused)}"
    return ScheduleLines("at each visit", [("Visits", line)], "No last visit")


def _from_rows(
    data: Dataset, request: Request, settings: Options
) -> tuple[VisitRows, RowVisits, dict[str, Array], list[Array | None]]:
    """Return the people, their rows' visits, and each visit's outcomes and exposure.

    A row with no outcome, such as another form's, may still give a treatment or a covariate.
    """
    ids, person = whose_rows(data, request)
    name, time_column = request.outcome[0], str(request.time_column)
    outcome = data.column(name)
    has_value = ~outcome.equals("")
    chosen = visit_times.choose_visits(data.column(time_column), has_value, settings.get("times"))
    people = VisitRows(data, ids, person, chosen.time, settings.get("randomized_at", ()))
    rows = np.flatnonzero(chosen.visit >= 0)
    cell = chosen.visit[rows], person[rows]
    by_visit = np.full((len(chosen.times), len(people.first_rows)), np.nan)
    if rows.size:
        others = data.take(rows).others(request.measured_columns)
        _check_one_row(people, chosen, rows, others, time_column)
        by_visit[cell] = outcome.take(rows).outcome()
        row_checks.check_derived(by_visit, cell, others)
    values = {f"{name}_{time:g}": x for time, x in zip(chosen.times, by_visit, strict=True)}
    check_visits_once([*values], [*request.stage_of])

    (by_row,) = exposures(people, request, 1)
    if by_row is None:
        return people, chosen, values, [None] * len(values)
    exposure = np.full(by_visit.shape, np.nan)
    exposure[cell] = by_row[0, rows]  # From the row that has the visit's count.
    return people, chosen, values, list(exposure[:, None])


def _check_one_row(
    people: VisitRows, chosen: RowVisits, rows: Array, others: Sequence[Column], time_column: str
) -> None:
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
