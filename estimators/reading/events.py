"""Times to an event, from a column of times and a column that says how each ended."""

import re
from dataclasses import dataclass, replace

import numpy as np

from estimators.reading.codes import ANSWERS
from estimators.reading.columns import Column, Level
from estimators.reading.data_summary import ScheduleLines
from estimators.reading.filters import Term
from estimators.reading.people import PersonRows, one_row_each
from estimators.reading.readers import Measured, ScheduleReader, exposures
from estimators.reading.request import Request
from estimators.reading.table import Dataset
from estimators.reading.trial import placed
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify
from smartsim.outcomes import kind_of
from smartsim.outcomes.schedules.survival import Survival
from smartsim.tree.trials import Trials

TIED = np.sqrt(np.finfo(float).eps)
"""Times closer than this, relative to the mean time, differ only by round-off."""

SINGLE_PRECISION = float(np.finfo(np.float32).eps)

_NO_EVENT = re.compile(r"(?<!un)cens|cnsr|alive|survived", re.IGNORECASE)


def without_round_off(time: Array, horizon: float) -> Array:
    """Tie the times that differ by round-off, from each other or from the horizon.

    Each run of such times takes its smallest, as in the R package survival (``aeqSurv``). The
    horizon is matched in single precision, in which Stata and others store times.

    Examples
    --------
    >>> without_round_off(np.array([0.3, 0.1 + 0.2, 1.2000000000000455, np.nan]), 1.2).tolist()
    [0.3, 0.3, 1.2, nan]
    """
    time = np.where(np.isclose(time, horizon, rtol=SINGLE_PRECISION, atol=0), horizon, time)
    known = ~np.isnan(time)
    distinct, index = np.unique(time[known], return_inverse=True)
    if distinct.size:
        starts_run = np.diff(distinct, prepend=-np.inf) > TIED * distinct.mean()
        time[known] = distinct[starts_run][np.cumsum(starts_run) - 1][index]
    return time


@dataclass(frozen=True)
class EventCode:
    """One value of the column of events, whether it is the event, and how many have it."""

    value: str
    event: bool
    count: int


class EventsReader(ScheduleReader):
    table = Survival.table
    option = "event"
    needs = "the column that says which times ended in the event"
    takes = ("randomized_at",)

    def read(self, data: Dataset, request: Request) -> Measured:
        """Read a file with a row for each person. A record is complete wherever its time ends."""
        kind_of(request.tables, (), request.family)  # Refuse what is not supported before reading.
        term, people = request.event_term, one_row_each(data, request)
        assert term is not None
        column, event = people.columns([request.outcome[0], term.column])
        may_end_early = replace(request, ended_early=True)
        trials, broken = placed(people, may_end_early, column, column.outcome())
        status, codes = _statuses(event, term)
        _check_broken(trials, broken, request.dropout)
        _check_times(trials, status, (column.name, event.name), request.dropout)
        time = np.where(np.isnan(status), np.nan, trials.outcome[0])
        (exposure,) = exposures(people, request, 1)
        trials = replace(
            trials,
            outcome=without_round_off(time, request.tables[self.table]["horizon"])[None],
            event=status[None] == 1,
            exposure=exposure,
            randomized_at=_randomisation_times(people, request),
        )
        if trials.cluster is None:  # A cluster's path goes on without its members.
            _note_late_stops(trials)
        lines = [
            ("Events", _counted(event.name, [code for code in codes if code.event])),
            ("Censored", _counted(event.name, [code for code in codes if not code.event])),
        ]
        account = {"event_column": event.name, "events": codes}
        times = request.randomisation_times
        return Measured(trials, people, ScheduleLines("a time", lines), times, account)

    def if_several(self, columns: str) -> str:
        return "Late entry is not supported: give one time, counted from the first randomisation."

    def note_passed_over(self) -> None:
        notify(
            f"The design has [survival], but {keyword('event')} is not given, so this outcome is "
            "taken as measured once, with no censoring."
        )


def _counted(column: str, codes: list[EventCode]) -> str:
    if not codes:
        return "none"
    each = codes[0].value
    if len(codes) > 1:
        each = listing((f"{code.value} (n = {code.count:,})" for code in codes), 20)
    return f"{sum(code.count for code in codes):,}, where {column} is {each}"


def _randomisation_times(people: PersonRows, request: Request) -> tuple[Array, ...]:
    """Return for each stage when each person (1, people) met its decision, if that is given."""
    given = request.randomisation_times
    if not given:
        return ()
    if len(given) != len(request.stages):
        raise InputError(
            f"{keyword('randomized_at')} needs a time, or a column of times, for each of "
            f"{listing(request.stages)}, and has {len(given)}.",
            option="randomized_at",
        )
    n = len(people.data)
    times = np.array([people.amounts(x) if isinstance(x, str) else np.full(n, x) for x in given])
    if (early := (np.diff(times, axis=0) < 0).any(axis=0)).any():
        raise InputError(
            f"{keyword('randomized_at')} has a later stage before an earlier one in "
            f"{cite(people.numbers[early])}. Count every time from the first randomisation.",
            option="randomized_at",
        )
    if (late := times[0] > 0).any():
        raise InputError(
            f"The first randomisation is after time 0 in {cite(people.numbers[late])}. Late entry "
            "is not supported: count every time from the first randomisation.",
            option="randomized_at",
        )
    return tuple(times[:, None])


