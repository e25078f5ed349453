"""The three menus of the outcome, and the numbers that each choice asks of the tree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from smartsim.options.option import Option
from smartsim.options.outcome import FAMILY
from smartsim.options.values import Choice, Number
from smartsim.outcomes import GROUPINGS, SCHEDULES
from studies.app.draft import Draft
from studies.app.field import Field, by_name

BASIS = Field("basis", "Start from", Choice({"paths": "Path by path", "effect": "An effect size"}))

_MEASURED = {"once": "Once", "visits": "At visits"}
_SCHEDULE = Field("schedule", "Measured", Choice(_MEASURED | {"survival": "Time to event"}))
_FAMILY = Field.declared(FAMILY, blank="")
_GROUPING = Field("grouping", "Randomise", Choice({"people": "People", "clusters": "Clusters"}))


@dataclass(frozen=True)
class LevelNumber:
    """A number that a level states, with its examples for the lowest path and the highest."""

    field: Field
    low: float
    high: float


_SPREAD = Number(0, ends="[)")
_MEDIAN = Field("median", "Median", Number(0), short="median")
ENDS: Mapping[str, Mapping[str, LevelNumber]] = {
    "continuous": {
        "mean": LevelNumber(Field("mean", "Mean", Number(), short="mean"), 8, 14),
        "sd": LevelNumber(Field("sd", "SD", _SPREAD, short="SD"), 5, 5),
    },
    "binary": {
        "success": LevelNumber(
            Field("success", "Success probability", Number(0, 1, "[]"), short="success"), 0.25, 0.75
        ),
    },
    "count": {
        "mean": LevelNumber(Field("count", "Mean count", Number(0), short="mean"), 2, 5),
        "sd": LevelNumber(Field("count_sd", "SD of the count", _SPREAD, short="SD"), 2, 3),
    },
    "time": {"median": LevelNumber(_MEDIAN, 6, 30)},
}
"""What the end of a path states, by what is measured and by its key in a design file.

No two measures share a field, so a mean of 14 is never taken for a count.
"""

_DECISION = {
    "median": LevelNumber(_MEDIAN, 18, 18),
    "time_to_decision": LevelNumber(
        Field("time_to_decision", "Time to the decision", Number(0), short="decision after"), 3, 3
    ),
}
_HINTS = {
    "continuous": "Give the mean and SD where each path ends.",
    "binary": "Give the probability of success where each path ends.",
    "count": "Give the mean and SD of the count where each path ends.",
    "time": "Give each median time to the event, counted from the decision before it, and the time "
    "from each treatment to the next decision.",
    "visits": "That is for the last visit. For every visit, list them with a comma and a space.",
    "clusters": "Whole clusters respond and are randomised, but the numbers describe one person.",
}


def from_effect(draft: Draft) -> bool:
    """Whether the plan starts from an effect size, and so leaves the tree aside."""
    return BASIS.text(draft) == "effect"


def outcome_fields(draft: Draft) -> dict[str, Field]:
    """Return the menus. An effect size is in SDs, and a time to an event has no family."""
    if from_effect(draft):
        return by_name(replace(_SCHEDULE, type=Choice(_MEASURED)), _GROUPING)
    if _SCHEDULE.text(draft) == "survival":
        return by_name(_SCHEDULE, _GROUPING)
    return by_name(_SCHEDULE, _FAMILY, _GROUPING)


@dataclass(frozen=True)
class Outcome:
    """A choice from each menu. A schedule or a grouping that has settings names their table."""

    family: str = "continuous"
    schedule: str = "once"
    grouping: str = "people"

    @classmethod
    def of(cls, draft: Draft) -> Self:
        """Return what a draft has chosen. A choice that is not on offer counts as the first."""
        menus = outcome_fields(draft).items()
        return cls(**{x: menu.text(draft) for x, menu in menus if menu.text(draft) in menu.choices})

    @property
    def measure(self) -> str:
        """What is measured: the family, or a time."""
        return "time" if self.schedule == "survival" else self.family

    @property
    def ends(self) -> Mapping[str, LevelNumber]:
        return ENDS[self.measure]

    @property
    def decisions(self) -> Mapping[str, LevelNumber]:
        """What a treatment states of the time until the next decision."""
        return _DECISION if self.measure == "time" else {}

    @property
    def settings(self) -> list[Option]:
        """The options of its tables in the design file."""
        parts = (x for x in (*SCHEDULES, *GROUPINGS) if x.table in (self.schedule, self.grouping))
        return [option for part in parts for option in part.options()]

    @property
    def hint(self) -> str:
        """What the numbers in the tree mean."""
        choices = self.measure, self.schedule, self.grouping
        return " ".join(_HINTS[choice] for choice in choices if choice in _HINTS)
