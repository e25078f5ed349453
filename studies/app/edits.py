"""What each edit on the page does to the draft."""

from collections.abc import Sequence
from typing import Any

from studies.app import examples, shaping
from studies.app.draft import Draft, as_typed
from studies.app.fields import DESIGNS, from_effect, min_delta_field
from studies.app.outcomes import OUTCOMES
from studies.app.reading import solve

Edit = Sequence[Any]
"""A verb and what it applies to, as in ``["set", "power", "0.9"]`` or ``["remove", "7"]``."""

_SHAPING = {
    "add": shaping.add,
    "remove": shaping.remove,
    "go-on": shaping.go_on,
    "end": shaping.end,
}


def edited(draft: Draft, edit: Edit) -> tuple[Draft, str | None]:
    """Return the draft after an edit, and the level that should then have the focus, if any."""
    match edit:
        case ["set", "example", name]:
            return examples.open_example(draft, name) if name in DESIGNS else draft, None
        case ["set", "outcome", key] if key in OUTCOMES:
            draft.kept.pop("simulation", None)  # Its settings go with one kind of outcome.
            examples.change_outcome(draft, key)
            examples.suggest_min_delta(draft)
        case ["set", str(name), str(text)]:
            draft.values[name] = text
            draft.values.pop(f"example.{name}", None)
            if name in ("basis", "standard_outcome"):
                examples.fill_settings(draft)
            if name.endswith((".summary", "lower_is_better")):
                examples.suggest_min_delta(draft)
        case ["open", saved]:
            return examples.opened(draft, Draft.from_json(saved)), None
        case ["undo", saved]:
            return Draft.from_json(saved), None
        case ["restart"]:
            return examples.first_draft(), None
        case ["forget", key]:
            draft.kept.pop(key, None)
        case ["unfold"]:
            return _unfolded(draft), None
        case [verb, level] if verb in _SHAPING:
            return draft, _reshape(draft, verb, level)
    return draft, None


def _reshape(draft: Draft, verb: str, level: str) -> str | None:
    if not (place := next((one for one in draft.places() if one.id == level), None)):
        return None  # An earlier edit removed it.
    focus = _SHAPING[verb](draft, place)
    draft.tidy()
    draft.kept.pop("regime_order", None)
    for name in ("regime", "versus"):  # Their numbers would mean other regimes.
        draft.values.pop(name, None)
    draft.values["example"] = ""
    examples.fill(draft, {})
    examples.suggest_min_delta(draft)
    return focus


def _unfolded(draft: Draft) -> Draft:
    """Return the tree that an effect size stands for, to be edited path by path."""
    found = solve(draft)
    if not (from_effect(draft) and found.answer and found.design):
        return draft
    new = examples.opened(draft, examples.draft_of(found.design))
    new.values[min_delta_field(new).name] = as_typed(found.options["effect_size"])
    new.values["among"] = "R=no"  # Whose second treatments an effect size compares.
    return new
