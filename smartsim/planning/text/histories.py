"""Lists and places in the tree, as parts of a sentence."""

from collections.abc import Sequence

from smartsim.tree.design import Design, History


def joined(words: Sequence[str], last: str = "and") -> str:
    """Write a list as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def last_step(design: Design, at: History) -> str:
    """Name the last step of a history, as "therapy" or "R is no"."""
    variable, level = at[-1]
    if variable in design.treatments:
        return design.level_name(at[:-1], level)
    return f"{variable} is {design.nodes[at[:-1]].branch(level).label or level}"


def those(design: Design, at: History) -> str:
    """Say who reaches a place, as "those given therapy for whom R is no"."""
    steps = [
        (at[i][0] in design.treatments, last_step(design, at[: i + 1])) for i in range(len(at))
    ]
    given = " and then ".join(name for treatment, name in steps if treatment)
    seen = " and ".join(name for treatment, name in steps if not treatment)
    return "those" + f" given {given}" * bool(given) + f" for whom {seen}" * bool(seen)
