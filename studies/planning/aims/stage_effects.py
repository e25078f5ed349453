"""The options of one stage, compared among the people who are randomised between them."""

from smartsim.errors import InputError
from smartsim.tree.compared import stage_forks
from smartsim.tree.design import Design, History
from smartsim.tree.names import group_name, option_name
from smartsim.tree.targets import Targets, design_stages, option_targets


def stage_targets(
    design: Design, stage: int, among: str | None
) -> tuple[list[str], str, Targets, list[History]]:
    """Return a stage's options by name, whose they are, as targets, and the forks that it pools.

    Forks f that offer the same options are pooled, in proportion to the chance q_f of reaching
    them, and later stages run as randomised. An option of probability p_f has the mean
    m = Σ q_f·μ_f / Q and the variance Σ (q_f / p_f)·E_f(Y − m)² / Q², where Q = Σ q_f.
    """
    forks = stage_forks(design, stage, among)
    options = design.nodes[forks[0]].levels
    if not any(design.by_place("probability") @ (design.choices[at] >= 0) for at in forks):
        raise InputError(f"Nobody reaches {design.in_words(forks[0])}. Check the response rates.")
    randomisation = next(x for x in design_stages(design) if x.index == stage)
    targets = option_targets(design, randomisation, forks)
    names = [option_name(design, forks, level) for level in options]
    whose = f" for {group_name(design, *forks)}" if forks[0] else " as the first treatment"
    return names, whose, targets, forks
