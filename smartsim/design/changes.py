"""A design's numbers by their dotted keys, and the design with some of them changed."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from smartsim import checks
from smartsim.design.file import DesignSource, design_table, load_design
from smartsim.errors import InputError, keyword, suggest
from smartsim.outcomes import GROUPINGS, OUTCOME_KEYS, SCHEDULES
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.kind import Kind
from smartsim.tree.parts import Family
from smartsim.tree.settings import Settings
from smartsim.tree.simulation import Simulation

Slot = tuple[History, tuple[str | int, ...]]
"""Where a value stands: a level of the tree (or the top), and the keys from there."""

_PARTS: tuple[type[Settings], ...] = (*GROUPINGS, *SCHEDULES)
_DEPENDENT = ("correlation", "summary")
"""These options say nothing of which parts there are, and go with a part that is there."""


def design_numbers(design: DesignSource) -> dict[str, float]:
    """Return every number that a design states, by its dotted key.

    Examples
    --------
    >>> design_numbers("prototypical")["A1.therapy.R.no.A2.augment.mean"]
    12.0
    """
    slots = _slots(load_design(design))
    return {_dotted(slot): x for slot, x in slots if isinstance(x, int | float)}


def change_design(design: DesignSource, change: Mapping[str, Any]) -> Design:
    """Return a design with some of its numbers changed, and checked like a design file.

    Parameters
    ----------
    design
        A design, or what :func:`load_design` takes.
    change
        New values by dotted key, applied in order. ``*`` stands for any text, dots included.
        When a probability changes, its siblings share the rest in their old proportions.
        A setting's key starts with its table, as in ``clusters.icc``.

    Examples
    --------
    >>> changed = change_design("prototypical", {"A1.*.R.yes.probability": 0.3, "*.sd": 6})
    >>> changed.paths[0].tailoring_probability, changed.paths[0].sd
    (0.3, 6.0)
    """
    design = load_design(design)
    table = design_table(design)
    moved: dict[History, dict[str, float]] = {}
    for pattern, value in change.items():
        for at, keys in matching(design, pattern):
            if keys == ("probability",):
                share = checks.number(value, pattern, 0, 1, ends="[]")
                moved.setdefault(at[:-1], {})[at[-1][1]] = share
            entry: Any = _entry(table, at)
            for key in keys[:-1]:
                entry = entry.setdefault(key, {})
            entry[keys[-1]] = value
    for at, shares in moved.items():
        node = design.nodes[at]
        each = zip(node.levels, node.probabilities, strict=True)
        rest = {k: p for k, p in each if k not in shares}
        left, had = max(1 - math.fsum(shares.values()), 0), math.fsum(rest.values())
        for level, p in rest.items():
            entry = _entry(table, (*at, (node.variable, level)))
            if "probability" in entry:
                entry["probability"] = left * (p / had if had else 1 / len(rest))
    return load_design(table)


def with_options(design: DesignSource, family: str | None = None, **options: Any) -> Design:
    """Return a design with the family, and the options of its other parts, that are not None.

    They are named as the commands' flags are. ``correlation`` belongs to the visits, and
    ``summary`` to the visits or the survival times, so each needs a design that has those.
    """
    design = load_design(design)
    table = design_table(design)
    stated = option_tables(design.kind.tables(), options)
    if family not in (None, design.kind.family.name):
        table["family"] = family
    elif not stated:
        return design
    return load_design(table | {name: table.get(name, {}) | x for name, x in stated.items()})


def option_tables(
    present: Collection[str], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Sort the options that are not None into tables, for a design that has those present."""
    tables: dict[str, dict[str, Any]] = {}
    given = {name: value for name, value in options.items() if value is not None}
    for name in sorted(given, key=_DEPENDENT.__contains__):
        declared = [x for part in _PARTS for x in part.options() if x.name == name]
        homes = {option.key.partition(".")[0]: option.field for option in declared}
        usable = [x for x in homes if name not in _DEPENDENT or x in tables or x in present]
        if not usable:
            raise InputError(
                f"{keyword(name)} is for {' or '.join(homes)}, and this outcome is measured once. "
                "Leave it out, or give the visits' times too.",
                option=name,
            )
        tables.setdefault(usable[0], {})[homes[usable[0]]] = given[name]
    return tables


def restated(design: Design, kind: Kind) -> Design:
    """Return a design's tree with another kind of outcome, and so without the old one's numbers."""
    if kind != design.kind:
        design = _bare(design, kind)
        kind.check(design)
    return design


@lru_cache(maxsize=64)
def with_family(design: Design, family: Family) -> Design:
    """Return a design's tree for data of another family, measured and grouped in the same way."""
    return _bare(design, replace(design.kind, family=family))


def _bare(design: Design, kind: Kind) -> Design:
    bare = design.with_branches(lambda _, branch: replace(branch, outcome=()))
    return replace(bare, kind=kind, simulation=Simulation())


def matching(design: Design, pattern: str) -> list[Slot]:
    """Return the slots that a key names. A wildcard adds no outcome to a path, and no setting."""
    regex = ".*".join(map(re.escape, re.split(r"\*+", pattern.replace('"', ""))))
    found = [
        slot
        for slot, x in _slots(design)
        if pattern == (key := _dotted(slot))
        or (slot[0] and (x is not None or slot[1] == ("probability",)) and re.fullmatch(regex, key))
    ]
    if not found:
        keys = [_dotted(slot) for slot, x in _slots(design) if x is not None or not slot[0]]
        if not design.has_outcomes:
            keys.append(_dotted((design.paths[0].history, design.kind.keys[:1])))
        keys = [key for key in keys if key.endswith(f".{pattern}")] or keys
        raise InputError(f"No number in the design has the key {pattern}. {suggest(pattern, keys)}")
    if len(fields := sorted({str(keys[0]) for _, keys in found})) > 1:
        raise InputError(
            f"{pattern} matches {' and '.join(fields)} at once. End it in one of them."
        )
    return found


def _slots(design: Design) -> Iterator[tuple[Slot, Any]]:
    """Yield every value that the design states or could state. A list's entries count from 1."""
    for at, branch in design.branches.items():
        stated = branch.stated
        for key in ("probability", *OUTCOME_KEYS):
            if key == "probability" or key in stated or not branch.then:
                yield (at, (key,)), stated.get(key)
            if isinstance(values := stated.get(key), tuple):
                yield from (((at, (key, k)), x) for k, x in enumerate(values))
    for settings in (design.kind.grouping, design.kind.schedule, design.simulation):
        for key, value in settings.settings().items():
            yield ((), (settings.table, key)), value
            if isinstance(value, tuple):
                yield from ((((), (settings.table, key, k)), x) for k, x in enumerate(value))


def _dotted(slot: Slot) -> str:
    keys = (key if isinstance(key, str) else str(key + 1) for key in slot[1])
    return ".".join([*(word for step in slot[0] for word in step), *keys])


def _entry(table: dict[str, Any], at: History) -> dict[str, Any]:
    for variable, level in at:
        table = table[variable][level]
    return table
