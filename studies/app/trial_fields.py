"""The fields that describe the trial: its outcome's settings, and its tree or its effect size."""

from dataclasses import replace

from smartsim.design.file import load_design
from smartsim.options import common, planning
from smartsim.options.option import Option
from smartsim.options.outcome import OUTCOME_NAME, OUTCOME_UNIT, TIME_UNIT
from smartsim.options.values import Choice, Number, Numbers
from studies.app.draft import Draft, Level, as_typed
from studies.app.field import Field, by_name
from studies.app.numbers import is_list
from studies.app.outcomes import Outcome, from_effect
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

_EXAMPLE_SETTINGS = {
    "clusters.size": 20,
    "clusters.icc": 0.05,
    "clusters.size_cv": 0.4,
    "visits.correlation": 0.5,
    "survival.horizon": 24,
    "survival.accrual": 24,
    "survival.follow_up": 18,
    "survival.loss": 0.005,
}
_HINTS = {
    "clusters.size": "On average.",
    "visits.times": "As in 0, 2, 8.",
    "visits.randomized_at": "One for each stage.",
    "survival.horizon": "Regimes are compared up to then.",
}
"""In place of help that speaks of the command."""

_BETWEEN_VISITS = 8
_EXAMPLE_TIME_UNITS = {"visits": "weeks", "survival": "months"}
_TIMES = ("times", "randomized_at", "horizon", "accrual", "follow_up")


def wording_fields(draft: Draft) -> dict[str, Field]:
    """Return the outcome's direction, name and units, by their keys in a design file."""
    outcome = Outcome.of(draft)
    fields = [] if from_effect(draft) else [DIRECTION]
    fields.append(Field.declared(OUTCOME_NAME, blank="not given", hint=""))
    if outcome.measure in ("continuous", "count") and not from_effect(draft):
        fields.append(Field.declared(OUTCOME_UNIT, blank="not given", hint=""))
    if example := _EXAMPLE_TIME_UNITS.get(outcome.schedule):
        fields.append(Field.declared(TIME_UNIT, start=example, blank="not given", hint=""))
    return by_name(*fields)


def unit(draft: Draft, option: Option) -> str:
    """Return the outcome's unit or the unit of time, if that is given."""
    field = wording_fields(draft).get(option.name)
    return field.text(draft).strip() if field else ""


def setting_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields of the outcome's tables, by their dotted keys in a design file."""
    outcome = Outcome.of(draft)
    stages = 2 if from_effect(draft) else sum(x.startswith("a") for x in draft.variables())
    times = [_BETWEEN_VISITS * k for k in range(stages + 2)]
    examples = _EXAMPLE_SETTINGS | {"visits.times": times, "visits.randomized_at": times[:stages]}
    fields = {}
    for option in outcome.settings:
        field = Field.declared(option, blank=option.default_help or as_typed(option.default))
        field = replace(field, hint=_HINTS.get(option.key, field.hint))
        if option.key in examples:
            field = replace(field, start=as_typed(examples[option.key]), usual=False)
        if option.name in _TIMES and (time_unit := unit(draft, TIME_UNIT)):
            field = replace(field, label=f"{field.label} ({time_unit})")
        if option.name == "baseline":  # It is in the outcome's units.
            field = replace(field, name=f"{option.key}.{outcome.family}")
        fields[option.key] = field
    return fields


def effect_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that stand for the tree and the settings, by their keywords in ``plan``."""
    settings = {field.options[0]: field for field in setting_fields(draft).values()}
    only_in_files = ("structure", "baseline")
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


def naming_fields(draft: Draft, level: Level) -> dict[str, Field]:
    """Return a level's ``name`` and, if a file gave it one, its ``label``."""
    title = f"Name of {level.role} {level.fork.levels.index(level.id) + 1}{level.after}"
    fields = {"name": Field(f"name-{level.id}", title, short=level.role.split()[0])}
    if f"label-{level.id}" in draft.typed or f"label-{level.id}" in draft.examples:
        fields["label"] = _of(level, Field("label", "Label", blank="none", short="label"))
    return fields


def share_field(draft: Draft, level: Level) -> Field:
    """Return a level's share. It is read with the others of its fork, by ``read_shares``."""
    label, short = ("Allocation", "share") if level.fork.randomised else ("Response rate", "rate")
    blank = read_shares(draft, level.fork).if_empty(level.id)
    return _of(level, Field("probability", label, Number(0), blank=blank, short=short))


def number_fields(draft: Draft, level: Level) -> dict[str, Field]:
    """Return what a level states of the outcome, by its keys in a design file."""
    outcome = Outcome.of(draft)
    if draft.fork_after(level.id):
        fields = {key: _of(level, number.field) for key, number in outcome.decisions.items()}
        if level.fork.randomised:
            return fields
        if "time_to_decision" in draft.entries(level.id):  # As a file may say of a response.
            return {key: replace(field, blank="none") for key, field in fields.items()}
        return {}
    fields = {key: _of(level, number.field) for key, number in outcome.ends.items()}
    key, once = next(iter(fields.items()))
    by_visit = once.name.replace("-", ".visits-")
    # Visits have an entry of their own, so that a list outlasts a look at another schedule.
    if outcome.schedule == "visits":
        listed = Numbers(once.number or Number(), or_one=True)
        fields[key] = replace(once, name=by_visit, type=listed, twin=once.name)
    elif by_visit in draft.typed and not is_list(draft.typed[by_visit]):
        fields[key] = replace(once, twin=by_visit)
    return fields


def level_fields(draft: Draft, level: Level) -> dict[str, Field]:
    """Return all the fields of a level."""
    share = {"probability": share_field(draft, level)}
    return naming_fields(draft, level) | share | number_fields(draft, level)


def _of(level: Level, field: Field) -> Field:
    return replace(field, name=f"{field.name}-{level.id}", label=f"{field.label} for {level.where}")
