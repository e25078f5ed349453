"""What each edit on the page does to the draft."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

from studies.app import examples, opening, shaping
from studies.app.draft import Draft
from studies.app.notes import notes
from studies.app.outcomes import from_effect
from studies.app.reading import answered, parse
from studies.app.trial_fields import DESIGNS

Edit = Sequence[Any]
"""A verb and what it applies to, as in ``["set", "power", "0.9"]`` or ``["remove", "7"]``."""

KEPT = {"simulation": "settings for simulation", "regime_order": "order of the regimes"}
"""What a design file may say that has no field."""

_SHAPING = {
    "add": shaping.add,
    "remove": shaping.remove,
    "go-on": shaping.go_on,
    "end": shaping.end,
}
_REPLACING = ("design", "open", "unfold", "restart")
_MOVES_THE_REGIMES = ("basis", "family", "schedule", "grouping", "summary")
"""The menus after which the example of Δ_min may be out of reach. A summary is any schedule's."""


def edited(before: Draft, edit: Edit) -> tuple[Draft, list[str], str | None]:
    """Return the draft after an edit, what to say of it, and the level to focus on, if any."""
    draft, said, named, focus = deepcopy(before), [], "", None
    match edit:
        case ["set", str(named), str(text), *_]:
            draft.typed[named] = text
        case ["design", name] if name in DESIGNS:
            opening.open_built_in(draft, name)
            said = [f"The tree and its numbers were replaced by the example “{DESIGNS[name]}”."]
        case ["open", str(name), str(text)]:
            said = [f"The trial was replaced by the one in {name}."]
            said += opening.open_file(draft, text)
        case ["unfold"] if from_effect(draft) and (found := answered(parse(draft))).design:
            opening.unfold(draft, found.design, found.options["effect_size"])
            said = [
                "The trial that you had path by path, with its settings, was replaced by the one "
                "that the effect size stands for. Its numbers are in SDs."
            ]
        case ["restart"]:
            draft = opening.first_draft()
            said = ["The trial and the question were reset to the first example."]
        case ["forget", key] if key in draft.kept:
            del draft.kept[key]
            said = [f"Dropped: the file's {KEPT[key]}."]
        case [verb, level] if verb in _SHAPING:
            focus, said = _reshape(draft, verb, level)
    examples.fill(draft)
    if not named or named.rpartition(".")[2] in _MOVES_THE_REGIMES:
        examples.suggest_min_delta(draft)
    return draft, said + notes(before, draft, named, tree=edit[0] not in _REPLACING), focus


def _reshape(draft: Draft, verb: str, level_id: str) -> tuple[str | None, list[str]]:
    if not (level := next((one for one in draft.levels() if one.id == level_id), None)):
        return None, []  # An earlier edit removed it.
    said = []
    if verb == "remove":
        if not shaping.removable(level):
            return level.id, []
        said.append(f"The {level.role} “{level.where}” was removed.")
        if len(level.fork.levels) == 2:
            said.append(f"That left no choice{level.after}, so the other {level.role} went too.")
    focus = _SHAPING[verb](draft, level)
    draft.tidy()
    if draft.kept.pop("regime_order", None):
        said.append("The regimes are now numbered in the tree's order, and not the file's.")
    return focus, said
