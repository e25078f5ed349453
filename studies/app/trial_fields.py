"""The fields that describe the trial: its outcome's settings, and its tree or its effect size."""

from dataclasses import replace

from smartsim.design.file import load_design
from smartsim.options import common, planning
from smartsim.options.option import Option
from smartsim.options.outcome import ONLY_IN_FILES, OUTCOME_NAME, OUTCOME_UNIT, TIME_UNIT
from smartsim.options.values import Choice, Number, Numbers
from smartsim.tree.kind import Kind
from smartsim.tree.parts import Family, LevelNumber
from studies.app.draft import Draft, TreeLevel, as_typed, is_treatment
from studies.app.field import Field, by_name
from studies.app.numbers import is_list
from studies.app.outcomes import chosen_kind, from_effect
from studies.app.shares import read_shares
from studies.planning.standard_designs import STANDARD

DESIGNS = {
    "prototypical": "Non-responders re-randomised",
    "everyone": "Everyone re-randomised",
    "one-arm": "One arm re-randomised",
    "survival": "Responders re-randomised",
    "design1": "Artman et al., design 1",
    "design2": "Artman et al., design 2",
    "extend": "The EXTEND trial's tree",
}

DIRECTION = Field.declared(
    common.LOWER_IS_BETTER,
    type=Choice({"no": "Higher is better", "yes": "Lower is better"}),
    start="no",
    hint="",
)

_STANDARD = Field.declared(
    common.DESIGN,
    type=Choice({name: text for name, text in DESIGNS.items() if name in STANDARD}),
    hint="",
)

BY_VISIT = ".visits"
"""Follows a number's name in the entry that lists it by visit, as in ``mean.visits-7``."""


def wording_fields(draft: Draft) -> dict[str, Field]:
    """Return the outcome's direction, name and units, by their keys in a design file."""
    kind = chosen_kind(draft)
    fields = [] if from_effect(draft) else [DIRECTION]
    fields.append(Field.declared(OUTCOME_NAME, blank="not given", hint=""))
    if kind.schedule.has_family and not kind.family.bounded and not from_effect(draft):
        fields.append(Field.declared(OUTCOME_UNIT, blank="not given", hint=""))
    if example := kind.schedule.example_time_unit:
        fields.append(Field.declared(TIME_UNIT, start=example, blank="not given", hint=""))
    return by_name(*fields)


def unit(draft: Draft, option: Option) -> str:
    """Return the outcome's unit or the unit of time, if that is given."""
    field = wording_fields(draft).get(option.name)
    return field.text(draft).strip() if field else ""


def setting_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields of the outcome's tables, by their dotted keys in a design file."""
    kind, time_unit = chosen_kind(draft), unit(draft, TIME_UNIT)
    stages = 2 if from_effect(draft) else sum(map(is_treatment, draft.variables()))
    fields = {}
    for part in kind.schedule, kind.grouping:
        example = part.example(stages)
        for option in part.options():
            blank = option.default_help or as_typed(option.default)
            field = Field.declared(option, name=setting_name(option, kind.family), blank=blank)
            if option.field in example:
                field = replace(field, start=as_typed(example[option.field]), usual=False)
            if option.unit is TIME_UNIT and time_unit:
                field = replace(field, label=f"{field.label} ({time_unit})")
            fields[option.key] = field
    return fields


def setting_name(option: Option, family: Family) -> str:
    """Name a setting's entry. One that is in the outcome's units has an entry for each family."""
    return f"{option.key}.{family.name}" if option.unit is OUTCOME_UNIT else option.key


def effect_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that stand for the tree and the settings, by their keywords in ``plan``."""
    settings = {field.options[0]: field for field in setting_fields(draft).values()}
    only_in_files = [option.name for option in ONLY_IN_FILES]
    return by_name(
        _STANDARD,
        Field.declared(planning.EFFECT_SIZE, start="0.3", hint="In SDs within a path."),
        Field.declared(planning.RESPONSE_RATE, start="0.4"),
    ) | {keyword: field for keyword, field in settings.items() if keyword not in only_in_files}


def treatment_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that rename a standard design's treatments, by their names there."""
    chosen = _STANDARD.text(draft)
    forks = load_design(chosen).nodes.values() if chosen in STANDARD else ()
    names = (branch.level for fork in forks if fork.randomised for branch in fork.branches)
    return {
        x: Field(f"rename.{x}", f"Your name for {x}", blank=x, options=("rename",)) for x in names
    }


def variable_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that name the variables."""
    words = {"a": "Treatment", "r": "Response"}
    return {v: Field(f"variable-{v}", f"{words[v[0]]} {v[1:]}") for v in draft.variables()}


def naming_fields(draft: Draft, level: TreeLevel) -> dict[str, Field]:
    """Return a level's ``name`` and, if a file gave it one, its ``label``."""
    title = f"Name of {level.role} {level.fork.levels.index(level.id) + 1}{level.after}"
    fields = {"name": Field(f"name-{level.id}", title, short=level.role.split()[0])}
    if f"label-{level.id}" in draft.typed or f"label-{level.id}" in draft.examples:
        fields["label"] = _of(level, Field("label", "Label", blank="none", short="label"))
    return fields


def share_field(draft: Draft, level: TreeLevel) -> Field:
    """Return a level's share. It is read with the others of its fork, by ``read_shares``."""
    label, short = ("Allocation", "share") if level.fork.randomised else ("Response rate", "rate")
    blank = read_shares(draft, level.fork).if_empty(level.id)
    return _of(level, Field("probability", label, Number(0), blank=blank, short=short))


def level_numbers(draft: Draft, level: TreeLevel, kind: Kind) -> tuple[LevelNumber, ...]:
    """Return the numbers that a level states of the outcome.

    A level that goes on has some only if the schedule times its decisions. A response then has
    them only if a file gave it that time.
    """
    if not draft.fork_after(level.id):
        return kind.schedule.numbers(kind.family)
    timed = (
        level.fork.randomised or x.name in draft.entries(level.id) for x in kind.schedule.timing
    )
    return kind.numbers if any(timed) else ()


def number_fields(draft: Draft, level: TreeLevel, kind: Kind) -> dict[str, Field]:
    """Return the fields of those numbers, by their keys in a design file."""
    numbers, goes_on = level_numbers(draft, level, kind), draft.fork_after(level.id)
    blank = "none" if goes_on and not level.fork.randomised else ""
    fields = {
        x.key: _of(level, Field(x.name, x.label, x.limits, blank=blank, short=x.short))
        for x in numbers
    }
    if goes_on:
        return fields
    mean = numbers[0]
    once, by_visit = fields[mean.key], f"{mean.name}{BY_VISIT}-{level.id}"
    # Visits have an entry of their own, so that a list outlasts a look at another schedule.
    if kind.schedule.by_visit:
        listed = Numbers(mean.limits, or_one=True)
        fields[mean.key] = replace(once, name=by_visit, type=listed, twin=once.name)
    elif by_visit in draft.typed and not is_list(draft.typed[by_visit]):
        fields[mean.key] = replace(once, twin=by_visit)
    return fields


def level_fields(draft: Draft, level: TreeLevel, kind: Kind) -> dict[str, Field]:
    """Return all the fields of a level."""
    share = {"probability": share_field(draft, level)}
    return naming_fields(draft, level) | share | number_fields(draft, level, kind)


def _of(level: TreeLevel, field: Field) -> Field:
    return replace(field, name=f"{field.name}-{level.id}", label=f"{field.label} for {level.where}")
