"""The options of one stage, compared among the people who are randomised between them."""

from smartsim.errors import InputError
from smartsim.planning.text.histories import joined, those
from smartsim.tree.compared import stage_forks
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
    forks = stage_forks(design, stage, among)
    options = [branch.level for branch in design.nodes[forks[0]].branches]
    if not any(design.by_place("probability") @ (design.choices[at] >= 0) for at in forks):
        raise InputError(f"Nobody reaches {describe(forks[0])}. Check the response rates.")
    randomisation = next(x for x in design_stages(design) if x.index == stage)
    targets = option_targets(design, randomisation, forks)
    names = joined([design.level_name(forks[0], level) for level in options])
    words = f"the options of {design.treatments[stage]} ({names})"
    who = " or ".join(those(design, at) for at in forks)
    return words + f", among {who}" * bool(forks[0]), targets, forks
