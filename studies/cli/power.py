"""``smartsim power``."""

from typing import Any

from smartsim.options import planning
from studies.cli import solving
from studies.cli.flags import declared


@declared(planning.ENROLLED, *solving.SHARED, *planning.SIMULATED_CHECK)
def command(n: tuple[int, ...] | None = None, **flags: Any) -> None:
    """Give the power of a trial at each size.

    \b
    smartsim power --design my-design.toml --min-delta 1.5 --n 200:600:100
    smartsim power --cov extend-aipw --min-delta 2
    """
    solving.solve("power", {"n": n}, **flags)
