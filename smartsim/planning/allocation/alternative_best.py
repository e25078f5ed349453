"""The design as it would be if another regime turned out to be the best."""

from dataclasses import replace
from functools import cache

from smartsim.errors import InputError
from smartsim.tree.design import Branch, Design, History, Node, describe

_MOST_ROUNDS = 200


def with_best(design: Design, regime: int, lower_is_better: bool) -> Design:
    """Return the design in which a regime, counted from 0, is the best.

    At each randomisation, the regime's option and the best option trade the means that they can
    reach. All the paths below an option move together, and keep their chances and spreads. So the
    gaps are as wide as the design states, and a regime that is the best already changes nothing.
    """
    best = min if lower_is_better else max
    for at, level in sorted(design.rules[regime].items(), key=lambda step: len(step[0])):
        node = design.nodes[at]
        options = [(*at, (node.variable, branch.level)) for branch in node.branches]
        reach = {option: _reach(design, option, lower_is_better) for option in options}
        own, leader = (*at, (node.variable, level)), best(options, key=reach.__getitem__)
        close = 1e-11 * abs(reach[leader] - reach[own]) + 1e-14 * abs(reach[leader])
        # One round is enough, unless the options share early visits and so move each other.
        for _ in range(_MOST_ROUNDS):
            if abs(_reach(design, own, lower_is_better) - reach[leader]) <= close:
                break
            design = _moved_to(design, own, reach[leader], lower_is_better, close / 4)
            design = _moved_to(design, leader, reach[own], lower_is_better, close / 4)
    return design


def _reach(design: Design, at: History, lower: bool) -> float:
    """Return the best mean to be had from a place onward."""
    ends = {path.history: path.mean for path in design.paths}

    def onward(here: History) -> float:
        if not (node := design.nodes.get(here)):
            return ends[here]
        means = [onward((*here, (node.variable, branch.level))) for branch in node.branches]
        if node.randomised:
            return min(means) if lower else max(means)
        return sum(p * mean for p, mean in zip(node.probabilities, means, strict=True))

    return onward(at)


def _moved_to(design: Design, option: History, goal: float, lower: bool, close: float) -> Design:
    """Move all the outcomes that follow an option, until it reaches ``goal``."""
    from scipy.optimize import brentq

    @cache
    def miss(step: float) -> float:
        off = _reach(_moved(design, option, step), option, lower) - goal
        return off if abs(off) > close else 0.0

    step = -miss(0.0)
    for _ in range(60):
        if miss(step) * miss(0.0) <= 0:
            found = step and brentq(miss, 0.0, step, xtol=1e-15 * abs(step))
            return _moved(design, option, found)
        step *= 2
    raise InputError(
        f"No outcomes give {describe(option)} the mean {goal:.4g}, so it cannot trade places with "
        "another option. Compare allocations by changing their probabilities in the design."
    )


def _moved(design: Design, option: History, step: float) -> Design:
    stage = design.treatments.index(option[-1][0])

    def fork(node: Node, at: History) -> Node:
        branches = (level(b, (*at, (node.variable, b.level))) for b in node.branches)
        return replace(node, branches=tuple(branches))

    def level(branch: Branch, at: History) -> Branch:
        if at[: len(option)] != option[: len(at)]:
            return branch
        if (stated := dict(branch.outcome)) and len(at) >= len(option):
            stated = design.kind.moved(stated, step, stage)
        then = branch.then and fork(branch.then, at)
        return replace(branch, then=then, outcome=tuple(stated.items()))

    return replace(design, root=fork(design.root, ()))
