"""Starting points that work: a design as a draft, and example numbers for any tree."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices
from smartsim.mcb.effects import distance_from_best
from smartsim.outcomes import TABLES
from smartsim.text import level_number
from smartsim.tree.design import Design
from smartsim.tree.kind import Kind
from studies.app.draft import Draft, as_typed
from studies.app.fields import from_effect, level_fields, min_delta_field, outcome, setting_fields
from studies.app.outcomes import Outcome, example, outcome_of
from studies.app.stating import stated_design

_KEPT = (
    "solve", "aim", "n.people", "n.clusters", "power", "alpha", "attrition", "correlation",
    "scale", "probabilities",
)  # fmt: skip
"""What the user has asked, which stays when another design is opened."""

_ENOUGH = 2 / 3
"""An example's Δ_min, as a share of the distance from the best regime to the worst."""


def first_draft() -> Draft:
    """Return what the page opens on."""
    return open_example(Draft(), "prototypical")


def draft_of(design: Design) -> Draft:
    """Return the draft that states a design."""
    tailoring = [name for name in design.variables if name not in design.treatments]
    variables = {name: f"a{k}" for k, name in enumerate(design.treatments, 1)}
    variables |= {name: f"r{k}" for k, name in enumerate(tailoring, 1)}
    draft = Draft({"outcome": outcome_of(design.kind)}, kept=design.simulation.tables())
    draft.plant(design.root, variables)
    for key, one in setting_fields(draft).items():
        if (value := _settings(design.kind)[key]) is not None or one.blank:
            draft.values[one.name] = as_typed(value)
    if design.regime_order:
        draft.kept["regime_order"] = list(design.regime_order)
    return draft


def opened(draft: Draft, new: Draft) -> Draft:
    """Return a new design's draft, with the question that was asked of the old one."""
    new.values = {name: draft.values[name] for name in _KEPT if name in draft.values} | new.values
    suggest_min_delta(new)
    return new


def file_draft(design: Design) -> Draft:
    """Return a file's draft, with examples where it has no response rates or no outcomes."""
    draft = draft_of(design)
    for fork in draft.forks.values():
        if not (fork.randomised or any(draft.text("probability", k) for k in fork.levels)):
            for level in fork.levels[:-1]:
                draft.suggest(f"probability-{level}", _round(0.8 / len(fork.levels)))
    fill(draft, _pattern(draft, outcome(draft)))
    return draft


def open_example(draft: Draft, name: str) -> Draft:
    """Return a built-in tree, with example numbers for the kind of outcome in hand."""
    new = draft_of(example(name))
    for key, text in list(new.values.items()):
        if not key.startswith(("name-", "label-", "variable-", "levels", "outcome")):
            new.suggest(key, text)
    for key, text in draft.values.items():
        if key.removeprefix("example.").partition(".")[0] in TABLES:
            new.values[key] = text
    change_outcome(new, draft.values.get("outcome", "continuous"))
    new.values["example"] = name
    if new.text("variable", "r1") == "R":
        new.values["variable-r1"] = "response"  # It reads better in the protocol's sentences.
    if name == "extend" and "sd" in outcome(new).ends:
        new.values["lower_is_better"] = "yes"
    return opened(draft, new)


def change_outcome(draft: Draft, key: str) -> None:
    """Keep the tree, and give it example numbers wherever the new kind finds none."""
    pattern, listed = _pattern(draft, outcome(draft)), outcome(draft).lists
    draft.values["outcome"] = key
    single = outcome(draft).ends.keys() - outcome(draft).lists
    for name, text in draft.values.items():
        if name.partition("-")[0] in single.intersection(listed):
            draft.values[name] = _last(text)
    fill(draft, pattern)


def fill(draft: Draft, pattern: dict[str, float]) -> None:
    """Fill the outcome's fields that were never filled. ``pattern`` ranks the ends from 0 to 1."""
    chosen = outcome(draft)
    for place in draft.places():
        if place.id in draft.forks:
            numbers = chosen.decisions
        else:
            rank = pattern.get(place.id, 0.5)
            numbers = {key: _round(a + rank * (b - a)) for key, (a, b) in chosen.ends.items()}
        for key, one in level_fields(draft, place).items():
            if key in numbers and one.name not in draft.values:
                draft.suggest(one.name, numbers[key])
    fill_settings(draft)


def fill_settings(draft: Draft) -> None:
    """Fill the settings that were never filled, and keep an example's schedule in step."""
    fields, examples = setting_fields(draft), _settings(outcome(draft).kind)
    if "randomized_at" in examples:
        stages = 2 if from_effect(draft) else sum(x.startswith("a") for x in draft.variables())
        examples["times"] = [8 * k for k in range(stages + 2)]
        examples["randomized_at"] = examples["times"][:stages]
    for key, one in fields.items():
        if not one.choices and (one.name not in draft.values or draft.is_example(one.name)):
            draft.suggest(one.name, examples[key])


def suggest_min_delta(draft: Draft) -> None:
    """Give Δ_min an example value that some regime reaches, unless the user has chosen one."""
    name = min_delta_field(draft).name
    if from_effect(draft) or (name in draft.values and not draft.is_example(name)):
        return
    with suppress(InputError), collect_notices():
        if design := stated_design(draft, {}):
            lower = draft.values.get("lower_is_better") == "yes"
            delta = distance_from_best(regime_moments(design).theta, lower_is_better=lower)
            if delta.max() > 0:
                draft.suggest(name, _round(_ENOUGH * delta.max()))


def _pattern(draft: Draft, old: Outcome) -> dict[str, float]:
    """Place each path's end between the worst and the best, by its numbers or else its order."""
    ends = [place for place in draft.places() if place.id not in draft.forks]
    typed = [level_number(_last(draft.text(next(iter(old.ends)), end.id))) for end in ends]
    values = np.array(typed, float)
    if not 0 < np.ptp(values) < math.inf:
        values = -np.arange(len(ends), dtype=float)
    return dict(
        zip((end.id for end in ends), (values - values.min()) / np.ptp(values), strict=True)
    )


def _last(text: str) -> str:
    return text.replace(";", " ").replace(",", " ").strip().rpartition(" ")[2]


def _round(value: float) -> float:
    return float(f"{value:.2g}")


def _settings(kind: Kind) -> dict[str, Any]:
    return kind.schedule.settings() | kind.grouping.settings()
