"""Which visit each row of a long file belongs to, and when that visit is."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.reading.columns import Column, Level
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify, suggest
from smartsim.outcomes.schedules.visit_times import MAX_VISITS
from smartsim.text import level_key, level_number

Times = str | Sequence[float | str] | Mapping[str, float]
"""Visits as the user lists them: times, names, or names with their times, as in ``Week 8=8``."""

_UNITS = ("hour|hr", "day", "week|wk", "month|mo", "year|yr")
_NUMBER = r"(?P<number>-?\d+(?:\.\d+)?)"
_REDCAP_ARM = re.compile(r"_arm_\d+$| \(arm \d+(:.*)?\)$")
_CODE = re.compile(r"-?(9+[789]|88+)")


@dataclass(frozen=True)
class RowVisits:
    """The visits of a long file.

    Attributes
    ----------
    times, names
        The times of the visits that are analysed, in order, and what the file calls each.
    visit, time
        (rows,): each row's index into ``times`` or, if it gives none an outcome, −1; and its time,
        which may be NaN.
    unused
        The names of the other visits.
    """

    times: tuple[float, ...]
    names: tuple[str, ...]
    visit: Array
    time: Array
    unused: tuple[str, ...]


def named_times(names: Sequence[str]) -> Array:
    """Return the time that each name states, or NaN. Names in several units state none.

    A number with no unit of time, as in "Visit 2", only counts the visits.

    Examples
    --------
    >>> named_times(["Baseline", "week_8_arm_1", "12 weeks", "Visit 4"]).tolist()
    [0.0, 8.0, 12.0, nan]
    """
    stated = [_stated_time(name) for name in names]
    mixed = len({unit for _, unit in stated if unit}) > 1
    return np.array([math.nan if mixed and unit else time for time, unit in stated])


def _stated_time(name: str) -> tuple[float, str]:
    if (number := level_number(name)) is not None:
        return number, ""
    words = _REDCAP_ARM.sub("", level_key(name)).replace("_", " ")
    words = words.removesuffix(" visit").removesuffix(" follow-up").removesuffix(" followup")
    if words == "baseline":
        return 0.0, ""
    for spellings in _UNITS:
        unit = f"(?:{spellings})s?"
        for pattern in (f"{unit} ?{_NUMBER}", f"{_NUMBER}[ -]?{unit}"):
            if match := re.fullmatch(pattern, words):
                return float(match["number"]), spellings
    return math.nan, ""


def entries(times: Times) -> list[tuple[str | None, float | None]]:
    """Return each entry's name and time, of which one may be None.

    Examples
    --------
    >>> entries("Screening=-2, Baseline, 8")
    [('Screening', -2.0), ('Baseline', None), (None, 8.0)]
    """
    if isinstance(times, Mapping):
        times = [f"{name}={time}" for name, time in times.items()]
    listed = times.split(",") if isinstance(times, str) else np.ravel(np.array(times, object))
    found: list[tuple[str | None, float | None]] = []
    for entry in map(str, listed):
        name, sign, text = (part.strip() for part in entry.rpartition("="))
        time = level_number(text)
        if time is None and sign:
            raise InputError(
                f"{keyword('times')} has {entry.strip()!r}. Give {name} its time as a number, or "
                "leave it out if that visit is not to be analysed.",
                option="times",
            )
        found.append((text, None) if time is None else (name or None, time))
    return found


def choose_visits(column: Column, has_value: Array, times: Times | None) -> RowVisits:
    """Find the visits that ``times`` lists or, without it, all of them.

    ``has_value`` marks the rows with an outcome. A visit that has neither an outcome nor a time,
    such as an enrolment form, is passed over.
    """
    levels = column.levels
    valued = np.bincount(column.codes, has_value, len(levels)) > 0
    time = _own_times(levels)
    if times is None:
        chosen = ~np.isnan(time)
        _check_all_timed(column, time, valued, has_value)
        _note_codes(column, time[chosen])
    else:
        time, chosen = _listed(column, time, valued, times)
    scheduled = np.unique(time[chosen])
    visit = np.where(chosen, np.searchsorted(scheduled, time), -1)
    names = np.array([level.name or "blank" for level in levels], dtype=object)
    present = np.bincount(column.codes, minlength=len(levels)) > 0
    return RowVisits(
        tuple(scheduled.tolist()),
        tuple(" or ".join(names[visit == k]) for k in range(len(scheduled))),
        np.where(has_value, visit[column.codes], -1),
        time[column.codes],
        tuple(names[present & ~chosen]),
    )


def _own_times(levels: Sequence[Level]) -> Array:
    """Return the time that the file gives each level, by its name or its code, or NaN."""
    by_name = named_times(["" if level.missing else level.name for level in levels])
    by_code = named_times(["" if level.missing else level.code for level in levels])
    named = ~np.isnan(by_name)
    if (by_name[named] == by_code[named]).all():
        return by_code
    # Value labels contradict the codes. They are believed if the codes only count the visits.
    counting = (np.diff(by_code[~np.isnan(by_code)]) == 1).all()
    return by_name if counting else np.full(len(levels), np.nan)


def _check_all_timed(column: Column, time: Array, valued: Array, has_value: Array) -> None:
    if (blank := has_value & ~column.filled).any():
        raise InputError(
            f"{column.name} is missing in {cite(column.rows[blank])}. Fill in the visit's time, or "
            f"choose the visits with {keyword('times')}.",
            option="time_column",
        )
    names = [level.name for level in column.known_levels]
    if len(names) > MAX_VISITS and not 0 < len(np.unique(time[~np.isnan(time)])) <= MAX_VISITS:
        raise InputError(
            f"{column.name} has {len(names):,} different values ({listing(names, 4)}), and the "
            f"limit is {MAX_VISITS} visits. Give each visit's scheduled time, and not its actual "
            "one or its date.",
            option="time_column",
        )
    if (untimed := valued & np.isnan(time)).any():
        raise _untimed(column, time, valued, untimed)


def _untimed(column: Column, time: Array, valued: Array, untimed: Array) -> InputError:
    """Ask for the times, with a list to paste."""
    levels = column.levels
    order = dict.fromkeys(column.codes.tolist()) if np.isnan(time).all() else np.argsort(time)
    draft = [
        f"{levels[k].name}={'?' if np.isnan(time[k]) else format(time[k], 'g')}"
        for k in order
        if valued[k] and not levels[k].missing
    ]
    return InputError(
        f"{column.name} does not settle the time of "
        f"{listing(repr(levels[k].name) for k in np.flatnonzero(untimed))}. Put a time for each ?, "
        f"or leave that visit out: {keyword('times', draft[:MAX_VISITS])}.",
        option="times",
    )


def _listed(column: Column, own: Array, valued: Array, times: Times) -> tuple[Array, Array]:
    """Return each level's time, and whether it is listed. The user's times replace the file's."""
    levels, time = column.levels, own.copy()
    chosen = np.zeros(len(levels), dtype=bool)
    untimed = valued & np.isnan(own) & [not level.missing for level in levels]
    names = [level.name for level in column.known_levels]
    for name, given in entries(times):
        if name is None:
            found = np.isclose(own, float(given or 0), rtol=1e-9, atol=0)
            if not found.any() and untimed.any():
                raise _untimed(column, own, valued, untimed)
            if not found.any():
                raise InputError(
                    f"{column.name} has visits at {listing(names, 12)}, but none at {given:g}. "
                    f"Choose among them with {keyword('times')}, or give each its time, as in "
                    f"{names[0]}=0.",
                    option="times",
                )
        else:
            found = np.array([level_key(name) == level_key(level.name) for level in levels])
            if not found.any():
                found = np.array([level_key(name) in level.keys for level in levels])
            if not found.any():
                raise InputError(
                    f"{column.name} has no visit {name!r}. {suggest(name, names)}", option="times"
                )
            if given is None and np.isnan(own[found]).any():
                raise _untimed(column, own, valued, found)
        if (chosen & found).any():
            twice = levels[int(found.argmax())].name
            raise InputError(f"{keyword('times')} lists {twice} twice.", option="times")
        chosen |= found
        if given is not None:
            time[found] = given
    if (chosen & ~np.isnan(own) & ~np.isclose(time, own)).any():
        time[~chosen] = np.nan  # The file's other times may be in another unit.
    return time, chosen


