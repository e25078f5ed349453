"""Which fields a draft has: for its question, its kind of outcome and each level of its tree."""

from dataclasses import replace
from functools import partial

from smartsim import checks, choices
from smartsim.errors import InputError
from smartsim.mcb.sizing import MAX_POWER
from smartsim.planning.aims.aim import ODDS_AIMS
from smartsim.planning.assumptions import AIMS
from smartsim.planning.standard_designs import STANDARD
from smartsim.tree.design import Design, History, describe
from studies.app.draft import Draft, Place
from studies.app.field import Field, by_name, menu, within
from studies.app.outcomes import OUTCOMES, Outcome
from studies.app.settings import kind_fields

DESIGNS = {
    "prototypical": "Non-responders re-randomised",
    "everyone": "Everyone re-randomised",
    "one-arm": "One arm re-randomised",
    "survival": "Responders re-randomised",
    "design1": "Artman et al., design 1",
    "design2": "Artman et al., design 2",
    "extend": "The EXTEND trial's tree",
}


BASIS = Field(
    "basis",
    "Start from",
    choices={"paths": "Path by path", "effect": "An effect size"},
)
EXAMPLE = Field("example", "Design", choices={"": "Your own", **DESIGNS})
SOLVE = Field(
    "solve", "Solve for", choices={"size": "Size", "power": "Power", "effect": "Detectable effect"}
)
AIM = Field(
    "aim",
    "Aim",
    choices=menu(
        choices.AIM,
        "Screen out the inferior regimes",
        "Compare the first treatments",
        "Compare the second treatments",
        "Compare two regimes",
        "Find any difference among regimes",
        "Have the best regime come out top",
    ),
)
_DIRECTION = Field(
    "lower_is_better", "Direction", choices={"no": "Higher is better", "yes": "Lower is better"}
)
_CORRELATION = Field(
    "correlation",
    "Baseline correlation",
    rule=within(-1, 1),
    blank="not given",
    hint="With the outcome, within paths.",
)
_SCALE = Field(
    "scale",
    "Scale",
    blank="usual",
    choices=menu(("", *choices.BINARY_SCALE), "Either", "Risk", "Log odds"),
)
_WEIGHTS = Field(
    "probabilities",
    "Weight by",
    blank="usual",
    choices=menu(
        ("", *choices.PLANNED_PROBABILITIES),
        "The default",
        "Planned probabilities",
        "Observed shares",
    ),
)
_LEVELS = by_name(
    Field("mean", "Mean", rule=within(), short="mean"),
    Field("sd", "SD", rule=within(0, ends="[)"), short="SD"),
    Field("success", "Success probability", rule=within(0, 1, "[]"), short="success"),
    Field("median", "Median", rule=within(0), short="median"),
    Field("time_to_decision", "Time to the decision", rule=within(0), short="decision after"),
)
_SIZES = {"people": "300", "clusters": "60"}
_KEYWORDS = {"size": "cluster_size", "structure": None, "baseline": None}
"""The settings that ``plan`` takes under another name, or not at all."""


def from_effect(draft: Draft) -> bool:
    """Whether the plan starts from an effect size, and so leaves the tree aside."""
    return BASIS.text(draft) == "effect"


def outcome_field(draft: Draft) -> Field:
    """Return the menu of outcomes. An effect size is in SDs, so it needs one that has them."""
    if from_effect(draft):
        labels = {key: one.label for key, one in OUTCOMES.items() if "sd" in one.ends}
        return Field("standard_outcome", "Outcome", choices=labels)
    return Field("outcome", "Outcome", choices={key: one.label for key, one in OUTCOMES.items()})


def outcome(draft: Draft) -> Outcome:
    return OUTCOMES[outcome_field(draft).text(draft)]


def setting_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields for the kind of outcome's table of the design file, by their keys there."""
    return kind_fields(outcome(draft).kind)


def effect_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that stand for the tree, by their keywords in the library."""
    standard = {name: text for name, text in DESIGNS.items() if name in STANDARD}
    settings = ((_KEYWORDS.get(key, key), one) for key, one in setting_fields(draft).items())
    return by_name(
        Field("design", "Design", choices=standard),
        Field("effect_size", "Effect size", "0.3", within(0), hint="In SDs within a path."),
        Field(
            "response_rate", "Response rate", "0.4", within(0, 1, "[)"), many=True,
            hint="One for both arms, or one each.",
        ),
    ) | {keyword: one for keyword, one in settings if keyword}  # fmt: skip


def min_delta_field(draft: Draft) -> Field:
    """Return Δ_min, of which each kind of outcome has its own, since their units differ."""
    return Field(
        f"min_delta.{outcome_field(draft).text(draft)}",
        "Δ_min",
        rule=within(0),
        hint="A regime this far from the best, or farther, is inferior.",
    )


def question_fields(draft: Draft, tree: Design | None) -> dict[str, Field]:
    """Return the fields that the question and the aim use, by their keywords in the library."""
    aim, solve, kind = AIM.text(draft), SOLVE.text(draft), outcome(draft).kind
    own = not from_effect(draft)
    regimes = {str(k): f"{k}. {x}" for k, x in enumerate(tree.sentences if tree else (), 1)}
    groups = _groups(tree) if tree and aim == "second-stage" else {}
    pair = own and bool(regimes) and "regimes" in AIMS[aim]
    offered = [
        ("aim", True, AIM),
        ("regime", pair, Field("regime", "Regime", choices=regimes)),
        ("versus", pair, Field("versus", "Versus", str(len(regimes)), choices=regimes)),
        ("among", own and bool(groups), Field("among", "Among", choices=groups, blank="all")),
        ("min_delta", own, min_delta_field(draft)),
        ("lower_is_better", own, _DIRECTION),
        ("n", solve != "size", Field(
            f"n.{kind.unit}", f"{kind.unit.capitalize()} enrolled", _SIZES[kind.unit],
            partial(checks.count, high=1e12),
        )),
        ("power", solve != "power", Field("power", "Power", "0.8", within(0, MAX_POWER, "(]"))),
        ("alpha", True, Field("alpha", "α", "0.05", lambda x, _: checks.significance(x))),
        ("attrition", True, Field("attrition", "Attrition", "0", within(0, 1, "[)"))),
        ("correlation", _has_baseline(draft), _CORRELATION),
        ("scale", kind.binary and aim in ODDS_AIMS, _SCALE),
        ("probabilities", True, _WEIGHTS),
    ]  # fmt: skip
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
            Field(
                "probability", "Allocation", rule=within(0, 1, "(]"), blank="equal", short="share"
            )
        )
    elif place.id != fork.levels[-1]:
        numbers.append(Field("probability", "Response rate", rule=within(0, 1, "[]"), short="rate"))
    if place.id not in draft.forks:
        numbers += [replace(_LEVELS[key], many=key in chosen.lists) for key in chosen.ends]
    elif fork.randomised:
        numbers += [_LEVELS[key] for key in chosen.decisions]
    elif chosen.decisions.keys() <= draft.stated(place.id).keys():  # As a file may.
        numbers += [replace(_LEVELS[key], blank="none") for key in chosen.decisions]
    where = describe(place.history)
    return {"name": Field(f"name-{place.id}", title, short=place.role.split()[0])} | {
        one.name: replace(one, name=f"{one.name}-{place.id}", label=f"{one.label} for {where}")
        for one in numbers
    }
