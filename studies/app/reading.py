"""From a draft to the library's answer, or to what is wrong and where."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, cast

from smartsim.design.file import design_toml
from smartsim.errors import collect_notices
from smartsim.planning.plan import Plan, plan
from smartsim.planning.results.effect import PlannedEffect
from smartsim.planning.results.power import PlannedPower
from smartsim.planning.results.size import PlannedSize
from smartsim.tree.design import Design
from studies.app.draft import Draft
from studies.app.fields import SOLVE, effect_fields, from_effect, question_fields, setting_fields
from studies.app.stating import Errors, bare_design, blaming, read_fields, stated_design

Answer = PlannedSize | PlannedPower | PlannedEffect
Trial = tuple[Plan, int]
"""A plan, and how many it enrols."""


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

    errors: Errors
    design: Design | None
    options: dict[str, Any]
    answer: Answer | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def trial(self) -> Trial | None:
        """The plan and the size to simulate. A detectable effect is no trial that was stated."""
        if isinstance(self.answer, PlannedSize):
            return cast(Plan, self.answer.plan), self.answer.n_recommended
        if isinstance(self.answer, PlannedPower):
            return cast(Plan, self.answer.plan), self.options["n"]
        return None


def parse(draft: Draft) -> Reading:
    """Read the fields, and leave the question unanswered. This is quick."""
    errors: Errors = {}
    fields, design = question_fields(draft, bare_design(draft)), None
    with collect_notices() as notices:
        if from_effect(draft):
            fields |= effect_fields(draft)
        else:
            design = stated_design(draft, errors)
    options = read_fields(fields, draft, errors)
    if options.pop("lower_is_better", None) == "yes":
        options["lower_is_better"] = True
    if "regime" in options:
        options["regimes"] = int(options.pop("regime")), int(options.pop("versus"))
    return Reading(errors, design, options, notices=notices)


def solve(draft: Draft) -> Reading:
    """Plan the trial that a draft describes."""
    if (reading := parse(draft)).errors:
        return reading
    options = dict(reading.options)
    asked = {name: options.pop(name) for name in ("n", "power") if name in options}
    if reading.design:
        options |= {"design": reading.design, "file": file_name(reading.design)}
    fields = effect_fields(draft) if from_effect(draft) else setting_fields(draft)
    shown = [*fields.values(), *question_fields(draft, bare_design(draft)).values()]
    with blaming(shown, reading.errors), collect_notices() as notices:
        answer = getattr(plan(**options), SOLVE.text(draft))(**asked)
    if reading.errors:
        return reading
    notices = list(dict.fromkeys(reading.notices + notices))
    return replace(reading, design=answer.plan.model.design, answer=answer, notices=notices)


def file_name(design: Design) -> str:
    """Name the file by its content, so that a protocol's command never meets an older download."""
    return f"design-{hashlib.sha256(design_toml(design).encode()).hexdigest()[:6]}.toml"
