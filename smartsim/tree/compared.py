"""Which people, or which regimes, an aim is about. Plans and analyses choose them alike."""

import math

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.errors import Caution, InputError, keyword, listing, notify
from smartsim.text import level_key
from smartsim.tree.design import Design
from smartsim.tree.forks import History, describe
from smartsim.tree.scales import LINKS

STAGES = {"first-stage": 0, "second-stage": 1}
"""The aims that compare one stage's options, with that stage."""

_WIDE_LOG_MARGIN = 0.7
"""A ratio of just over 2. A margin this wide was probably typed as a ratio, such as 0.8 or 1.25."""


def meets(design: Design, history: History, condition: str | None) -> bool:
    """Whether a history has every step of a condition such as ``A1=CBT, R=no``.

    A level may be given by its label.
    """
    steps = set()
    for i, (variable, level) in enumerate(history):
        label = design.nodes[history[:i]].branch(level).label
        steps |= {(level_key(variable), level_key(name)) for name in (level, label or level)}
    parts = [part.partition("=") for part in condition.split(",")] if condition else []
    return all((level_key(variable), level_key(level)) in steps for variable, _, level in parts)


def stage_forks(design: Design, stage: int, among: str | None) -> list[History]:
    """Return the forks of a stage, counted from 0, over which its options are compared."""
    everywhere = design.randomisations(stage) if stage < len(design.treatments) else {}
    if not everywhere:
        raise InputError(
            f"The design randomises nobody at stage {stage + 1}. Choose another aim.", option="aim"
        )
    forks = [at for at in everywhere if meets(design, at, among)]
    groups = listing(f"({describe(at)})" for at in everywhere)
    if not forks:
        raise InputError(
            f"{keyword('among')} is {among!r}, but this stage randomises only after {groups}.",
            option="among",
        )
    if len({frozenset(everywhere[at].levels) for at in forks}) > 1:
        left = listing(f"({describe(at)})" for at in forks)
        raise InputError(
            f"{design.treatments[stage]} has different options for different people, so it has "
            f"several effects. It is randomised after {left}. "
            f"Say whose effect is meant, as in {keyword('among', describe(forks[-1]))}.",
            option="among",
        )
    if stage and len({design.tailoring(at) for at in forks}) > 1:
        variable, level = max(map(design.tailoring, forks), key=len)[-1]
        notify(
            f"The effect of {design.treatments[stage]} is pooled over people whose tailoring "
            "variables differ. For one group's effect, give "
            f"{keyword('among', f'{variable}={level}')}."
        )
    return forks


def regime_pair(numbers: ArrayLike | None, total: int) -> list[int]:
    """Return the indices of the two regimes with these numbers. If there are only two, those."""
    if numbers is None and total == 2:
        return [0, 1]
    chosen = [] if numbers is None else np.ravel(numbers).tolist()
    pair = [checks.count(k, "A regime's number", 1, total) - 1 for k in chosen]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            f"{keyword('aim', 'two-regimes')} needs {keyword('regimes')}: two different numbers "
            f"from 1 to {total}, such as 1,{total}. Found: {listing(chosen) or 'none'}.",
            option="regimes",
        )
    return pair


def check_margin(margin: float, design: Design, scale: str | None) -> None:
    """Catch a margin of non-inferiority that is in percent, or is a ratio in place of its log."""
    low, high = design.kind.bounds
    if scale not in LINKS and margin >= high - low:
        raise InputError(
            f"{keyword('margin')} is {margin:g}, but the values compared lie from {low:g} to "
            f"{high:g}, so anything would be non-inferior. Give a difference on that scale.",
            option="margin",
        )
    if scale in LINKS and margin >= _WIDE_LOG_MARGIN:
        as_log = round(abs(math.log(margin)), 3)
        notify(
            Caution(
                f"{keyword('margin')} is the log of a ratio, so {margin:g} allows a ratio of "
                f"{np.exp(margin):.3g}. For a ratio of {margin:g}, give "
                f"{keyword('margin', as_log)}."
            )
        )
