"""The kinds of outcome on offer, and the words for what a design file states of each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from smartsim.design.file import load_design
from smartsim.outcomes import kind_of
from smartsim.tree.design import Design
from smartsim.tree.kind import Kind


@dataclass(frozen=True)
class Outcome:
    """One entry of the menu.

    Attributes
    ----------
    hint
        What the numbers in the tree mean.
    ends
        The keys that the end of a path states, each with its example's worst and best value.
    example
        The built-in design whose settings it starts with, and whose arms state what an arm must.
    lists
        The keys that take a list as well as one number.
    """

    label: str
    hint: str
    ends: Mapping[str, tuple[float, float]]
    example: str = "prototypical"
    lists: tuple[str, ...] = ()

    @property
    def kind(self) -> Kind:
        return kind_of(example(self.example).kind.tables(), self.ends)

    @property
    def decisions(self) -> list[dict[str, Any]]:
        """What each arm of the example states of the time before its decision."""
        return [dict(branch.outcome) for branch in example(self.example).root.branches]


@cache
def example(name: str) -> Design:
    return load_design(name)


_MEANS = {"mean": (8, 14), "sd": (5, 5)}
_SUCCESS = {"success": (0.25, 0.75)}

OUTCOMES = {
    "continuous": Outcome("Continuous", "Give the mean and SD where each path ends.", _MEANS),
    "binary": Outcome("Binary", "Give the chance of success where each path ends.", _SUCCESS),
}


def outcome_of(kind: Kind) -> str:
    """Return the menu's entry for a design's kind."""
    mine = kind.table, kind.binary
    return next(key for key, one in OUTCOMES.items() if (one.kind.table, one.kind.binary) == mine)
