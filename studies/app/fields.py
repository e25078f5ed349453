"""The page's fields: what each is called, what it accepts and when it applies."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from smartsim import checks, choices
from smartsim.errors import InputError
from smartsim.mcb.sizing import MAX_POWER
from smartsim.planning.assumptions import AIMS
from smartsim.planning.standard import STANDARD
from smartsim.text import level_key, level_number
from smartsim.tree.design import describe
from studies.app.draft import Draft, Place, as_typed
from studies.app.outcomes import OUTCOMES, Outcome

DESIGNS = {
    "prototypical": "Non-responders re-randomised",
    "everyone": "Everyone re-randomised",
    "one-arm": "One arm re-randomised",
    "design1": "Artman et al., design 1",
    "design2": "Artman et al., design 2",
    "extend": "The EXTEND trial's tree",
}


class Rule(Protocol):
    def __call__(self, value: float, name: str, /) -> float: ...


@dataclass(frozen=True)
class Field:
    """A number (with a ``rule``), a choice (with ``choices``) or free text.

    Attributes
    ----------
    start
        What it holds until it is edited. For a choice, by default the first.
    blank
        What leaving it empty means. Without this, it must be filled.
    short
        Its caption in the tree, where the label says which level it belongs to as well.
    many
        Whether it takes a list of numbers too.
    """

    name: str
    label: str
    start: str = ""
    rule: Rule | None = None
    choices: Mapping[str, str] | None = None
    blank: str = ""
    hint: str = ""
    short: str = ""
    many: bool = False

    def text(self, draft: Draft) -> str:
        """Return what the field holds. A choice that is no longer on offer gives way."""
        text = draft.values.get(self.name, self.start)
        if self.choices and text not in self.choices:
            return self.start or next(iter(self.choices))
        return text

    def read(self, draft: Draft) -> Any:
        """Return the field's value, or None where it is rightly left empty."""
        text, name = self.text(draft).strip(), self.label.partition(" for ")[0]
        if not level_key(text):
            if self.blank:
                return None
            raise InputError(f"{name} needs a number." if self.rule else "This needs a name.")
        if self.rule is None:
            return text
        words = re.split(r"\s*[,;]\s*|\s+", text) if self.many else [text]
        values = []
        for word in words:
            if (number := level_number(word)) is None:
                raise InputError(
                    f"{name} is {text!r}, but must be a number with a point, as in 0.25"
                    + ", or several with commas between." * self.many
                    + "." * (not self.many)
                )
            values.append(self.rule(number, name))
        return values if len(values) > 1 else values[0]


def _within(low: float = -math.inf, high: float = math.inf, ends: str = "()") -> Rule:
    return partial(checks.number, low=low, high=high, ends=ends)


def _menu(keys: tuple[str, ...], *labels: str) -> dict[str, str]:
    return dict(zip(keys, labels, strict=True))


def _by_name(*fields: Field) -> dict[str, Field]:
    return {one.name: one for one in fields}


BASIS = Field(
    "basis",
    "Start from",
    choices={"paths": "Each path's outcome", "effect": "An effect size"},
)
EXAMPLE = Field("example", "Design", choices={"": "Your own", **DESIGNS})
SOLVE = Field(
    "solve", "Solve for", choices={"size": "Size", "power": "Power", "effect": "Detectable effect"}
)
AIM = Field(
    "aim",
    "Aim",
    choices=_menu(
        choices.AIM,
        "Screen out the inferior regimes",
        "Compare the first treatments",
        "Compare the second treatments",
        "Compare two regimes",
        "Find any difference among regimes",
        "Have the best regime come out top",
    ),
)
_LEVELS = _by_name(
    Field("mean", "Mean", rule=_within(), short="mean"),
    Field("sd", "SD", rule=_within(0, ends="[)"), short="SD"),
    Field("success", "Success probability", rule=_within(0, 1, "[]"), short="success"),
)
_SIZES = {"people": "300", "clusters": "60"}
_SETTINGS: dict[str, Field] = {}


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
    kind = outcome(draft).kind
    return {
        key: replace(_SETTINGS[f"{kind.table}.{key}"], start=as_typed(value))
        for key, value in kind.settings().items()
    }


