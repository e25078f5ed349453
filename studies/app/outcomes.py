"""The three menus of the outcome, and the kind that they choose. Each part declares the rest."""

from typing import Any

from smartsim.options.outcome import FAMILY
from smartsim.options.values import Choice
from smartsim.outcomes import GROUPINGS, SCHEDULES, kind_of
from smartsim.tree.kind import Kind
from studies.app.draft import Draft
from studies.app.field import Field, by_name

BASIS = Field("basis", "Start from", Choice({"paths": "Path by path", "effect": "An effect size"}))

_SCHEDULES = {part.table or part.name: part for part in SCHEDULES}
_GROUPINGS = {part.name: part for part in GROUPINGS}
_FAMILY = Field.declared(FAMILY, blank="")
_GROUPING = Field("grouping", "Randomise", Choice({name: name.capitalize() for name in _GROUPINGS}))


def from_effect(draft: Draft) -> bool:
    """Whether the plan starts from an effect size, and so leaves the tree aside."""
    return BASIS.text(draft) == "effect"


def outcome_fields(draft: Draft) -> dict[str, Field]:
    """Return the menus. An effect size is in SDs, so it settles the family and needs one."""
    effect = from_effect(draft)
    offered = {key: part.label for key, part in _SCHEDULES.items() if part.has_family or not effect}
    schedule = Field("schedule", "Measured", Choice(offered))
    if effect or not _SCHEDULES[schedule.choice(draft)].has_family:
        return by_name(schedule, _GROUPING)
    return by_name(schedule, _FAMILY, _GROUPING)


def chosen_kind(draft: Draft) -> Kind:
    """Return the kind that a draft's menus choose, with examples for the numbers of its settings.

    So there is one to ask for fields and hints, even while a number is at fault.
    """
    chosen = {name: menu.choice(draft) for name, menu in outcome_fields(draft).items()}
    tables: dict[str, Any] = {}
    for part in _SCHEDULES[chosen["schedule"]], _GROUPINGS[chosen["grouping"]]:
        menus = {x.field: Field.declared(x).choice(draft) for x in part.options() if x.choices}
        if part.table:
            tables[part.table] = part.example(stages=1) | menus
    return kind_of(tables, family=chosen.get("family"))


def choose_kind(draft: Draft, kind: Kind) -> None:
    """Set the menus to a kind of outcome, stated path by path."""
    schedule = kind.schedule.table or kind.schedule.name
    draft.typed |= {"basis": "paths", "schedule": schedule, "grouping": kind.grouping.name}
    if kind.schedule.has_family:
        draft.typed["family"] = kind.family.name
