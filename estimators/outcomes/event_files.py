"""Times to an event, from a file's column of times and its column of events."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimators.reading.codes import ANSWERS
from estimators.reading.columns import Column, Level
from estimators.reading.trial import Names, PlacedRows
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, listing, notify
from smartsim.tree.trials import Trials

_NO_EVENT = re.compile(r"(?<!un)cens|cnsr|alive|survived", re.IGNORECASE)


def read_events(
    read: Callable[..., PlacedRows],
    outcome: str,
    event: str,
    dropout: str,
    covariates: Sequence[str],
    grouped_by: Names | None,
) -> PlacedRows:
    """Read a file with a row for each person. A record is complete wherever its time ends."""
    if outcome.casefold() == event.casefold():
        raise InputError(f"{event} is both the outcome and the event. The outcome is the time.")
    how = {"covariates": covariates, "grouped_by": grouped_by}
    records = read(outcome, ended_early=True, further=[event], **how)
    trials, code = records.trials, _codes(records.columns[event])
    time = trials.outcome[0]
    if (negative := time < 0).any():
        raise InputError(
            f"{outcome} is negative in {trials.cite(0, negative)}. Count each time from the first "
            "randomisation, and leave unknown ones blank."
        )
    lost = np.isnan(time) | np.isnan(code)
    if (code == 0).any() and lost[code == 0].all() and not lost[code == 1].all():
        raise InputError(
            f"{outcome} is blank wherever {event} is 0 ({trials.cite(0, code == 0)}). A censored "
            "record needs the time when the person was last seen: without them the curves would "
            "be too low. Fill those in."
        )
    if records.broken.any():
        advice = (
            f"The path has a blank and then a later value in {trials.cite(0, records.broken)}. If "
            "their time ended before that decision, blank the later values too: leaving out early "
            "events would make the curves too high. Otherwise fill in the blank."
        )
        if dropout == "refuse":
            raise InputError(advice)
        notify(Caution(advice))
    if lost.any() and dropout == "refuse":
        raise InputError(
            f"{lost.sum():,} of {lost.size:,} records lack {outcome} or {event} "
            f"({trials.cite(0, lost)}). For someone who left, give the time when they "
            f"were last seen, with {event} = 0. If that is not known, "
            'dropout="complete-cases" leaves them out, and dropout="weight" lets similar people '
            "stand for them."
        )
    trials = replace(trials, outcome=np.where(lost, np.nan, time)[None], event=code[None] == 1)
    if not grouped_by:  # A cluster's path goes on without them.
        _note_late_stops(trials)
    return replace(records, trials=trials)


def _codes(column: Column) -> Array:
    """Return 1 for an event, 0 for a censored time and NaN for a blank."""
    name, levels = column.name, column.levels
    meanings = np.array([_meaning(level) for level in levels])
    code = meanings[column.codes]
    if (odd := np.isnan(code) & column.filled).any():
        raise InputError(
            f"{name} has the value {column.typed(int(odd.argmax()))} "
            f"({cite(column.rows[odd])}), but must be 1 for an event and 0 for a censored time. "
            "Recode it. Competing events are not supported."
        )
    if not (code == 1).any():
        raise InputError(f"{name} is never 1, so there are no events to compare. Check its coding.")
    if np.isnan(code).any() and not (code == 0).any():
        raise InputError(
            f"{name} is never 0, and is blank in {cite(column.rows[np.isnan(code)])}. Write 0 for "
            "a censored time, or if the event is not known."
        )
    one = levels[int(np.argmax(meanings == 1))].name
    if _NO_EVENT.search(f"{name} {one}"):
        notify(
            Caution(
                f"{name} = {one} is taken as an event. If it marks a censored time, as the words "
                "suggest, the results are wrong: give a column that is 1 for an event."
            )
        )
    elif column.labels and not _answer(one):
        notify(f"{name} = {one} is taken as the event, because its code is 1.")
    return code


def _meaning(level: Level) -> float:
    """A code of 0 is a censored time, even if it is labelled as lost to follow-up."""
    if (answer := _answer(level.name)) is not None:
        return answer
    return {"0": 0, "1": 1}.get(level.keys[0], np.nan)


def _answer(text: str) -> int | None:
    return ANSWERS.get(re.sub(r"[\W\d]", "", text.casefold()))


def _note_late_stops(trials: Trials) -> None:
    """Tell of records that stop short of a decision, yet outlast 90% of those who met it."""
    design, place, time = trials.design, trials.place[0], trials.outcome[0]
    late: dict[str, Array] = {}
    for history, below in design.choices.items():
        passed = time[(below[place] >= 0) & ~np.isnan(time)]
        long = np.quantile(passed, 0.9) if passed.size else np.inf
        here = (place == design.places.index(history)) & (time >= long)
        if here.any():
            variable = design.nodes[history].variable
            late[variable] = here | late.get(variable, False)
    if late:
        found = listing(f"{x} is blank in {trials.cite(0, rows)}" for x, rows in late.items())
        notify(
            Caution(
                f"{found}, though those people are among the longest followed. They are taken "
                "never to have reached that decision, and count for every regime that agrees so "
                "far. If they did reach it, that pulls the regimes together: fill it in, or give "
                "those who declined a tailoring level of their own."
            )
        )
