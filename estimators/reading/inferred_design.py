"""The design that a trial's data imply, grown one variable at a time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.reading.columns import Column, Level
from smartsim.checks import Array
from smartsim.design.file import MAX_PATHS, MAX_STAGES, load_design
from smartsim.errors import Caution, InputError, cite, keyword, listing, notify
from smartsim.text import level_key, level_number
from smartsim.tree.design import MAX_REGIMES, Design
from smartsim.tree.forks import History, describe

MAX_TAILORING_LEVELS = 12


@dataclass(frozen=True)
class _Group:
    """The people who share a history, and the table of the design file that follows it."""

    history: History
    people: Array
    table: dict[str, Any]

    def __str__(self) -> str:
        return f"({describe(self.history)})"


def time_order(treatments: Sequence[str], tailoring: Sequence[str]) -> list[str]:
    """Put the tailoring variables between the treatments.

    Examples
    --------
    >>> time_order(["A1", "A2"], ["R", "S"]), time_order(["A1", "A2", "A3"], ["R1", "R2"])
    (['A1', 'R', 'S', 'A2'], ['A1', 'R1', 'A2', 'R2', 'A3'])
    """
    if not 1 <= len(treatments) <= MAX_STAGES:
        raise InputError(
            f"{keyword('treatments')} has {len(treatments)} names, but must have 1 to "
            f"{MAX_STAGES}: one column for each stage.",
            option="treatments",
        )
    first, *later = treatments
    if len(later) == 1 or not tailoring:
        return [first, *tailoring, *later]
    if len(tailoring) != len(later):
        raise InputError(
            f"{keyword('tailoring')} names {listing(tailoring)}, but the treatments "
            f"{listing(treatments)} take {len(later)}: one before each stage after the first. "
            "Otherwise give a design file.",
            option="tailoring",
        )
    return [first, *(name for pair in zip(tailoring, later, strict=True) for name in pair)]


def infer_design(
    variables: Sequence[str],
    treatments: Sequence[str],
    columns: Mapping[str, Column],
    flags: Mapping[str, Array],
    has_outcome: Array,
    *,
    may_stop: bool = False,
) -> Design:
    """Infer the tree, with equal allocation among the treatments seen at each fork.

    With ``may_stop``, having an outcome does not show that someone reached the end of a path.
    """
    for name in variables:
        _check_levels(columns[name], name in treatments, name == variables[0])
        _check_spelling(columns[name])
    tree: dict[str, Any] = {"treatments": list(treatments)}
    groups = [_Group((), np.arange(len(has_outcome)), tree)]
    for position, name in enumerate(variables):
        column = columns[name]
        has_later = np.any([columns[v].filled for v in variables[position:]], 0)
        goes_on = has_later | has_outcome
        seen = [column.seen(group.people) for group in groups]
        kin = [tuple(step for step in g.history if step[0] not in treatments) for g in groups]
        blank_somewhere = any(
            not levels and goes_on[g.people].any() for g, levels in zip(groups, seen, strict=True)
        )
        grown = []
        for group, levels, own in zip(groups, seen, kin, strict=True):
            siblings = [other for other, key in zip(seen, kin, strict=True) if key == own]
            if position == 0:
                options = levels
            elif name in treatments:
                filler = not blank_somewhere and _like_filler(group, levels, seen)
                stayed = has_later if may_stop and len(levels) > 1 else goes_on
                options = _options(group, column, levels, siblings, flags.get(name), stayed, filler)
                if levels and len(variables) == len(treatments) and not may_stop:
                    _note_untailored(group, column)
            else:
                options = _tailoring_levels(group, column, levels, siblings, goes_on)
            grown += _split(group, name, column, options) if options else [group]
        if name in treatments and len(grown) == len(groups):
            raise InputError(
                f"No group of people who share a history has a choice of {name}, so it was not "
                f"randomised. Check the columns, and that any {keyword('rerandomized')} names "
                "those who were randomised again, as in R=0 for non-responders."
            )
        if position and name in treatments:
            _note_shared_filler(column, groups, seen)
        if name in treatments and name not in flags and any(kin) and min(map(len, seen)) > 1:
            notify(
                f"Every group has several values of {name}, so everyone is taken to have been "
                "re-randomised. If some of those values are filler, say who was, as in "
                f"{keyword('rerandomized', 'R=0')}."
            )
        if len(groups := grown) > MAX_PATHS:
            raise InputError(
                f"The data have over {MAX_PATHS:,} paths up to {name}, which is the limit. "
                "Check the treatment and tailoring columns, and merge levels."
            )
    return load_design(tree)


def _check_levels(column: Column, randomised: bool, first: bool) -> None:
    names = [level.name for level in column.known_levels]
    fractions = sum(not (level_number(name) or 0.0).is_integer() for name in names)
    if len(names) > (MAX_REGIMES if randomised else MAX_TAILORING_LEVELS) or (
        fractions > MAX_TAILORING_LEVELS // 2
    ):
        raise InputError(
            f"{column.name} has {len(names):,} different values ({listing(names, 4)}), so it looks "
            "continuous. Treatments and tailoring variables have a few levels: group it as the "
            "protocol did, or give a design file."
        )
    if not names:
        raise InputError(
            f"{column.name} is missing in every row. Check that it is the right column."
        )
    if first and len(names) == 1:
        raise InputError(
            f"{column.name} is {names[0]} for everyone, but the first stage must have at least two "
            "treatments. Check the column, or give a design file."
        )


def _check_spelling(column: Column) -> None:
    """With no design to check against, a slip of the keyboard would become a treatment."""
    first: dict[str, int] = {}
    for code, level in enumerate(column.levels):
        bare = re.sub(r"(?<=[^\W\d])[ _-]+(?=\w)|^['\"]+|[.,;:'\"]+$", "", level_key(level.name))
        if not level.missing and (other := first.setdefault(bare, code)) != code:
            rare, usual = sorted((code, other), key=lambda i: np.sum(column.codes == i))
            raise InputError(
                f"{column.name} has {column.levels[rare].name!r} in "
                f"{cite(column.rows[column.codes == rare])}, and {column.levels[usual].name!r} "
                "elsewhere. Spell them alike if they are one level, or else give a design file."
            )


def _split(group: _Group, name: str, column: Column, levels: list[Level]) -> list[_Group]:
    fork = group.table.setdefault(name, {})
    codes = column.codes[group.people]
    return [
        _Group(
            (*group.history, (name, level.name)),
            group.people[codes == column.levels.index(level)],
            fork.setdefault(level.name, {}),
        )
        for level in levels
    ]


def _names(levels: list[Level]) -> str:
    return listing(level.name for level in levels)


def _tailoring_levels(
    group: _Group, column: Column, seen: list[Level], siblings: list[list[Level]], goes_on: Array
) -> list[Level]:
    widest = max(siblings, key=len)
    if widest and not goes_on[group.people].any():
        return widest  # Nobody got this far, so the other arms are the only guide.
    if seen and set(seen) < set(widest):
        notify(
            f"{column.name} is only {_names(seen)} after {group}, but {_names(widest)} in another "
            "arm. The inferred design has no path for the rest: give a design file if it should."
        )
    return seen


def _like_filler(group: _Group, own: list[Level], seen: list[list[Level]]) -> bool:
    """Whether a group's one treatment repeats their first, or is all that another group has."""
    first = level_key(group.history[0][1])
    return len(own) == 1 and (level_key(own[0].name) == first or seen.count(own) > 1)


