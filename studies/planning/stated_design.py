"""The design that a plan names, with the changes that it asks for."""

from collections.abc import Mapping
from numbers import Real

from smartsim.design.changes import change_design
from smartsim.design.file import BUILT_IN, DesignSource, load_design
from smartsim.errors import InputError, keyword, notify
from smartsim.tree.design import Design
from studies.planning.assumptions import Assumptions


def stated_design(source: DesignSource, assumed: Assumptions) -> tuple[Design, str]:
    """Return the design, and words for it that complete "This assumes …"."""
    design = change_design(source, assumed.change) if assumed.change else load_design(source)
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
