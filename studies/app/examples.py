"""Example numbers, so that any tree has an answer. They never replace what was typed."""

from contextlib import suppress

import numpy as np

from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices
from studies.app.draft import Draft, as_typed
from studies.app.numbers import last_number
from studies.app.outcomes import ENDS, Outcome, from_effect
from studies.app.question_fields import OF_THE_TREE, min_delta_field, question_fields, scale_field
from studies.app.stating import stated_design
from studies.planning.implied_moments import on_link

_ENOUGH = 2 / 3
"""An example's Δ_min, as a share of the distance from the best regime to the worst."""


def fill(draft: Draft) -> None:
    """Give an example to each field on show that has no entry."""
    if from_effect(draft):
        return
    _fill_tree(draft)
    asked = question_fields(draft)
    if "min_delta" in asked and not asked["min_delta"].text(draft):
        suggest_min_delta(draft)
    for name in asked.keys() & OF_THE_TREE:  # So that "the last regime" stays the same regime.
        if name not in draft.typed:
            draft.examples[name] = asked[name].text(draft)


def suggest_min_delta(draft: Draft) -> None:
    """Give Δ_min an example that some regime reaches, unless it has one."""
    field = min_delta_field(draft)
    if from_effect(draft) or field.typed_entry(draft):
        return
    with suppress(InputError), collect_notices():
        if design := stated_design(draft, {}):
            moments = regime_moments(design)
            theta, _ = on_link(scale_field(draft).text(draft), moments.theta, moments.cov)
            widest = np.ptp(theta)
            if widest > 1e-9 and not 0 < (last_number(field.text(draft)) or 0) <= widest:
                draft.examples[field.name] = _rounded(_ENOUGH * widest)


def _fill_tree(draft: Draft) -> None:
    outcome, ranks = Outcome.of(draft), _ranks(draft)
    first = next(iter(outcome.ends.values())).field.name
    for level in draft.levels():
        if level.id in ranks:
            numbers = outcome.ends
            if (last := last_number(draft.typed.get(f"{first}.visits-{level.id}", ""))) is not None:
                draft.examples[f"{first}-{level.id}"] = as_typed(last)
        else:
            numbers = outcome.decisions if level.fork.randomised else {}
        rank = ranks.get(level.id, 0)
        examples = {
            x.field.name: _rounded(x.low + rank * (x.high - x.low)) for x in numbers.values()
        }
        draft.suggest(level.id, examples)


def _ranks(draft: Draft) -> dict[str, float]:
    """Place each path's end from 0 to 1: by its numbers for any outcome, or else by its order."""
    ends = [level.id for level in draft.ends()]
    candidates = []
    for numbers in ENDS.values():
        key = next(iter(numbers.values())).field.name
        candidates.append(np.array([last_number(draft.text(key, k)) for k in ends], float))
    candidates.append(-np.arange(len(ends), dtype=float))
    values = next(x for x in candidates if 0 < np.ptp(x) < np.inf)
    return dict(zip(ends, (values - values.min()) / np.ptp(values), strict=True))


def _rounded(value: float) -> str:
    return as_typed(float(f"{value:.2g}"))