def effect_fields(draft: Draft) -> dict[str, Field]:
    """Return the fields that stand for the tree, by their keywords in the library."""
    standard = {name: text for name, text in DESIGNS.items() if name in STANDARD}
    return _by_name(
        Field("design", "Design", choices=standard),
        Field("effect_size", "Effect size", "0.3", _within(0), hint="In standard deviations."),
        Field(
            "response_rate", "Response rate", "0.4", _within(0, 1, "[)"), many=True,
            hint="One for both arms, or one for each.",
        ),
    )  # fmt: skip


def min_delta_field(draft: Draft) -> Field:
    """Return Δ_min, of which each kind of outcome has its own, since their units differ."""
    return Field(
        f"min_delta.{outcome_field(draft).text(draft)}",
        "Δ_min",
        rule=_within(0),
        hint="A regime this far from the best, or farther, is inferior.",
    )


def question_fields(draft: Draft, regimes: tuple[str, ...]) -> dict[str, Field]:
    """Return the fields that the question and the aim use, by their keywords in the library."""
    aim, solve, kind = AIM.text(draft), SOLVE.text(draft), outcome(draft).kind
    menu = {str(k): f"{k}. {words}" for k, words in enumerate(regimes, 1)}
    better = {"no": "Higher is better", "yes": "Lower is better"}
    weights = _menu(choices.PLANNED_PROBABILITIES, "Planned probabilities", "Observed shares")
    own = not from_effect(draft)
    pair = own and bool(menu) and "regimes" in AIMS[aim]
    offered = [
        ("aim", True, AIM),
        ("regime", pair, Field("regime", "Regime", choices=menu)),
        ("versus", pair, Field("versus", "Versus", str(len(menu)), choices=menu)),
        ("among", own and aim == "second-stage", Field(
            "among", "Among", blank="all who are re-randomised",
            hint="Whose effect is meant, as in R=no.",
        )),
        ("min_delta", own, min_delta_field(draft)),
        ("lower_is_better", own, Field("lower_is_better", "Direction", choices=better)),
        ("n", solve != "size", Field(
            f"n.{kind.unit}", f"{kind.unit.capitalize()} enrolled", _SIZES[kind.unit],
            partial(checks.count, high=1e12),
        )),
        ("power", solve != "power", Field("power", "Power", "0.8", _within(0, MAX_POWER, "(]"))),
        ("alpha", True, Field("alpha", "α", "0.05", lambda x, _: checks.significance(x))),
        ("attrition", True, Field("attrition", "Attrition", "0", _within(0, 1, "[)"))),
        ("correlation", _has_baseline(draft), Field(
            "correlation", "Baseline correlation", "0", _within(-1, 1),
            hint="With the outcome, within paths.",
        )),
        ("probabilities", True, Field("probabilities", "Weight by", choices=weights)),
    ]  # fmt: skip
    unused = {key for keys in AIMS.values() for key in keys} - set(AIMS[aim])
    return {key: one for key, applies, one in offered if applies and key not in unused}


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
    if draft.values.get(f"label-{place.id}"):
        numbers.append(Field("label", "Label", blank="none", short="label"))
    if fork.randomised:
        numbers.append(
            Field(
                "probability", "Allocation", rule=_within(0, 1, "(]"), blank="equal", short="share"
            )
        )
    elif place.id != fork.levels[-1]:
        numbers.append(
            Field("probability", "Response rate", rule=_within(0, 1, "[]"), short="rate")
        )
    if place.id not in draft.forks:
        numbers += [replace(_LEVELS[key], many=key in chosen.lists) for key in chosen.ends]
    elif place.role == "arm":
        numbers += [_LEVELS[key] for key in chosen.decisions[0]]
    where = describe(place.history)
    return {"name": Field(f"name-{place.id}", title, short=place.role.split()[0])} | {
        one.name: replace(one, name=f"{one.name}-{place.id}", label=f"{one.label} for {where}")
        for one in numbers
    }
