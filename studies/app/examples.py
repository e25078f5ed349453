"""Example numbers, so that any tree has an answer. They never replace what was typed."""

from contextlib import suppress

import numpy as np

from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices
from smartsim.outcomes import FAMILIES, SCHEDULES
from studies.app.draft import Draft, as_typed
from studies.app.numbers import last_number
from studies.app.outcomes import chosen_kind, from_effect
from studies.app.question_fields import OF_THE_TREE, min_delta_field, question_fields, scale_field
from studies.app.stating import stated_design
from studies.app.trial_fields import BY_VISIT, level_numbers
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
    """Give each end examples by its rank, and each treatment that is timed those of the middle."""
    kind, ranks = chosen_kind(draft), _ranks(draft)
    mean = kind.numbers[0].name
    for end in ranks:
        if (last := last_number(draft.typed.get(f"{mean}{BY_VISIT}-{end}", ""))) is not None:
            draft.examples[f"{mean}-{end}"] = as_typed(last)
    for level in draft.levels():
        if level.id in ranks or level.fork.randomised:
            for number in level_numbers(draft, level, kind):
                low, high = number.examples
                example = low + ranks.get(level.id, 0.5) * (high - low)
                draft.suggest(level.id, {number.name: _rounded(example)})


def _ranks(draft: Draft) -> dict[str, float]:
    """Place each path's end from 0 to 1: by its numbers for any outcome, or else by its order."""
    ends = [level.id for level in draft.ends()]
    means = (part.numbers(family)[0].name for part in SCHEDULES for family in FAMILIES.values())
    candidates = []
    for mean in dict.fromkeys(means):
        candidates.append(np.array([last_number(draft.text(mean, k)) for k in ends], float))
    candidates.append(-np.arange(len(ends), dtype=float))
    values = next(x for x in candidates if 0 < np.ptp(x) < np.inf)
    return dict(zip(ends, (values - values.min()) / np.ptp(values), strict=True))


def _rounded(value: float) -> str:
    return as_typed(float(f"{value:.2g}"))
