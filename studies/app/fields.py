"""Which fields a draft has: for its question, its kind of outcome and each level of its tree."""

from dataclasses import replace

from smartsim.errors import InputError
from smartsim.mcb.sizing import MAX_POWER
from smartsim.options import common, planning
from smartsim.options.option import Option
from smartsim.options.values import Choice, Number, Numbers, Whole
from smartsim.planning.aims.aim import ODDS_AIMS
from smartsim.planning.assumptions import AIMS
from smartsim.planning.standard_designs import STANDARD
from smartsim.tree.design import Design, History, describe
from studies.app.draft import Draft, Place
from studies.app.field import Field, by_name
from studies.app.outcomes import OUTCOMES, Outcome

DESIGNS = {
    "prototypical": "Non-responders re-randomised",
    "everyone": "Everyone re-randomised",
    "one-arm": "One arm re-randomised",
    "survival": "Responders re-randomised",
    "design1": "Artman et al., design 1",
    "design2": "Artman et al., design 2",
    "extend": "The EXTEND trial's tree",
}

BASIS = Field("basis", "Start from", Choice({"paths": "Path by path", "effect": "An effect size"}))
EXAMPLE = Field("example", "Design", Choice({"": "Your own", **DESIGNS}))
SOLVE = Field(
    "solve", "Solve for", Choice({"size": "Size", "power": "Power", "effect": "Detectable effect"})
)
AIM = Field.declared(common.AIM)
_DIRECTION = Field.declared(
    common.LOWER_IS_BETTER,
    type=Choice({"no": "Higher is better", "yes": "Lower is better"}),
    start="no",
    hint="",
)
_POWER = Field.declared(common.POWER, type=Number(0, MAX_POWER, "(]"), hint="")
_CORRELATION = Field.declared(
    planning.CORRELATION, blank="not given", hint="With the outcome, within paths."
)
_LEVELS = by_name(
    Field("mean", "Mean", Number(), short="mean"),
    Field("sd", "SD", Number(0, ends="[)"), short="SD"),
    Field("success", "Success probability", Number(0, 1, "[]"), short="success"),
    Field("median", "Median", Number(0), short="median"),
    Field("time_to_decision", "Time to the decision", Number(0), short="decision after"),
)
_SIZES = {"people": "300", "clusters": "60"}
_KEYWORDS = {"size": "cluster_size", "structure": None, "baseline": None}
"""The settings that ``plan`` takes under another name, or not at all."""


def _or_default(option: Option, caption: str) -> Field:
    """Return a menu whose first entry leaves the choice to the library."""
    menu = Choice({"": caption, **Field.declared(option).choices})
    return Field.declared(option, type=menu, start="", blank=caption)


def from_effect(draft: Draft) -> bool:
    """Whether the plan starts from an effect size, and so leaves the tree aside."""
    return BASIS.text(draft) == "effect"


def outcome_field(draft: Draft) -> Field:
    """Return the menu of outcomes. An effect size is in SDs, so it needs one that has them."""
    if from_effect(draft):
        labels = {key: one.label for key, one in OUTCOMES.items() if "sd" in one.ends}
        return Field("standard_outcome", "Outcome", Choice(labels))
    return Field("outcome", "Outcome", Choice({key: one.label for key, one in OUTCOMES.items()}))


def outcome(draft: Draft) -> Outcome:
    return OUTCOMES[outcome_field(draft).text(draft)]


def setting_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields for the kind of outcome's table of the design file, by their keys there."""
    kind = outcome(draft).kind
    own = (*kind.schedule.options(), *kind.grouping.options())
    fields = {option.field: Field.declared(option) for option in own}
    if kind.family.binary and "baseline" in fields:  # A risk, which must not be taken for a mean.
        fields["baseline"] = replace(fields["baseline"], name="visits.baseline_risk")
    return fields