def _note_codes(column: Column, times: Array) -> None:
    """Caution against a time such as 99 that is farther from the others than they all span."""
    codes = [time for time in np.unique(times) if _CODE.fullmatch(f"{time:g}")]
    rest = np.setdiff1d(times, codes)
    if len(rest) < 2:
        return
    if far := [code for code in codes if np.abs(rest - code).min() > np.ptp(rest)]:
        others = [as_typed(time) for time in np.setdiff1d(times, far)]
        notify(
            Caution(
                f"{column.name} = {listing(map('{:g}'.format, far))} is taken as a time, far from "
                "the other visits. If it is a code, as for the end of treatment, leave it out with "
                f"{keyword('times', others)}."
            )
        )


def as_typed(time: float) -> float:
    return int(time) if float(time).is_integer() else float(time)


def of_columns(columns: Sequence[str], times: Times | None) -> tuple[float, ...]:
    """Return the time of each visit's column."""
    listed = [] if times is None else entries(times)
    if len(columns) != len(listed):
        raise InputError(
            f"{keyword('outcome')} names {len(columns)} column{'' if len(columns) == 1 else 's'} "
            f"({listing(columns)}), but there are {len(listed) or 'no'} times. Give "
            f"{keyword('times')}, one for each column or, if the file has a row for each visit, "
            f"name its {keyword('time_column')}.",
            option="times",
        )
    found = []
    for column, (name, time) in zip(columns, listed, strict=True):
        if time is None or (name is not None and level_key(name) != level_key(column)):
            raise InputError(
                f"{keyword('times')} has {name!r} in the place of the column {column}. Give a "
                f"number for each column of {keyword('outcome')}, in the same order.",
                option="times",
            )
        found.append(time)
    _note_order(columns)
    return tuple(found)


def _note_order(names: Sequence[str]) -> None:
    """Caution against visits' columns in the order of text, as in Y1, Y10, Y2."""
    series: dict[tuple[str, ...], list[float]] = {}
    for name in names:
        if part := re.fullmatch(r"(.*?)(\d+(?:\.\d+)?)(\D*)", level_key(name)):
            series.setdefault((part[1], part[3]), []).append(float(part[2]))
    stated = [time for time in named_times(names).tolist() if not math.isnan(time)]
    if any(numbers != sorted(numbers) for numbers in (stated, *series.values())):
        notify(
            Caution(
                f"The visits are taken in the order {listing(names, len(names))}, which is not "
                f"that of their numbers. List them in {keyword('outcome')} in the order of their "
                "times."
            )
        )