def _note_shared_filler(column: Column, groups: list[_Group], seen: list[list[Level]]) -> None:
    """Caution if the code of those who were not randomised is also a third option of the others."""
    lone = [(g, levels[0]) for g, levels in zip(groups, seen, strict=True) if len(levels) == 1]
    codes = {level for _, level in lone}
    continued = all(level_key(level.name) == level_key(g.history[0][1]) for g, level in lone)
    if len(codes) != 1 or continued:
        return
    (code,) = codes
    mixed = [g for g, xs in zip(groups, seen, strict=True) if len(xs) > 2 and code in xs]
    if mixed:
        people = np.concatenate([group.people for group in mixed])
        count = np.count_nonzero(column.codes[people] == column.levels.index(code))
        term = f"{column.name}={code.name}"
        _doubt(
            f"{term} marks those who were not randomised again, and is also taken as a treatment "
            f"of {count:,} others. If they declined or left, give "
            f"{keyword('not_randomized', term)}, with {keyword('ended_early', True)} to keep "
            "their outcomes; if it is a treatment, give a design file."
        )


def _options(
    group: _Group,
    column: Column,
    seen: list[Level],
    siblings: list[list[Level]],
    flag: Array | None,
    goes_on: Array,
    filler: bool,
) -> list[Level]:
    """Return the treatments that a group was randomised among, or none if it was not.

    ``siblings`` are the treatments seen in groups with the same tailoring values. A lone
    treatment that is one of theirs, and does not look like ``filler``, marks an empty path.
    """
    said = None if flag is None else _said(group, column, flag, goes_on)
    wider = [other for other in siblings if len(other) > 1 and set(seen) < set(other)]
    agreed = wider[0] if wider and all(other == wider[0] for other in wider) else []
    if not goes_on[group.people].any():
        options = [] if said is False else agreed
        if group.people.size:
            _doubt(
                f"Nobody after {group} has {column.name} or an outcome "
                f"({cite(column.rows[group.people])}), so the data cannot show whether they were "
                "to be randomised again. They count as dropouts who "
                f"{'were, as in the other arms' if options else 'were not'}, unless a design file "
                "says otherwise."
            )
        return options
    if said is False:
        return []
    if len(seen) > 1:
        filled = group.people[column.filled[group.people]]
        if 2 * len(filled) < goes_on[group.people].sum():
            _doubt(
                f"After {group}, most people have no {column.name} but did not drop out, and a "
                f"few values ({cite(column.rows[filled])}) make it a randomisation. If they are "
                f"stray, clear them or say who was re-randomised with {keyword('rerandomized')}."
            )
        if wider:
            _doubt(
                f"After {group}, {column.name} is only {_names(seen)}, but another arm has "
                f"{_names(wider[0])}. Each is given probability 1/{len(seen)}, which is wrong if "
                "an option was offered and nobody got it: if so, give a design file."
            )
        return seen
    if (said or not filler) and seen and agreed:
        _doubt(
            f"After {group}, everyone has {column.name}={seen[0].name}, and is taken as "
            f"randomised among the other arms' options, {_names(agreed)}. If they were not, say "
            f"who was with {keyword('rerandomized')}, or give a design file."
        )
        return agreed
    if said or (seen and wider):
        found = f"only {column.name}={seen[0].name} occurs" if seen else f"{column.name} is blank"
        if said:
            against = f"{keyword('rerandomized')} includes them"
        else:
            against = f"another arm has {_names(wider[0])}"
        _doubt(
            f"After {group}, {found}, so these {len(group.people):,} are taken as not "
            f"re-randomised, though {against}. If they were, their weights are wrong: give a "
            "design file."
        )
    return []