def effect_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that stand for the tree, by their keywords in the library."""
    standard = {name: text for name, text in DESIGNS.items() if name in STANDARD}
    settings = ((_KEYWORDS.get(key, key), one) for key, one in setting_fields(draft).items())
    return by_name(
        Field.declared(common.DESIGN, type=Choice(standard), hint=""),
        Field.declared(planning.EFFECT_SIZE, start="0.3", hint="In SDs within a path."),
        Field.declared(planning.RESPONSE_RATE, start="0.4"),
    ) | {keyword: one for keyword, one in settings if keyword}


def min_delta_field(draft: Draft) -> Field:
    """Return Δ_min, of which each kind of outcome has its own, since their units differ."""
    return Field.declared(common.MIN_DELTA, name=f"min_delta.{outcome_field(draft).text(draft)}")


def question_fields(draft: Draft, tree: Design | None) -> dict[str, Field]:
    """Return the fields that the question and the aim use, by their keywords in the library."""
    aim, solve, kind = AIM.text(draft), SOLVE.text(draft), outcome(draft).kind
    own = not from_effect(draft)
    regimes = {str(k): f"{k}. {x}" for k, x in enumerate(tree.sentences if tree else (), 1)}
    groups = _groups(tree) if tree and aim == "second-stage" else {}
    pair = own and bool(regimes) and "regimes" in AIMS[aim]
    versus = Field("versus", "Versus", Choice(regimes), str(len(regimes)), options=("regimes",))
    among = Field.declared(common.AMONG, type=Choice(groups), blank="all", hint="")
    size = Field(
        f"n.{kind.unit}",
        f"{kind.unit.capitalize()} enrolled",
        Whole(high=1e12),
        _SIZES[kind.unit],
        options=("n",),
    )
    offered = [
        ("aim", True, AIM),
        ("regime", pair, Field("regime", "Regime", Choice(regimes))),
        ("versus", pair, versus),
        ("among", own and bool(groups), among),
        ("min_delta", own, min_delta_field(draft)),
        ("lower_is_better", own, _DIRECTION),
        ("n", solve != "size", size),
        ("power", solve != "power", _POWER),
        ("alpha", True, Field.declared(common.ALPHA, hint="")),
        ("attrition", True, Field.declared(planning.ATTRITION, hint="")),
        ("correlation", _has_baseline(draft), _CORRELATION),
        ("scale", kind.family.binary and aim in ODDS_AIMS, _or_default(planning.SCALE, "Either")),
        ("probabilities", True, _or_default(planning.PROBABILITIES, "The default")),
    ]
    unused = {key for keys in AIMS.values() for key in keys} - set(AIMS[aim])
    return {key: one for key, applies, one in offered if applies and key not in unused}


def _groups(tree: Design) -> dict[str, str]:
    """Return the groups that are re-randomised between the same options, the widest first."""
    forks = tree.randomisations(1) if len(tree.treatments) > 1 else {}
    found: dict[tuple[History, ...], History] = {}
    for wanted in [(), *((step,) for at in forks for step in at), *forks]:
        inside = tuple(at for at in forks if set(wanted) <= set(at))
        if len({frozenset(b.level for b in forks[at].branches) for at in inside}) == 1:
            found.setdefault(inside, wanted)
    widest = (found[inside] for inside in sorted(found, key=len, reverse=True))
    return {
        describe(at) if at else "": f"Those with {describe(at)}"
        if at
        else "All who are re-randomised"
        for at in widest
    }


def _has_baseline(draft: Draft) -> bool:
    try:
        outcome(draft).kind.check_baseline()
    except InputError:
        return False
    return True


def variable_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that name the variables."""
    words = {"a": "Treatment", "r": "Response"}
    return {v: Field(f"variable-{v}", f"{words[v[0]]} {v[1:]}") for v in draft.variables()}


def level_fields(draft: Draft, place: Place) -> dict[str, Field]:
    """Return a level's fields, by their keys in a design file, after its ``name``."""
    chosen, fork = outcome(draft), place.fork
    after = f" after {describe(place.history[:-1])}" if place.history[:-1] else ""
    title = f"Name of {place.role} {fork.levels.index(place.id) + 1}{after}"
    numbers = []
    if f"label-{place.id}" in draft.values:
        numbers.append(Field("label", "Label", blank="none", short="label"))
    if fork.randomised:
        numbers.append(
            Field("probability", "Allocation", Number(0, 1, "(]"), blank="equal", short="share")
        )
    elif place.id != fork.levels[-1]:
        numbers.append(Field("probability", "Response rate", Number(0, 1, "[]"), short="rate"))
    if place.id not in draft.forks:
        numbers += [_listed(_LEVELS[k]) if k in chosen.lists else _LEVELS[k] for k in chosen.ends]
    elif fork.randomised:
        numbers += [_LEVELS[key] for key in chosen.decisions]
    elif chosen.decisions.keys() <= draft.stated(place.id).keys():  # As a file may.
        numbers += [replace(_LEVELS[key], blank="none") for key in chosen.decisions]
    where = describe(place.history)
    return {"name": Field(f"name-{place.id}", title, short=place.role.split()[0])} | {
        one.name: replace(one, name=f"{one.name}-{place.id}", label=f"{one.label} for {where}")
        for one in numbers
    }


def _listed(field: Field) -> Field:
    return replace(field, type=Numbers(field.number or Number(), or_one=True))
