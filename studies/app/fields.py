"""The page's fields: what each is called, what it accepts and when it applies."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from smartsim import checks
from smartsim.errors import InputError
from smartsim.mcb.sizing import MAX_POWER
from smartsim.planning.assumptions import AIMS
from smartsim.planning.wording import typed
from smartsim.text import level_number
from smartsim.tree.design import Branch, Design, History, Node, describe

Typed = Mapping[str, str]
"""What is in the form, by field name."""


class Rule(Protocol):
    def __call__(self, value: float, name: str, /) -> float: ...


@dataclass(frozen=True)
class Field:
    """A number (with a ``rule``), a choice (with ``choices``) or free text.

    Attributes
    ----------
    start
        What it holds at first.
    blank
        What leaving it empty means. Without this, a number must be given.
    when
        The choice that it depends on, and the values for which it applies.
    """

    name: str
    label: str
    start: str = ""
    rule: Rule | None = None
    choices: Mapping[str, str] | None = None
    blank: str = ""
    hint: str = ""
    when: tuple[str, tuple[str, ...]] | None = None

    def applies(self, form: Typed) -> bool:
        return self.when is None or form.get(self.when[0]) in self.when[1]

    def read(self, form: Typed) -> Any:
        """Return the field's value, or None where it is rightly left empty."""
        text = form.get(self.name, "").strip()
        name = self.label.partition(" for ")[0]
        if self.choices:
            return checks.one_of(text, name, self.choices)
        if not text and self.blank:
            return None
        if self.rule is None:
            return text
        if not text:
            raise InputError(f"{name} needs a number.")
        if (number := level_number(text)) is None:
            raise InputError(f"{name} is {text!r}, but must be a number with a point, as in 0.25.")
        return self.rule(number, name)


@dataclass(frozen=True)
class Step:
    """One branch of the tree, with its fields by their keys in a design file."""

    history: History
    node: Node
    fields: Mapping[str, Field]


def _within(low: float = -math.inf, high: float = math.inf, ends: str = "()") -> Rule:
    return partial(checks.number, low=low, high=high, ends=ends)


def _used_by(option: str) -> tuple[str, tuple[str, ...]]:
    return "aim", tuple(aim for aim, options in AIMS.items() if option in options)


_AIMS = {
    "best-set": "Screen out the inferior regimes (set of best)",
    "first-stage": "Compare the first treatments",
    "second-stage": "Compare the second treatments",
    "two-regimes": "Compare two regimes",
    "any-difference": "Detect any difference among the regimes",
    "best-estimate": "Have the best regime come out on top",
}
_OUTCOMES = {
    "mean": ("Mean", _within(), "continuous"),
    "sd": ("SD", _within(0, ends="[)"), "continuous"),
    "success": ("Success probability", _within(0, 1, "[]"), "binary"),
}


def outcome_fields(design: Design) -> list[Field]:
    """Return the fields that say what kind of outcome it is."""
    kinds = {"continuous": "Continuous", "binary": "Binary"}
    better = {"no": "Higher is better", "yes": "Lower is better"}
    return [
        Field(
            "outcome", "Outcome", "binary" if design.kind.binary else "continuous", choices=kinds
        ),
        Field(
            "lower_is_better", "Direction", "no", choices=better, when=_used_by("lower_is_better")
        ),
    ]


def question_fields(design: Design) -> list[Field]:
    """Return the fields of the aim and its error rates. Most are named as in ``plan``."""
    regimes = {str(k): f"{k}: {label}" for k, label in enumerate(design.regimes, 1)}
    pair = _used_by("regimes")
    weights = {"design": "Planned probabilities", "observed": "Observed shares"}
    return [
        Field("aim", "Aim", "best-set", choices=_AIMS),
        Field("regime", "Regime", "1", choices=regimes, when=pair),
        Field("versus", "Versus", str(len(regimes)), choices=regimes, when=pair),
        Field(
            "among", "Among", blank="everyone re-randomised", when=("aim", ("second-stage",)),
            hint="Whose effect is meant, as in R=no.",
        ),
        Field(
            "min_delta", "Δ_min", rule=_within(0), when=_used_by("min_delta"),
            hint="Regimes this far from the best, or farther, are inferior.",
        ),
        Field("power", "Power", "0.8", _within(0, MAX_POWER, "(]")),
        Field("alpha", "α", "0.05", lambda x, _: checks.significance(x), when=_used_by("alpha")),
        Field("attrition", "Attrition", "0", _within(0, 1, "[)")),
        Field(
            "probabilities", "Weight by", "design", choices=weights, when=_used_by("probabilities")
        ),
    ]  # fmt: skip


def steps(design: Design) -> list[Step]:
    """Return the tree's branches, each before those that follow it."""
    found = []
    for k, (at, node, branch) in enumerate(_branches(design.root, ())):
        fields, where = {}, f" for {describe(at)}"
        if branch is not remainder(node):
            if node.randomised:
                label, rule, share = "Allocation", _within(0, 1), branch.probability
            else:
                label, rule = "Response rate", _within(0, 1, "[]")
                share = node.probabilities[node.branches.index(branch)]
            fields["probability"] = Field(
                f"probability{k}", label + where, _start(share), rule,
                blank="equal" * node.randomised,
            )  # fmt: skip
        if not branch.then:
            for key, (label, rule, kind) in _OUTCOMES.items():
                start = _start(branch.stated.get(key))
                fields[key] = Field(
                    f"{key}{k}", label + where, start, rule, when=("outcome", (kind,))
                )
        found.append(Step(at, node, fields))
    return found


def remainder(node: Node) -> Branch:
    """Return the branch with no field for its probability, because it takes the rest."""
    return ([b for b in node.branches if b.probability is None] or node.branches)[-1]


def _branches(node: Node, history: History) -> Iterator[tuple[History, Node, Branch]]:
    for branch in node.branches:
        at = (*history, (node.variable, branch.level))
        yield at, node, branch
        if branch.then:
            yield from _branches(branch.then, at)


def _start(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else typed(value)
