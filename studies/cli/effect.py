"""``smartsim effect``."""

from dataclasses import replace
from typing import Any

from smartsim.options import common, planning
from smartsim.options.values import Whole
from studies.cli import output, solving
from studies.cli.flags import declared

N = replace(planning.ENROLLED, type=Whole(), help="People or clusters enrolled.")
SAVE_DESIGN = output.file_option("save_design", "Save the design that has the detectable effect.")


@declared(N, common.POWER, *solving.SHARED, SAVE_DESIGN)
def command(n: int | None = None, power: float = common.POWER.default, **flags: Any) -> None:
    """Give the smallest effect that a trial can detect.

    The aim's assumed effects are scaled together, and the answer is found on the design that would
    have them.

    \b
    smartsim effect --design my-design.toml --min-delta 1.5 --n 300
    """
    solving.solve("effect", {"n": n, "power": power}, **flags)
