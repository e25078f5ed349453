"""``smartsim effect``."""

from dataclasses import replace
from typing import Any

from smartsim.options import common, planning
from smartsim.options.values import Whole
from studies.cli import solving
from studies.cli.flags import declared

N = replace(planning.ENROLLED, type=Whole(), help="People or clusters enrolled.")


@declared(N, common.POWER, *solving.SHARED)
def command(n: int | None = None, power: float = common.POWER.default, **flags: Any) -> None:
    """Give the smallest effect that a trial can detect.

    All the assumed effects are scaled together, with the covariance held fixed.

    \b
    smartsim effect --design my-design.toml --min-delta 1.5 --n 300
    """
    solving.solve("effect", {"n": n, "power": power}, **flags)
