"""From a draft's tree to the design that it states, with each fault beside its field."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from smartsim.design.file import load_design
from smartsim.errors import InputError, collect_notices, spelt_as
from smartsim.outcomes import TABLES, kind_of
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.kind import Kind
from smartsim.tree.simulation import Simulation
from studies.app.draft import Draft, TreeLevel, is_treatment
from studies.app.field import Errors, Field, read_fields
from studies.app.outcomes import chosen_kind
from studies.app.shares import read_shares
from studies.app.trial_fields import (
    DIRECTION,
    naming_fields,
    number_fields,
    setting_fields,
    variable_fields,
    wording_fields,
)

_RESERVED = ("format", "treatments", "regime_order", *TABLES, Simulation.table)


@contextmanager
def blaming(fields: Iterable[Field], errors: Errors) -> Iterator[None]:
    """Have the library call its options by their fields' labels, and put a refusal at its field."""
    by_option = {option: one for one in fields for option in one.options}

    def spell(option: str, value: object) -> str:
        field = by_option.get(option)
        label = field.label if field else option
        if value is None:
            return label
        if field and str(value) in field.choices:
            return f"{label} “{field.choices[str(value)]}”"
        return f"{label} = {value}"

    try:
        with spelt_as(spell):
            yield
    except InputError as error:
        blamed = by_option.get(error.option or "")
        errors[blamed.name if blamed else ""] = str(error)


def _stated_kind(draft: Draft, errors: Errors) -> Kind | None:
    """Return the kind of outcome with its settings, or None after adding to ``errors``."""
    before, fields = len(errors), setting_fields(draft)
    tables: dict[str, Any] = {}
    for dotted, value in read_fields(fields, draft, errors).items():
        table, _, key = dotted.partition(".")
        tables.setdefault(table, {})[key] = value
    if len(errors) == before:
        with blaming(fields.values(), errors):
            return kind_of(tables, family=chosen_kind(draft).family.name)
    return None


def stated_design(draft: Draft, errors: Errors) -> Design | None:
    """Return the design, or None after adding to ``errors``."""
    before = len(errors)
    kind = _stated_kind(draft, errors)
    words = read_fields(wording_fields(draft), draft, errors)
    words[DIRECTION.name] = DIRECTION.text(draft) == "yes"
    settings = words | draft.kept | ({"family": kind.family.name, **kind.tables()} if kind else {})
    tree = _tree(draft, errors, settings, lambda level: _numbers(draft, level, kind, errors))
    if len(errors) == before:
        with blaming(setting_fields(draft).values(), errors):
            return load_design(tree)
    return None


def bare_design(draft: Draft) -> Design | None:
    """Return the tree with its allocations and no outcomes, if that much is sound."""
    errors: Errors = {}
    order = {key: x for key, x in draft.kept.items() if key == "regime_order"}
    tree = _tree(draft, errors, order, None)
    try:
        with collect_notices():
            return None if errors else load_design(tree)
    except InputError:
        return None


def _numbers(draft: Draft, level: TreeLevel, kind: Kind | None, errors: Errors) -> dict[str, Any]:
    """Return what a level states of the outcome. Its numbers must also go with each other."""
    fields = number_fields(draft, level, kind or chosen_kind(draft))
    stated = read_fields(fields, draft, errors)
    if kind and stated and stated.keys() == fields.keys():
        try:
            goes_on = bool(draft.fork_after(level.id))
            kind.schedule.read_level(kind.family, stated, f"({level.where})", goes_on)
        except InputError as error:
            lists = [key for key, value in stated.items() if isinstance(value, tuple)]
            errors[fields[(lists or list(fields))[-1]].name] = str(error)
    return stated


def _tree(
    draft: Draft,
    errors: Errors,
    settings: Mapping[str, Any],
    numbers: Callable[[TreeLevel], dict[str, Any]] | None,
) -> dict[str, Any]:
    """Return the design file's table. Without ``numbers``, it has no response rates either."""
    fields = variable_fields(draft)
    titles = read_fields(fields, draft, errors)
    _require_distinct({fields[key].name: title for key, title in titles.items()}, errors)

    def followed(stated: Mapping[str, Any], levels: list[TreeLevel]) -> dict[str, Any]:
        """Return what a level states, with the fork that follows it."""
        if not levels:
            return dict(stated)
        fork, title = levels[0].fork, titles.get(levels[0].fork.variable, "")
        if title in stated or title in _RESERVED:
            errors[fields[fork.variable].name] = (
                f"A design file has its own use for {title!r}. Choose another name."
            )
        own = {x.id: read_fields(naming_fields(draft, x), draft, errors) for x in levels}
        names = {k: values.pop("name", "") for k, values in own.items()}
        _require_distinct({f"name-{k}": name for k, name in names.items() if name}, errors)
        if numbers or fork.randomised:
            shares = read_shares(draft, fork)
            errors.update(shares.errors)
            for k, probability in shares.stated.items():
                own[k]["probability"] = probability
        if numbers:
            for level in levels:
                own[level.id] |= numbers(level)
        return {**stated, title: {names[x.id]: followed(own[x.id], draft.below(x)) for x in levels}}

    treatments = [title for key, title in titles.items() if is_treatment(key)]
    return followed({"treatments": treatments, **settings}, draft.below(None))


def _require_distinct(names: Mapping[str, str], errors: Errors) -> None:
    seen = set()
    for field, name in names.items():
        if (key := level_key(name)) in seen:
            errors[field] = f"The name {name!r} is taken. Choose another."
        seen.add(key)
