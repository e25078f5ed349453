"""The three standard designs, filled in from a standardised effect and a response rate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.design.changes import change_design
from smartsim.errors import InputError, keyword, listing
from smartsim.text import level_key
from smartsim.tree.design import Design
from studies.planning.assumptions import Assumptions

STANDARD = ("everyone", "prototypical", "one-arm")


def standard_design(assumed: Assumptions, d: float) -> tuple[Design, str]:
    """Return a design with SD 1 on every path and the aim's effect d, and all that in words."""
    name, aim = assumed.design, assumed.aim
    if not isinstance(name, str) or name not in STANDARD:
        raise InputError(
            f"{keyword('effect_size')} needs {keyword('design')} to be one of "
            f"{', '.join(STANDARD)}. A design file states its own means and response rates.",
            option="effect_size",
        )
    first, second = _rates(assumed.response_rate)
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
        effect = "between the best regime and each other regime"
        if name == "everyone":
            if not first:
                raise InputError(
                    f"For this aim, {keyword('response_rate')} is 0, but must be above 0.",
                    option="response_rate",
                )
            change["A1.therapy.*.maintain.mean"] = d / first
            change["A1.medication.*.mean"] = d
            effect += " (twice that for the one that differs in both second-stage options)"
    responses = f"response rates of {first:g} and {second:g} in its two arms"
    if first == second:
        responses = f"a response rate of {first:g} in both arms"
    words = (
        f"the standard design '{name}' with {responses}, and a difference of {d:.4g} within-path "
        f"standard deviations {effect}"
    )
    return _renamed(change_design(name, change), assumed.rename or ()), words


def _renamed(design: Design, names: Sequence[str]) -> Design:
    """Return a standard design with labels for its treatments, each given as ``therapy=CBT``."""
    forks = [node for node in design.nodes.values() if node.randomised]
    known = dict.fromkeys(level for node in forks for level in node.levels)
    labels = {}
    for entry in names:
        old, _, new = (part.strip() for part in entry.partition("="))
        if old not in known or not new:
            raise checks.refusal(
                "rename",
                f"is {entry!r}, but must be one of {listing(known)} with its new name, as in "
                "therapy=CBT.",
            )
        labels[old] = new
    for node in forks:
        first, second = (labels.get(level, level) for level in node.levels)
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
    if (given := np.size(response_rate)) > 2:
        raise checks.refusal(
            "response_rate", f"has {given} values. Give one for both arms, or one for each."
        )
    return np.resize(response_rate, 2).tolist()
