"""The options of one stage, compared among the people who are randomised between them."""

from smartsim.errors import InputError, keyword, listing, notify
from smartsim.planning.text.histories import joined, those
from smartsim.text import level_key
from smartsim.tree.design import Design, History, describe
from smartsim.tree.targets import Targets, design_stages, option_targets


def stage_targets(
    design: Design, stage: int, among: str | None
) -> tuple[str, Targets, list[History]]:
    """Return a stage's comparison in words, its options as targets, and the forks that it pools.

    Forks f that offer the same options are pooled, in proportion to the chance q_f of reaching
    them, and later stages run as randomised. An option of probability p_f has the mean
    m = Σ q_f·μ_f / Q and the variance Σ (q_f / p_f)·E_f(Y − m)² / Q², where Q = Σ q_f.
    """
    forks = _forks(design, stage, among)
    options = [branch.level for branch in design.nodes[forks[0]].branches]
    if not any(design.by_place("probability") @ (design.choices[at] >= 0) for at in forks):
        raise InputError(f"Nobody reaches {describe(forks[0])}. Check the response rates.")
    randomisation = next(x for x in design_stages(design) if x.index == stage)
    targets = option_targets(design, randomisation, forks)
    names = joined([design.level_name(forks[0], level) for level in options])
    words = f"the options of {design.treatments[stage]} ({names})"
    who = " or ".join(those(design, at) for at in forks)
    return words + f", among {who}" * bool(forks[0]), targets, forks


def _forks(design: Design, stage: int, among: str | None) -> list[History]:
    everywhere = design.randomisations(stage) if stage < len(design.treatments) else {}
    if not everywhere:
        raise InputError(
            f"The design randomises nobody at stage {stage + 1}. Choose another aim.", option="aim"
        )
    wanted = {_step(*part.partition("=")[::2]) for part in among.split(",")} if among else set()
    forks = [at for at in everywhere if wanted <= {_step(*step) for step in at}]
    groups = listing(f"({describe(at)})" for at in everywhere)
    if not forks:
        raise InputError(
            f"{keyword('among')} is {among!r}, but this stage randomises only after {groups}.",
            option="among",
        )
    if len({frozenset(b.level for b in everywhere[at].branches) for at in forks}) > 1:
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


def _step(variable: str, level: str) -> tuple[str, str]:
    return level_key(variable), level_key(level)
