"""Placing each person in the design's tree."""

from collections.abc import Mapping

import numpy as np

from estimators.reading.columns import Column, Level
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.forks import History, Node, describe

_MISSING, _UNKNOWN = -1, -2


def place_people(design: Design, columns: Mapping[str, Column]) -> Array:
    """Return where in ``design.places`` each record ends, with a notice of any filler."""
    count = len(columns[design.root.variable].rows)
    place = np.empty(count, dtype=np.intp)
    unknown: dict[str, list[tuple[History, Array]]] = {}
    waiting: dict[History, Array] = {(): np.arange(count)}
    for history, node in design.nodes.items():
        people, column = waiting.pop(history), columns[node.variable]
        taken = _branches(node, column)[column.codes[people]]
        place[people[taken == _MISSING]] = design.place_number[history]
        if (strange := people[taken == _UNKNOWN]).size:
            unknown.setdefault(node.variable, []).append((history, strange))
        for number, after in enumerate(design.children(history)):
            theirs = people.compress(taken == number)  # Several times quicker than indexing.
            if after in design.nodes:
                waiting[after] = theirs
            else:
                place[theirs] = design.place_number[after]
    for variable, found in unknown.items():
        raise _unknown_levels(design, columns[variable], found)
    _check_started(columns[design.root.variable], place == design.place_number[()])
    _note_filler(design, columns, place)
    _note_absent(design, columns, place)
    return place


def level_labels(design: Design, columns: Mapping[str, Column]) -> dict[str, dict[str, str]]:
    """Return the value labels of the levels that the design spells by their codes."""
    labels: dict[str, dict[str, str]] = {}
    for node in design.nodes.values():
        names = columns[node.variable].names
        for level in node.levels:
            key = level_key(level)
            if key in names and key not in map(level_key, names.values()):
                labels.setdefault(node.variable, {})[level] = names[key]
    return labels


def _branches(node: Node, column: Column) -> Array:
    """Return the branch for each of a column's levels. Even NA is a level if the design has it."""
    options = {level_key(level): i for i, level in enumerate(node.levels)}
    names = {level_key(level.name) for level in column.levels} if column.labels else set()

    def branch(level: Level) -> int:
        by_name = options.get(level_key(level.name))
        by_code = next((options[key] for key in level.keys if key in options), None)
        if by_name is not None and by_code != by_name and options.keys() - names:
            raise InputError(
                f"In {column.name}, the code {level.code} has the label {level.name!r}, and the "
                "design has both as levels. Remove the value labels, or use them all in the design."
            )
        found = by_code if by_name is None else by_name
        return found if found is not None else _MISSING if level.missing else _UNKNOWN

    return np.array([branch(level) for level in column.levels])


def _unknown_levels(
    design: Design, column: Column, found: list[tuple[History, Array]]
) -> InputError:
    people = np.sort(np.concatenate([people for _, people in found]))
    history, first = found[0]
    levels = listing(map(repr, design.nodes[history].levels))
    remedy = "Correct the data or the design; a missing value is a blank."
    if history and design.nodes[history].randomised:
        term = f"{column.name}={column.seen(people)[0].name}"
        remedy += f" If it means not randomised, give {keyword('not_randomized', term)}."
    whose = f"After {describe(history)}, as in row {column.rows[first[0]]}, its"
    return InputError(
        f"{column.name} has {listing(repr(level.name) for level in column.seen(people))} in "
        f"{cite(column.rows[people])}, which the design does not offer there. "
        f"{whose if history else 'Its'} levels are {levels}. {remedy}"
    )


def _check_started(column: Column, unplaced: Array) -> None:
    if unplaced.any():
        raise InputError(
            f"{column.name} is missing in {cite(column.rows[unplaced])}. Every row must be a "
            "randomised participant: fill it in, remove notes and totals, or leave out people who "
            f"were never randomised with {keyword('where', column.name + '!=')}."
        )


def _note_filler(design: Design, columns: Mapping[str, Column], place: Array) -> None:
    for variable in design.treatments:
        skips = np.zeros(len(design.places), dtype=bool)
        skips[: len(design.paths)] = [variable not in dict(path.history) for path in design.paths]
        column = columns[variable]
        if skips.any() and (people := np.flatnonzero(skips[place] & column.filled)).size:
            paths = [design.in_words(design.places[i]) for i in np.unique(place[people])]
            notify(
                f"{column.name} is ignored as filler for {len(people):,} who were not randomised "
                f"to it: it holds {listing(level.name for level in column.seen(people))} after "
                f"{listing((f'({path})' for path in paths), 4)}. If they were randomised, give a "
                "design that says so."
            )


def _blank_at(design: Design, place: Array) -> Array:
    """Return the variable at whose blank each record stops, or "" if its path is whole."""
    variables = [node.variable for node in design.nodes.values()]
    return np.array([""] * len(design.paths) + variables)[place]


def _note_absent(design: Design, columns: Mapping[str, Column], place: Array) -> None:
    """Tell of records that stop at a code whose label says that it is missing."""
    for variable in design.variables:
        column = columns[variable]
        if not column.labels:
            continue
        stopped = _blank_at(design, place) == variable
        for code in np.unique(column.codes[stopped]):
            if (key := column.levels[code].code) in column.labels:
                notify(
                    f"{column.name} is taken as missing where it is {key} = {column.labels[key]!r} "
                    f"({cite(column.rows[stopped & (column.codes == code)])}). "
                    "If that is a level of its own, give a design file."
                )


def broken_records(design: Design, columns: Mapping[str, Column], place: Array) -> Array:
    """Mark the records that stop at a blank and yet have later values.

    A code that is none of a later fork's levels is filler, and no value.
    """
    broken = np.zeros(len(place), dtype=bool)
    stopped = np.flatnonzero(place >= len(design.paths))
    for end in np.unique(place[stopped]):
        history, people = design.places[end], stopped[place[stopped] == end]
        for at, node in design.nodes.items():
            if at[: len(history)] == history:
                column = columns[node.variable]
                broken[people] |= _branches(node, column)[column.codes[people]] >= 0
    return broken


def note_gaps(
    design: Design, columns: Mapping[str, Column], place: Array, marked: Array, what: str, tip: str
) -> None:
    """Tell of marked records that stop at a blank, though they have ``what`` comes after it.

    It is a caution if there is a ``tip`` on how to keep them.
    """
    if not marked.any():
        return
    blank = _blank_at(design, place[marked])
    for variable in dict.fromkeys(blank.tolist()):
        column = columns[variable]
        forks = [node for node in design.nodes.values() if node.variable == variable]
        offers_none = any("None" in node.levels for node in forks)
        message = (
            f"{column.name} is missing in {cite(column.rows[marked][blank == variable])}, "
            f"though {what} is there, so these records count as incomplete.{tip}"
        )
        if offers_none and not any(level.name == "None" for level in column.levels):
            message += " pandas reads the level None as missing, unless keep_default_na=False."
        notify(Caution(message) if tip else message)
