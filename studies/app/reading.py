"""From a draft to the library's answer, or to what is wrong and where."""

from dataclasses import dataclass, field, replace
from typing import Any

from smartsim.errors import collect_notices
from smartsim.tree.design import Design
from smartsim.tree.forks import describe
from studies.app.draft import Draft
from studies.app.field import Errors, read_fields
from studies.app.outcomes import from_effect, outcome_fields
from studies.app.question_fields import SOLVE, groups, question_fields, regime_numbers, shown_fields
from studies.app.saving import file_name, file_text
from studies.app.stating import blaming, stated_design
from studies.app.trial_fields import effect_fields, treatment_fields, wording_fields
from studies.planning.plan import plan
from studies.planning.results.effect import PlannedEffect
from studies.planning.results.power import PlannedPower
from studies.planning.results.size import PlannedSize

PlannedAnswer = PlannedSize | PlannedPower | PlannedEffect


@dataclass(frozen=True, eq=False)
class Reading:
    """What one state of the page comes to.

    Attributes
    ----------
    design
        The trial, once all its own numbers are sound, even if the question has no answer.
    options
        The sound fields outside the tree, by their keywords in the library.
    """

    draft: Draft
    errors: Errors
    design: Design | None
    options: dict[str, Any]
    answer: PlannedAnswer | None = None
    notices: list[str] = field(default_factory=list)


def parse(draft: Draft) -> Reading:
    """Read the fields, and leave the question unanswered. This is quick."""
    errors: Errors = {}
    read_fields({"solve": SOLVE, **outcome_fields(draft)}, draft, errors)
    fields, design = question_fields(draft), None
    with collect_notices() as notices:
        if from_effect(draft):
            fields |= effect_fields(draft) | wording_fields(draft)
        else:
            design = stated_design(draft, errors)
    options = read_fields(fields, draft, errors)
    if from_effect(draft) and (names := read_fields(treatment_fields(draft), draft, errors)):
        options["rename"] = [f"{old}={new}" for old, new in names.items()]
    options.pop("test", None)  # The margin says it.
    pair = [options.pop(name) for name in ("regime", "versus") if name in options]
    if design and len(pair) == 2:
        options["regimes"] = tuple(regime_numbers(draft, design)[key] for key in pair)
    if (among := options.pop("among", None)) and design and (steps := groups(draft, design)[among]):
        options["among"] = describe(steps)
    return Reading(draft, errors, design, options, notices=notices)


def answered(reading: Reading) -> Reading:
    """Plan the trial that was read, unless a field is at fault."""
    if reading.errors:
        return reading
    draft, options = reading.draft, dict(reading.options)
    asked = {name: options.pop(name) for name in ("n", "power") if name in options}
    if reading.design:
        options |= {"design": reading.design, "file": file_name(file_text(draft, reading.design))}
    errors: Errors = {}
    with blaming(shown_fields(draft).values(), errors), collect_notices() as notices:
        answer = getattr(plan(**options), SOLVE.text(draft))(**asked)
    if errors:
        return replace(reading, errors=errors)
    notices = list(dict.fromkeys(reading.notices + notices))
    return replace(reading, design=answer.plan.model.design, answer=answer, notices=notices)
