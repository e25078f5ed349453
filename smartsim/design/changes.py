"""A design's numbers by their dotted keys, and the design with some of them changed."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from smartsim import checks
from smartsim.design.file import DesignSource, design_table, load_design
from smartsim.errors import InputError, suggest
from smartsim.tree.design import Design, History

_FIELDS = ("probability", "mean", "sd", "success")


def design_numbers(design: DesignSource) -> dict[str, float]:
    """Return every number that a design states, by its dotted key.

    Examples
    --------
    >>> design_numbers("prototypical")["A1.therapy.R.no.A2.augment.mean"]
    12.0
    """
    slots = _slots(load_design(design))
    return {_dotted(at, field): x for at, field, x in slots if x is not None}


def change_design(design: DesignSource, change: Mapping[str, float]) -> Design:
    """Return a design with some of its numbers changed, and checked like a design file.

    Parameters
    ----------
    design
        A design, or what :func:`load_design` takes.
    change
        New values by dotted key, applied in order. ``*`` stands for any text, dots included.
        When a probability changes, its siblings share the rest in their old proportions.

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
        for at, field in matching(design, pattern):
            if field == "probability":
                share = checks.number(value, pattern, 0, 1, ends="[]")
                moved.setdefault(at[:-1], {})[at[-1][1]] = share
            _entry(table, at)[field] = value
    for at, shares in moved.items():
        node = design.nodes[at]
        levels = (branch.level for branch in node.branches)
        rest = {k: p for k, p in zip(levels, node.probabilities, strict=True) if k not in shares}
        left, had = max(1 - math.fsum(shares.values()), 0), math.fsum(rest.values())
        for level, p in rest.items():
            entry = _entry(table, (*at, (node.variable, level)))
            if "probability" in entry:
                entry["probability"] = left * (p / had if had else 1 / len(rest))
    return load_design(table)


def matching(design: Design, pattern: str) -> list[tuple[History, str]]:
    """Return the places and fields that a key names. A wildcard adds no outcome to a path."""
    regex = ".*".join(map(re.escape, re.split(r"\*+", pattern.replace('"', ""))))
    found = [
        (at, field)
        for at, field, x in _slots(design)
        if pattern == (key := _dotted(at, field))
        or ((x is not None or field == "probability") and re.fullmatch(regex, key))
    ]
    if not found:
        keys = design_numbers(design) or [_dotted(design.paths[0].history, "mean")]
        raise InputError(f"No number in the design has the key {pattern}. {suggest(pattern, keys)}")
    if len(fields := sorted({field for _, field in found})) > 1:
        raise InputError(
            f"{pattern} matches {' and '.join(fields)} at once. End it in one of them."
        )
    return found


def _slots(design: Design) -> Iterator[tuple[History, str, float | None]]:
    for history, node in design.nodes.items():
        for branch in node.branches:
            for field in _FIELDS[:1] if branch.then else _FIELDS:
                yield (*history, (node.variable, branch.level)), field, getattr(branch, field)


def _dotted(at: History, field: str) -> str:
    return ".".join([*(word for step in at for word in step), field])


def _entry(table: dict[str, Any], at: History) -> dict[str, Any]:
    for variable, level in at:
        table = table[variable][level]
    return table