def _doubt(message: str) -> None:
    notify(Caution(message))


def _said(group: _Group, column: Column, flag: Array, goes_on: Array) -> bool | None:
    """Return whether the user says that a group was randomised; None if it is not known."""
    yes, no = group.people[flag[group.people] == 1], group.people[flag[group.people] == 0]
    stayed = no[goes_on[no]]  # An indicator may be 0 for those who left before their turn.
    if yes.size and stayed.size:
        raise InputError(
            f"After {group}, {keyword('rerandomized')} includes some people "
            f"({cite(column.rows[yes])}) but not others ({cite(column.rows[stayed])}). Earlier "
            "treatments and tailoring variables must decide who is randomised: name the one that "
            f"does with {keyword('tailoring')}, or correct the rows.",
            option="rerandomized",
        )
    # A blank flag means no, except for people who have left.
    return bool(yes.size) if yes.size or no.size or goes_on[group.people].any() else None


def _note_untailored(group: _Group, column: Column) -> None:
    if (blank := np.count_nonzero(~column.filled[group.people])) > 0:
        notify(
            f"{column.name} is blank for {blank:,} of the {len(group.people):,} after {group}. If "
            "they did not drop out, but responded and were not randomised again, name the "
            f"response column with {keyword('tailoring')}."
        )
