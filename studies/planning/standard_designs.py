"""The three standard designs, filled in from a standardised effect and a response rate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.changes import change_design
from smartsim.errors import InputError, keyword, listing
from smartsim.options.planning import RENAME
from smartsim.text import level_key
from smartsim.tree.design import Design

STANDARD = ("everyone", "prototypical", "one-arm")


def standard_design(
    name: object, aim: str, effect_size: float, response_rate: ArrayLike | None
) -> tuple[Design, str]:
    """Return a design with SD 1 on every path and the aim's effect, and that effect in words."""
    if not isinstance(name, str) or name not in STANDARD:
        raise InputError(
            f"{keyword('effect_size')} needs {keyword('design')} to be one of "
            f"{', '.join(STANDARD)}. A design file states its own means and response rates.",
            option="effect_size",
        )
    d = float(effect_size)
    first, second = _rates(response_rate)
    change = {
        "*.sd": 1.0,
        "*.mean": 0.0,
        "A1.therapy.R.yes.probability": first,
        "A1.medication.R.yes.probability": second,
    }
    if aim in ("first-stage", "two-regimes"):
        change["A1.therapy.*.mean"] = d
        effect = "between the two first-stage arms, whatever follows"
    elif aim == "second-stage":
        change["*.intensify.mean"] = d
        effect = "between the non-responders' two second-stage options"
    else:
        # A lead of d over a regime that differs for only a share s of people is d / s for them.
        change["A1.therapy.*.intensify.mean"] = d / (1 - first)
        if name == "everyone":
            if not first:
                raise InputError(
                    f"For this aim, {keyword('response_rate')} is 0, but must be above 0.",
                    option="response_rate",
                )
            change["A1.therapy.*.maintain.mean"] = d / first
            change["A1.medication.*.mean"] = d
        effect = "between the best regime and each other regime"
        if name == "everyone":
            effect += " (twice that for the one that differs in both second-stage options)"
    words = f"a difference of {d:.4g} within-path standard deviations {effect}"
    return change_design(name, change), words


def renamed(design: Design, names: Sequence[str] | None) -> Design:
    """Return a standard design with labels for its treatments, each given as ``therapy=CBT``."""
    forks = [node for node in design.nodes.values() if node.randomised]
    known = dict.fromkeys(branch.level for node in forks for branch in node.branches)
    labels = {}
    for entry in RENAME.check(names) or ():
        old, _, new = (part.strip() for part in entry.partition("="))
        if old not in known or not new:
            raise checks.refusal(
                "rename",
                f"is {entry!r}, but must be one of {listing(known)} with its new name, as in "
                "therapy=CBT.",
            )
        labels[old] = new
    for node in forks:
        first, second = (labels.get(branch.level, branch.level) for branch in node.branches)
        if level_key(first) == level_key(second):
            raise checks.refusal("rename", f"calls two options {first!r}. Give each its own name.")
    return design.labelled(dict.fromkeys(design.treatments, labels))


def _rates(response_rate: ArrayLike | None) -> list[float]:
    if response_rate is None:
        raise InputError(
            f"{keyword('effect_size')} needs {keyword('response_rate')}: one for both arms, or one "
            "for each.",
            option="response_rate",
        )
    rates = checks.numbers(response_rate, "response_rate").ravel()
    if len(rates) not in (1, 2):
        raise InputError(
            f"{keyword('response_rate')} has {len(rates)} values. Give one for both arms, or one "
            "for each.",
            option="response_rate",
        )
    return [checks.number(r, "response_rate", 0, 1, ends="[)") for r in np.resize(rates, 2)]
