"""The fields of the question, and the list of every field on show."""

from collections.abc import Iterable
from dataclasses import replace

from smartsim.mcb.sizing import MAX_POWER
from smartsim.options import common, planning
from smartsim.options.option import Option
from smartsim.options.outcome import OUTCOME_UNIT, TIME_UNIT
from smartsim.options.values import Choice, Number, Whole
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.names import regime_names
from smartsim.tree.scales import LINKS
from studies.app import trial_fields
from studies.app.draft import Draft
from studies.app.field import Field, by_name
from studies.app.outcomes import BASIS, chosen_kind, from_effect, outcome_fields
from studies.app.stating import bare_design
from studies.planning.assumptions import AIMS, COMPARISONS

SOLVE = Field(
    "solve", "Solve for", Choice({"size": "Size", "power": "Power", "effect": "Detectable effect"})
)
AIM = Field.declared(common.AIM)
OF_THE_TREE = ("regime", "versus", "among")
"""The menus whose entries come from the tree."""

_TEST = Field(
    "test", "Test of", Choice({"difference": "A difference", "margin": "Non-inferiority"})
)
_POWER = Field.declared(common.POWER, type=Number(0, MAX_POWER, "(]"), hint="")
_CORRELATION = Field.declared(
    planning.CORRELATION, blank="not given", hint="With the outcome, within paths."
)


def shown_fields(draft: Draft) -> dict[str, Field]:
    """Return every field on show, by its name."""
    fields = [SOLVE, *question_fields(draft).values(), BASIS, *outcome_fields(draft).values()]
    fields += trial_fields.wording_fields(draft).values()
    if from_effect(draft):
        fields += trial_fields.effect_fields(draft).values()
        return by_name(*fields, *trial_fields.treatment_fields(draft).values())
    fields += trial_fields.setting_fields(draft).values()
    kind = chosen_kind(draft)
    for level in draft.levels():
        fields += trial_fields.level_fields(draft, level, kind).values()
    return by_name(*fields, *trial_fields.variable_fields(draft).values())


def question_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that the question and the aim use, by their keywords in the library."""
    aim, solve, kind = AIM.text(draft), SOLVE.text(draft), chosen_kind(draft)
    used = AIMS.get(aim, ())
    fields = {"aim": AIM}
    if not from_effect(draft):
        fields |= _tree_fields(draft, aim)
        fields["min_delta"] = min_delta_field(draft)
    if aim in COMPARISONS:
        fields["test"] = _TEST
        if _TEST.text(draft) == "margin":
            fields["margin"] = margin_field(draft)
    if solve != "size":
        label, start = f"{kind.unit.capitalize()} enrolled", str(kind.grouping.example_n)
        fields["n"] = Field(f"n.{kind.unit}", label, Whole(high=1e12), start, options=("n",))
    if solve != "power":
        fields["power"] = _POWER
    fields["alpha"] = Field.declared(common.ALPHA, hint="")
    fields["attrition"] = Field.declared(planning.ATTRITION, hint="")
    if "correlation" not in kind.schedule.settings():  # The keyword would then mean that one.
        fields["correlation"] = _CORRELATION
    scale = scale_field(draft)
    if not from_effect(draft) and (len(scale.choices) > 2 or scale.text(draft)):
        fields["scale"] = scale
    fields["probabilities"] = _or_default(planning.PROBABILITIES, planning.PROBABILITIES.choices)
    unused = {key for keys in AIMS.values() for key in keys}.difference(used)
    return {key: field for key, field in fields.items() if key not in unused}


def min_delta_field(draft: Draft) -> Field:
    """Return Δ_min. Each unit has its own entry, so that 2 months never become a probability."""
    units, words = _units(draft)
    hint = f"{words} A regime this far from the best, or farther, is inferior."
    return Field.declared(common.MIN_DELTA, name=f"min_delta.{units}", hint=hint, usual=False)


def margin_field(draft: Draft) -> Field:
    """Return the margin. It must be filled, so that a change of units never drops it unseen."""
    units, words = _units(draft)
    hint = f"{words} The test, one-sided at alpha, is that the first is worse by less than this."
    return Field.declared(common.MARGIN, name=f"margin.{units}", hint=hint)


def scale_field(draft: Draft) -> Field:
    """Return the menu of the outcome's scales. Each measure has its own entry."""
    kind = chosen_kind(draft)
    field = _or_default(planning.SCALE, kind.scales)
    return replace(field, name=f"scale.{kind.schedule.measure(kind.family)}")