def _statuses(column: Column, term: Term) -> tuple[Array, list[EventCode]]:
    """Return 1 for an event, 0 for a censored time and NaN for a blank; and what each code was."""
    status = _as_named(column, term) if term.value else _as_coded(column)
    if (blank := np.isnan(status)).any() and not (status == 0).any():
        raise InputError(
            f"{column.name} is never {'anything else' if term.value else 0}, and is blank in "
            f"{cite(column.rows[blank])}. Write a code, such as 0, for a censored time, or if the "
            "event is not known.",
            option="event",
        )
    codes = [
        EventCode(_spelt(level), bool(status[rows][0]), int(rows.sum()))
        for k, level in enumerate(column.levels)
        if (rows := (column.codes == k) & ~blank).any()
    ]
    censored = [code.value for code in codes if not code.event]
    event = column.levels[column.codes[np.argmax(status == 1)]]
    # Where the event is 0, as in ADaM's CNSR, the other codes are reasons for censoring.
    if len(censored) > 1 and event.code != "0":
        notify(
            f"{column.name} = {listing(censored)} are all taken as censored times. Competing "
            "events are not supported: if one is such an event, the curves overstate the risk."
        )
    return status, sorted(codes, key=lambda code: not code.event)


def _spelt(level: Level) -> str:
    return f"{level.code} ({level.name})" if level.labelled else level.name


def _as_named(column: Column, term: Term) -> Array:
    """A code that is labelled as lost to follow-up is a censored time, and not a blank."""
    return np.where(column.equals(""), np.nan, term.rows(column, "event"))


def _as_coded(column: Column) -> Array:
    name, levels = column.name, column.levels
    meanings = np.array([_meaning(level) for level in levels])
    status = meanings[column.codes]
    if (odd := np.isnan(status) & column.filled).any():
        value = column.typed(int(odd.argmax()))
        raise InputError(
            f"{name} has the value {value} ({cite(column.rows[odd])}), and is not just 1 for an "
            f"event and 0 for a censored time. Say which of its values "
            f"({listing(x.name for x in column.known_levels)}) is the event, as in "
            f"{keyword('event', f'{name}=VALUE')}; any other is then a censored time. Competing "
            "events are not supported.",
            option="event",
        )
    if not (status == 1).any():
        raise InputError(
            f"{name} is never 1, so there are no events to compare. Say which value is the event, "
            f"as in {keyword('event', f'{name}=0')}.",
            option="event",
        )
    one = levels[int(np.argmax(meanings == 1))].name
    if _NO_EVENT.search(f"{name} {one}") and (status == 0).any():
        other = levels[int(np.argmax(meanings == 0))].name
        notify(
            Caution(
                f"{name} = {one} is taken as an event. If it marks a censored time, as the words "
                f"suggest, the results are wrong: give {keyword('event', f'{name}={other}')}."
            )
        )
    return status


def _meaning(level: Level) -> float:
    """A code of 0 is a censored time, even if it is labelled as lost to follow-up."""
    answer = ANSWERS.get(re.sub(r"[\W\d]", "", level.name.casefold()))
    return {"0": 0, "1": 1}.get(level.code, np.nan) if answer is None else answer


def _check_times(trials: Trials, status: Array, names: tuple[str, str], dropout: str) -> None:
    """Refuse negative times, and missing ones that would bias the curves or are not allowed for."""
    time, (outcome, event) = trials.outcome[0], names
    if (negative := time < 0).any():
        raise InputError(
            f"{outcome} is negative in {trials.cite(0, negative)}. Count each time from the first "
            "randomisation, and leave unknown ones blank."
        )
    lost, censored = np.isnan(time) | np.isnan(status), status == 0
    if censored.any() and lost[censored].all() and not lost[status == 1].all():
        raise InputError(
            f"{outcome} is blank wherever {event} marks a censored time "
            f"({trials.cite(0, censored)}). A censored record needs the time when the person was "
            "last seen: without them the curves would be too low. Fill those in."
        )
    if lost.any() and dropout == "refuse":
        raise InputError(
            f"{lost.sum():,} of {lost.size:,} records lack {outcome} or {event} "
            f"({trials.cite(0, lost)}). For someone who left, give the time when they were last "
            f"seen, as a censored time. If that is not known, "
            f"{keyword('dropout', 'complete-cases')} leaves them out, and "
            f"{keyword('dropout', 'weight')} weights similar people in their place.",
            option="dropout",
        )


def _check_broken(trials: Trials, broken: Array, dropout: str) -> None:
    """A path with a gap cannot be used, but leaving out early events would be biased."""
    if broken.any():
        advice = (
            f"The path has a blank and then a later value in {trials.cite(0, broken)}. If "
            "their time ended before that decision, blank the later values too: leaving out early "
            "events would make the curves too high. Otherwise fill in the blank."
        )
        if dropout == "refuse":
            raise InputError(advice)
        notify(Caution(advice))


def _note_late_stops(trials: Trials) -> None:
    """Tell of records that stop short of a decision, yet outlast 90% of those who met it."""
    design, place, time = trials.design, trials.place[0], trials.outcome[0]
    late: dict[str, Array] = {}
    for history, below in design.choices.items():
        passed = time[(below[place] >= 0) & ~np.isnan(time)]
        long = np.quantile(passed, 0.9) if passed.size else np.inf
        here = (place == design.place_number[history]) & (time >= long)
        if here.any():
            variable = design.nodes[history].variable
            late[variable] = here | late.get(variable, False)
    if late:
        found = listing(f"{x} is blank in {trials.cite(0, rows)}" for x, rows in late.items())
        notify(
            Caution(
                f"{found}, so those people are taken never to have reached that decision, though "
                "they are among the longest followed. If they did reach it, that pulls the regimes "
                "together: fill it in, or give those who declined a tailoring level of their own."
            )
        )
