"""Starting points that work: a design as a draft, and example numbers for any tree."""

import math
from contextlib import suppress

import numpy as np

from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices
from smartsim.mcb.effects import distance_from_best
from smartsim.text import level_number
from smartsim.tree.design import Design
from studies.app.draft import Draft, as_typed
from studies.app.fields import level_fields, min_delta_field, outcome
from studies.app.outcomes import OUTCOMES, Outcome, example, outcome_of
from studies.app.stating import stated_design

_KEPT = (
    "solve",
    "n.people",
    "n.clusters",
    "power",
    "alpha",
    "attrition",
    "aim",
    "probabilities",
    "correlation",
)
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
    for key, value in design.kind.settings().items():
        draft.values[f"{design.kind.table}.{key}"] = as_typed(value)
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
        if not key.startswith(("name-", "label-", "variable-")) and "-" in key:
            new.suggest(key, text)
    new.values |= {key: text for key, text in draft.values.items() if key.startswith(_tables())}
    change_outcome(new, draft.values.get("outcome", "continuous"))
    new.values["example"] = name
    if name == "extend" and "sd" in outcome(new).ends:
        new.values["lower_is_better"] = "yes"
    return opened(draft, new)


def change_outcome(draft: Draft, key: str) -> None:
    """Keep the tree, and give it example numbers wherever the new kind finds none."""
    pattern = _pattern(draft, outcome(draft))
    draft.values["outcome"] = key
    fill(draft, pattern)


def fill(draft: Draft, pattern: dict[str, float]) -> None:
    """Fill the outcome's fields that were never filled. ``pattern`` ranks the ends from 0 to 1."""
    chosen = outcome(draft)
    for place in draft.places():
        if place.id in draft.forks:
            numbers = chosen.decisions[0]
        else:
            rank = pattern.get(place.id, 0.5)
            numbers = {key: _round(a + rank * (b - a)) for key, (a, b) in chosen.ends.items()}
        for key, one in level_fields(draft, place).items():
            if key in numbers and one.name not in draft.values:
                draft.suggest(one.name, numbers[key])


def suggest_min_delta(draft: Draft) -> None:
    """Give Δ_min an example value that some regime reaches, unless the user has chosen one."""
    name = min_delta_field(draft).name
    if name in draft.values and not draft.is_example(name):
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


def _tables() -> tuple[str, ...]:
    return tuple(f"{one.kind.table}." for one in OUTCOMES.values())


def _round(value: float) -> float:
    return float(f"{value:.2g}")
