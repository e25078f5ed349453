"""Placing each person in the design's tree."""

from collections.abc import Mapping

import numpy as np

from estimators.reading.columns import Column, Level
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify
from smartsim.text import level_key
from smartsim.tree.design import Design, History, Node, describe

_MISSING, _UNKNOWN = -1, -2


def place_people(design: Design, columns: Mapping[str, Column]) -> Array:
    """Return where in ``design.places`` each record ends, with a notice of any filler."""
    count = len(columns[design.root.variable].rows)
    index = {history: i for i, history in enumerate(design.places)}
    place = np.empty(count, dtype=np.intp)
    unknown: dict[str, list[tuple[History, Array]]] = {}
    waiting = {design.places[len(design.paths)]: np.arange(count)}
    for history, node in design.nodes.items():
        people, column = waiting.pop(history), columns[node.variable]
        taken = _branches(node, column)[column.codes[people]]
        place[people[taken == _MISSING]] = index[history]
        if (strange := people[taken == _UNKNOWN]).size:
            unknown.setdefault(node.variable, []).append((history, strange))
        for number, branch in enumerate(node.branches):
            after = (*history, (node.variable, branch.level))
            theirs = people.compress(taken == number)  # Several times quicker than indexing.
            if branch.then:
                waiting[after] = theirs
            else:
                place[theirs] = index[after]
    for variable, found in unknown.items():
        raise _unknown_levels(design, columns[variable], found)
    _check_started(columns[design.root.variable], place == index[()])
    _note_filler(design, columns, place)
    _note_absent(design, columns, place)
    return place


def level_labels(design: Design, columns: Mapping[str, Column]) -> dict[str, dict[str, str]]:
    """Return the value labels of the levels that the design spells by their codes."""
    labels: dict[str, dict[str, str]] = {}
    for node in design.nodes.values():
        for branch in node.branches:
            label = columns[node.variable].names.get(level_key(branch.level))
            names = map(level_key, columns[node.variable].names.values())
            if label and level_key(branch.level) not in names:
                labels.setdefault(node.variable, {})[branch.level] = label
    return labels


def _branches(node: Node, column: Column) -> Array:
    """Return the branch for each of a column's levels. Even NA is a level if the design has it."""
    options = {level_key(branch.level): i for i, branch in enumerate(node.branches)}

    def match(keys: tuple[str, ...]) -> int | None:
        return next((options[key] for key in keys if key in options), None)

    def branch(level: Level) -> int:
        by_name, by_code = match((level_key(level.name),)), match(level.keys)
        if by_name is not None and by_code != by_name and options.keys() - names:
            raise InputError(
                f"In {column.name}, the code {level.keys[0]} has the label {level.name!r}, and the "
                "design has both as levels. Remove the value labels, or use them all in the design."
            )
        found = by_code if by_name is None else by_name
        return found if found is not None else _MISSING if level.missing else _UNKNOWN

    names = {level_key(level.name) for level in column.levels} if column.labels else set()
    return np.array([branch(level) for level in column.levels])


def _unknown_levels(
    design: Design, column: Column, found: list[tuple[History, Array]]
) -> InputError:
    people = np.sort(np.concatenate([people for _, people in found]))
    history, first = found[0]
    levels = listing(repr(branch.level) for branch in design.nodes[history].branches)
    remedy = "Correct the data or the design; a missing value is a blank."
    if history and design.nodes[history].randomised:
        term = f"{column.name}={column.seen(people)[0].name}"
        remedy += f" If it means not randomised, give {keyword('not_randomized', term)}."
    return InputError(
        f"{column.name} has {listing(repr(level.name) for level in column.seen(people))} in "
        f"{cite(column.rows[people])}, which the design does not offer there. "
        + (
            f"After {describe(history)}, as in row {column.rows[first[0]]}, its"
            if history
            else "Its"
        )
        + f" levels are {levels}. {remedy}"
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


def _note_absent(design: Design, columns: Mapping[str, Column], place: Array) -> None:
    """Tell of records that stop at a code whose label says that it is missing."""
    stops = np.array([""] * len(design.paths) + [n.variable for n in design.nodes.values()])
    for variable in design.variables:
        if (column := columns[variable]).labels:
            for code in np.unique(column.codes[stopped := (stops == variable)[place]]):
                if (key := column.levels[code].keys[0]) in column.labels:
                    notify(
                        f"{column.name} is taken as missing where it is {key} = "
                        f"{column.labels[key]!r} "
                        f"({cite(column.rows[stopped & (column.codes == code)])}). "
                        "If that is a level of its own, give a design file."
                    )


def broken_records(design: Design, columns: Mapping[str, Column], place: Array) -> Array:
    """Mark the records that stop at a blank and yet have later values, and tell of them.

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
    _note_gaps(design, columns, place, broken, "a later value", "")
    return broken


def note_early_outcomes(
    design: Design, columns: Mapping[str, Column], place: Array, marked: Array
) -> None:
    """Tell of records that stop at a blank, and whose outcome therefore goes unused."""
    option = keyword("ended_early", True)
    remedy = f" If their paths ended there, as by death, {option} keeps their outcomes."
    _note_gaps(design, columns, place, marked, "an outcome", remedy)


def _note_gaps(
    design: Design, columns: Mapping[str, Column], place: Array, marked: Array, what: str, tip: str
) -> None:
    if not marked.any():
        return
    blank = np.array([n.variable for n in design.nodes.values()])[place[marked] - len(design.paths)]
    for variable in dict.fromkeys(blank.tolist()):
        column = columns[variable]
        levels = {
            b.level for n in design.nodes.values() if n.variable == variable for b in n.branches
        }
        message = (
            f"{column.name} is missing in {cite(column.rows[marked][blank == variable])}, "
            f"though {what} is there, so these records count as incomplete.{tip}"
        )
        if "None" in levels and not any(level.name == "None" for level in column.levels):
            message += " pandas reads the level None as missing, unless keep_default_na=False."
        notify(Caution(message) if tip else message)
