"""A design with other treatment effects. Response rates and spreads stay as they were."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from smartsim.errors import InputError
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, History
from smartsim.tree.names import group_name

Pick = Callable[[list[float]], float]
"""Chooses among the means of a randomisation's options: ``min`` or ``max``."""


class OutOfRange(InputError):
    """No outcome in its range gives the effect that was asked for."""


def mean_onward(design: Design, at: History, pick: Pick) -> float:
    """Return the mean from a place onward, if ``pick`` chooses at every later randomisation."""
    ends = {path.history: path.mean for path in design.paths}

    def onward(here: History) -> float:
        if not (node := design.nodes.get(here)):
            return ends[here]
        means = [onward(option) for option in design.children(here)]
        if node.randomised:
            return pick(means)
        return sum(p * mean for p, mean in zip(node.probabilities, means, strict=True))

    return onward(at)


def moved_until(
    design: Design,
    options: Sequence[History],
    measure: Callable[[Design], float],
    goal: float,
    tolerance: float,
) -> Design:
    """Move all the outcomes that follow some options, until a measure of them is ``goal``.

    The measure must rise with those outcomes.
    """
    from scipy.optimize import brentq

    @cache
    def miss(step: float) -> float:
        off = measure(_moved(design, options, step)) - goal
        return off if abs(off) > tolerance else 0.0

    step = -miss(0.0)
    for _ in range(60):
        if miss(step) * miss(0.0) <= 0:
            found = step and brentq(miss, 0.0, step, xtol=1e-15 * abs(step))
            return _moved(design, options, found)
        if miss(step) == miss(2 * step):  # They are at the end of their range.
            break
        step *= 2
    raise OutOfRange(
        f"The outcomes of {group_name(design, *options)} would have to leave their range."
    )


def _moved(design: Design, options: Sequence[History], step: float) -> Design:
    def move(place: History, branch: Branch) -> Branch:
        stated = dict(branch.outcome)
        for option in options:
            if stated and place[: len(option)] == option:
                stated = design.kind.moved(stated, step, design.treatments.index(option[-1][0]))
        return replace(branch, outcome=tuple(stated.items()))

    return design.with_branches(move)