def _units(draft: Draft) -> tuple[str, str]:
    """Return a key for the units of the value that is compared, and a sentence that says them."""
    if from_effect(draft):
        return "sd", "In SDs within a path."
    kind = chosen_kind(draft)
    own, time = (trial_fields.unit(draft, option) for option in (OUTCOME_UNIT, TIME_UNIT))
    units, words = kind.schedule.difference(kind.family, own, time)
    if (scale := scale_field(draft).text(draft)) in LINKS:
        ratio = "odds ratio" if scale == "log-odds" else "ratio"
        return f"{units}.{scale}", f"The natural log of the {ratio}: 0.41 for 1.5."
    return units, words


def _or_default(option: Option, offered: Iterable[str]) -> Field:
    """Return a menu whose first entry leaves the choice to the library."""
    field = Field.declared(option, start="")
    menu = {"": "The default"} | {word: field.choices[word] for word in offered}
    return replace(field, type=Choice(menu))


def _tree_fields(draft: Draft, aim: str) -> dict[str, Field]:
    """Return the menus of regimes, or of groups. Their keys hold through changes to the tree."""
    if aim not in ("two-regimes", "second-stage"):
        return {}
    tree = bare_design(draft)
    if aim == "two-regimes":
        fields = [Field("regime", "Regime"), Field("versus", "Versus", options=("regimes",))]
        menu = {}
        if tree:
            names = regime_names(tree)
            menu = {key: f"{k}. {names[k - 1]}" for key, k in regime_numbers(draft, tree).items()}
        fields[1] = replace(fields[1], start=next(reversed(menu), ""))
    else:
        fields = [Field.declared(common.AMONG, hint="")]
        menu = {key: _those(tree, at) for key, at in groups(draft, tree).items()} if tree else {}
    if tree:
        return by_name(*(replace(field, type=Choice(menu)) for field in fields if menu))
    waiting = "Waiting for the tree to be mended"
    return by_name(*(replace(field, type=Choice({field.text(draft): waiting})) for field in fields))


def regime_numbers(draft: Draft, tree: Design) -> dict[str, int]:
    """Return each regime's number, by the ids of the treatments that it gives."""
    ids = {level.history: level.id for level in draft.levels()}
    keys = (
        " ".join(sorted(ids[*at, (tree.nodes[at].variable, given)] for at, given in rule.items()))
        for rule in tree.rules
    )
    return {key: number for number, key in enumerate(keys, 1)}


def groups(draft: Draft, tree: Design) -> dict[str, History]:
    """Return the groups that are re-randomised between the same options, the widest first.

    A group's key is the ids of the levels after which it is randomised.
    """
    ids = {level.history: level.id for level in draft.levels()}
    forks = tree.randomisations(1) if len(tree.treatments) > 1 else {}
    found: dict[tuple[History, ...], History] = {}
    for wanted in [(), *((step,) for at in forks for step in at), *forks]:
        inside = tuple(at for at in forks if set(wanted) <= set(at))
        if len({frozenset(forks[at].levels) for at in inside}) == 1:
            found.setdefault(inside, wanted)
    widest = sorted(found, key=len, reverse=True)
    return {" ".join(ids[at] for at in inside): found[inside] for inside in widest}


def _those(tree: Design, steps: History) -> str:
    words = [
        f"given {level}" if variable in tree.treatments else f"with {variable} {level}"
        for variable, level in steps
    ]
    return f"Those {', '.join(words)}" if words else "All who are re-randomised"
