"""The kinds of outcome on offer, and the numbers that each starts with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

from smartsim.design.file import load_design
from smartsim.errors import InputError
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
        The built-in design whose settings it starts with.
    lists
        The keys that take a list as well as one number.
    decisions
        The keys that a treatment states of the time until the next decision, with examples.
    """

    label: str
    hint: str
    ends: Mapping[str, tuple[float, float]]
    example: str = "prototypical"
    lists: tuple[str, ...] = ()
    decisions: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def kind(self) -> Kind:
        tables = example(self.example).kind.tables()
        for table in tables.values():
            table.pop("baseline", None)  # It would suit only the example's own means.
        return kind_of(tables, self.ends)


@cache
def example(name: str) -> Design:
    return load_design(name)


_MEANS = {"mean": (8, 14), "sd": (5, 5)}
_SUCCESS = {"success": (0.25, 0.75)}
_EACH_VISIT = "You may list one for each visit, with commas."

OUTCOMES = {
    "continuous": Outcome("Continuous", "Give the mean and SD where each path ends.", _MEANS),
    "binary": Outcome("Binary", "Give the chance of success where each path ends.", _SUCCESS),
    "clusters": Outcome(
        "Clusters, continuous",
        "Whole clusters respond and are randomised. Give one person's mean and SD on each path.",
        _MEANS, "clustered",
    ),
    "binary_clusters": Outcome(
        "Clusters, binary",
        "Whole clusters respond and are randomised. Give one person's chance of success.",
        _SUCCESS, "clustered",
    ),
    "visits": Outcome(
        "Visits, continuous",
        f"Give each path's SD, and its mean at the last visit. {_EACH_VISIT}",
        _MEANS, "visits", lists=("mean",),
    ),
    "binary_visits": Outcome(
        "Visits, binary",
        f"Give each path's chance of success at the last visit. {_EACH_VISIT}",
        _SUCCESS, "visits", lists=("success",),
    ),
    "survival": Outcome(
        "Time to an event",
        "Give each median time to the event, counted from the decision before it, and the time "
        "from each treatment to the next decision.",
        {"median": (6, 30)}, "survival", decisions={"median": 18, "time_to_decision": 3},
    ),
}  # fmt: skip


def outcome_of(kind: Kind) -> str:
    """Return the menu's entry for a design's kind."""
    for key, one in OUTCOMES.items():
        if one.kind.tables().keys() == kind.tables().keys() and one.kind.family == kind.family:
            return key
    raise InputError(
        f"This design has {kind.name}, which can be analysed but not planned. "
        "Leave out the visits, and plan for the outcome at the end."
    )
