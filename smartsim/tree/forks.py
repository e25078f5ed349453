"""The forks and levels of a design's tree, and the regimes that they allow."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from smartsim.text import level_key

_RESPONDED = {"yes": True, "no": False, "1": True, "0": False}

History = tuple[tuple[str, str], ...]
"""A place in the tree: the (variable, level) steps that lead to it."""


def describe(history: History) -> str:
    """Write a place in the tree as ``A1=therapy, R=no``."""
    return ", ".join(f"{variable}={level}" for variable, level in history) or "the start"


@dataclass(frozen=True)
class Branch:
    """One level of a variable, with just the numbers that the design states for it.

    ``outcome`` holds the (key, value) pairs that belong to the design's kind of outcome.
    """

    level: str
    then: "Node | None" = None
    probability: float | None = None
    outcome: tuple[tuple[str, Any], ...] = ()
    label: str | None = None

    @property
    def stated(self) -> dict[str, Any]:
        """All that a design file says of this level, by key."""
        pairs = ("label", self.label), ("probability", self.probability), *self.outcome
        return {key: value for key, value in pairs if value is not None}


@dataclass(frozen=True)
class Node:
    """A fork in the tree: a randomisation, or a tailoring variable."""

    variable: str
    randomised: bool
    branches: tuple[Branch, ...]

    @property
    def levels(self) -> list[str]:
        return [branch.level for branch in self.branches]

    def branch(self, level: str) -> Branch:
        return next(branch for branch in self.branches if branch.level == level)

    def responders(self, level: str) -> str:
        """Return "responders" or "non-responders" if a tailoring level plainly means that, or "".

        A variable called just R may also mean re-randomised, and its 0 and 1 may go either way.
        """
        variable, name = level_key(self.variable), level_key(self.branch(level).label or level)
        if match := re.fullmatch(r"(non[- ]?)?responders?", name):
            return "non-responders" if match[1] else "responders"
        spelt_out = re.fullmatch(r"resp(onse|onder|onded)?[ _]?\d*", variable)
        going_on = [level_key(b.label or b.level) for b in self.branches if b.then]
        initial = re.fullmatch(r"r\d*", variable) and name in ("yes", "no") and going_on != ["yes"]
        if (spelt_out or initial) and name in _RESPONDED and len(self.branches) == 2:
            return "responders" if _RESPONDED[name] else "non-responders"
        return ""

    @property
    def probabilities(self) -> tuple[float, ...]:
        """Each level's chance. Response rates are never defaulted: with none given, NaN."""
        given = [b.probability for b in self.branches if b.probability is not None]
        unstated = len(self.branches) - len(given)
        share = max(1 - math.fsum(given), 0) / max(unstated, 1)
        if not (given or self.randomised or unstated == 1):
            share = math.nan
        return tuple(share if b.probability is None else b.probability for b in self.branches)


def walk(node: Node, history: History = ()) -> Iterator[tuple[History, Node]]:
    """Yield each fork with the history that leads to it."""
    yield history, node
    for branch in node.branches:
        if branch.then:
            yield from walk(branch.then, (*history, (node.variable, branch.level)))


def count_regimes(node: Node | None) -> int:
    """Count the regimes from a fork on, without listing them."""
    if node is None:
        return 1
    counts = [count_regimes(branch.then) for branch in node.branches]
    return sum(counts) if node.randomised else math.prod(counts)


def rules_from(node: Node | None, history: History) -> list[dict[History, str]]:
    """A regime picks one branch of a randomisation, and plans for every branch of the rest."""
    if node is None:
        return [{}]
    below = {
        b.level: rules_from(b.then, (*history, (node.variable, b.level))) for b in node.branches
    }
    if node.randomised:
        return [{history: level, **rule} for level, rules in below.items() for rule in rules]
    return [
        {at: level for rule in combination for at, level in rule.items()}
        for combination in itertools.product(*below.values())
    ]
