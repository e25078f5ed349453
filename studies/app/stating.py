"""From a draft's tree to the design that it states, with each fault beside its field."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from smartsim.design.file import load_design
from smartsim.errors import InputError, collect_notices, spelt_as
from smartsim.outcomes import TABLES
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.simulation import Simulation
from studies.app.draft import Draft, Place
from studies.app.field import Field
from studies.app.fields import level_fields, outcome, setting_fields, variable_fields

Errors = dict[str, str]
"""Messages by field name. One that belongs to no field has the name ``""``."""

_RESERVED = ("format", "treatments", "regime_order", "label", *TABLES, Simulation.table)


def read_fields(fields: Mapping[str, Field], draft: Draft, errors: Errors) -> dict[str, Any]:
    """Return the values that are given, and add to ``errors`` for those that cannot be read."""
    values = {}
    for key, one in fields.items():
        try:
            values[key] = one.read(draft)
        except InputError as error:
            errors[one.name] = str(error)
    return {key: value for key, value in values.items() if value is not None}


@contextmanager
def blaming(fields: Iterable[Field], errors: Errors) -> Iterator[None]:
    """Have the library call its options by their fields' labels, and put a refusal at its field."""
    by_option = {option: one for one in fields for option in one.options}

    def spell(option: str, value: object) -> str:
        field = by_option.get(option)
        label = field.label if field else option
        if value is None:
            return label
        return f"{label} “{field.choices.get(str(value), value) if field else value}”"

    try:
        with spelt_as(spell):
            yield
    except InputError as error:
        blamed = by_option.get(error.option or "")
        errors[blamed.name if blamed else ""] = str(error)


def stated_design(draft: Draft, errors: Errors) -> Design | None:
    """Return the design, or None after adding to ``errors``."""
    before, fields = len(errors), setting_fields(draft)
    settings = read_fields(fields, draft, errors)
    table = _table(draft, errors, numbers=True)
    if len(errors) > before:
        return None
    kind = outcome(draft).kind
    with blaming(fields.values(), errors):
        return load_design(table | draft.kept | dict.fromkeys(kind.tables(), settings))
    return None


def bare_design(draft: Draft) -> Design | None:
    """Return the tree with its allocations and no outcomes, if that much is sound."""
    errors: Errors = {}
    table = _table(draft, errors, numbers=False)
    order = {key: x for key, x in draft.kept.items() if key == "regime_order"}
    try:
        with collect_notices():
            return None if errors else load_design(table | order)
    except InputError:
        return None


def _table(draft: Draft, errors: Errors, *, numbers: bool) -> dict[str, Any]:
    fields = variable_fields(draft)
    names = read_fields(fields, draft, errors)
    _require_distinct({fields[key].name: name for key, name in names.items()}, errors)
    errors |= {
        fields[key].name: f"A design file has its own use for {name!r}. Choose another name."
        for key, name in names.items()
        if name in _RESERVED
    }

    def fork(places: list[Place]) -> dict[str, Any]:
        if not places:
            return {}
        levels = {}
        for place in places:
            own = level_fields(draft, place)
            bare = ("name", "label", "probability" * place.fork.randomised)
            own = {key: one for key, one in own.items() if numbers or key in bare}
            levels[place.id] = read_fields(own, draft, errors)
        titles = {k: level.pop("name", "") for k, level in levels.items()}
        _require_distinct({f"name-{k}": title for k, title in titles.items() if title}, errors)
        _require_shares(places, levels, errors)
        below = {titles[one.id]: levels[one.id] | fork(draft.below(one)) for one in places}
        return {names.get(places[0].fork.variable, ""): below}

    treatments = [name for key, name in names.items() if key.startswith("a")]
    return {"treatments": treatments} | fork(draft.below(None))


def _require_distinct(names: Mapping[str, str], errors: Errors) -> None:
    seen = set()
    for field, name in names.items():
        if (key := level_key(name)) in seen:
            errors[field] = f"The name {name!r} is taken. Choose another."
        seen.add(key)


def _require_shares(places: list[Place], levels: Mapping[str, Any], errors: Errors) -> None:
    """A fork's probabilities must make 1, or leave a share for the levels that state none."""
    given = {k: level["probability"] for k, level in levels.items() if "probability" in level}
    total, open_ = math.fsum(given.values()), [one for one in places if one.id not in given]
    variable = places[0].history[-1][0]
    start = f"The probabilities of {variable} add up to {total:.10g}"
    if not open_ and abs(total - 1) > 1e-9:
        message = f"{start}, not 1. Leave one empty, and it takes the rest."
    elif open_ and total > (1 - 1e-9 if places[0].fork.randomised else 1 + 1e-9):
        message = f"{start}, which leaves nothing for {open_[-1].history[-1][1]}. Lower one."
    else:
        return
    errors |= {f"probability-{k}": message for k in given}
