"""The design that a plan names, with the changes that it asks for."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from smartsim.design.changes import change_design, option_tables
from smartsim.design.file import BUILT_IN, DesignSource, load_design
from smartsim.errors import InputError, keyword, notify
from smartsim.outcomes import GROUPINGS, SCHEDULES
from smartsim.tree.design import Design
from studies.planning.assumptions import OF_THE_KIND, Assumptions


def stated_design(source: DesignSource, assumed: Assumptions) -> tuple[Design, str]:
    """Return the design, and words for it that complete "This assumes …"."""
    design, stated = load_design(source), assumed.stated()
    for key in assumed.change or ():
        if (twin := keyword_for(key, design, stated)) and twin in stated:
            raise InputError(
                f"{keyword('change')} sets {key}, and so does {keyword(twin)}. "
                "Give only one of them.",
                option="change",
            )
    if assumed.change:
        design = change_design(design, assumed.change)
    if others := [key for key, x in (assumed.change or {}).items() if not isinstance(x, Real)]:
        raise InputError(
            f"{keyword('change')} takes one number for each key, and {others[0]} has something "
            "else. Put it in the design file, or plan the design that change_design returns.",
            option="change",
        )
    if source in ("design1", "design2"):
        notify(
            f"{source} is planned here from its path means and spreads, under IPW with a saturated "
            f"model. For the paper's AIPW with covariates, run `smartsim validate {source}`."
        )
    elif source in BUILT_IN:
        notify(
            f"The response rates and outcomes of the built-in design {source} are only examples. "
            f"Put in your own after `smartsim design {source} --out my-design.toml`."
        )
    name = assumed.file or (None if isinstance(source, Design | Mapping) else source)
    kind = "the built-in design" if name in BUILT_IN else "the design in"
    words = f"{kind} {name}" if name else "the design"
    if assumed.change:
        words += " with " + ", ".join(f"{key} = {x:g}" for key, x in assumed.change.items())
    return design, words


def keyword_for(key: str, design: Design, stated: Mapping[str, Any]) -> str | None:
    """Return the keyword of a plan that sets a dotted key, or the list that it is an entry of.

    That is one of the ``stated`` keywords, or any keyword of a table that they add to the design.
    """
    names = [name for name in OF_THE_KIND if name != "family"]
    own = design.kind.tables()
    added = option_tables(own, {name: stated.get(name) for name in names}).keys() - own.keys()
    parts = [part for part in (*GROUPINGS, *SCHEDULES) if part.table in {*own, *added}]
    keys = {"correlation": "simulation.correlation"}  # Unless a part has its own.
    keys |= {x.name: x.key for part in parts for x in part.options()}
    table, *within = key.split(".")
    for name in (*names, "correlation"):
        if keys.get(name) == ".".join([table, *within[:1]]):
            return name if stated.get(name) is not None or table in added else None
    return None
