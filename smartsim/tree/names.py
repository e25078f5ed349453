"""Regimes, options and groups of people, as a sentence names them."""

from collections.abc import Mapping, Sequence

from smartsim.tree.design import Design
from smartsim.tree.forks import History


def joined(words: Sequence[str], last: str = "and") -> str:
    """Write a list as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def regime_names(design: Design) -> tuple[str, ...]:
    """Name each regime by what it gives.

    Examples
    --------
    >>> import smartsim
    >>> regime_names(smartsim.load_design("prototypical"))[1]
    'therapy, then augment for non-responders'
    """
    return tuple(_regime_name(design, rule) for rule in design.rules)


def option_name(design: Design, forks: Sequence[History], level: str) -> str:
    """Name an option that some forks share."""
    return " / ".join(dict.fromkeys(design.level_name(at, level) for at in forks))


def group_name(design: Design, *histories: History) -> str:
    """Say who reaches any of some places.

    Examples
    --------
    >>> import smartsim
    >>> design = smartsim.load_design("prototypical")
    >>> therapy, medication = design.randomisations(1)
    >>> group_name(design, therapy), group_name(design, therapy, medication)
    ('non-responders to therapy', 'non-responders to therapy or medication')
    """
    treatments: dict[tuple[str, str], list[str]] = {}
    for history in histories:
        given = " and then ".join(
            design.level_name(history[:i], level)
            for i, (variable, level) in enumerate(history)
            if variable in design.treatments
        )
        treatments.setdefault(_tailored(design, history), []).append(given)
    groups = []
    for (noun, condition), given_each in treatments.items():
        given = joined(given_each, "or")
        link = "given" if noun == "those" else "to"
        groups.append(" ".join(filter(None, [noun, given and f"{link} {given}", condition])))
    return "everyone" if groups == ["those"] else joined(groups)


def _regime_name(design: Design, rule: Mapping[History, str]) -> str:
    stages = []
    for treatment in design.treatments:
        choices = [
            _choice(design, at, level)
            for at, level in rule.items()
            if design.nodes[at].variable == treatment
        ]
        stages += [joined(choices)] if choices else []
    return ", then ".join(stages)


def _choice(design: Design, at: History, level: str) -> str:
    option = design.level_name(at, level)
    noun, condition = _tailored(design, at)
    if noun != "those":
        return f"{option} for {noun}"
    return f"{option} if {condition.removeprefix('for whom ')}" if condition else option


def _tailored(design: Design, history: History) -> tuple[str, str]:
    """Name a history's people by their tailoring variables: a noun, and any clause after it."""
    seen = [
        (history[:i], level)
        for i, (variable, level) in enumerate(history)
        if variable not in design.treatments
    ]
    nouns = [design.nodes[at].responders(level) for at, level in seen]
    if len(nouns) == 1 and nouns[0]:
        return nouns[0], ""
    conditions = [design.condition(at, level) for at, level in seen]
    return "those", f"for whom {' and '.join(conditions)}" if conditions else ""
