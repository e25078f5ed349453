"""``smartsim size``."""

from dataclasses import replace
from typing import Any

import click

from smartsim.options import common, planning
from smartsim.options.option import Section
from studies.cli import output, solving
from studies.cli.flags import declared

SAVE_DESIGN = replace(
    output.file_option("save_design", "Save the design with those probabilities."),
    section=Section.ALLOCATION,
)


@declared(
    *solving.SHARED,
    common.POWER,
    planning.OPTIMIZE_ALLOCATION,
    planning.ALLOCATION_FLOOR,
    SAVE_DESIGN,
    *planning.SIMULATED_CHECK,
)
def command(
    power: float = common.POWER.default,
    optimize_allocation: bool = False,
    allocation_floor: float | None = None,
    **flags: Any,
) -> None:
    """Give the number of people, or clusters, that a trial needs.

    \b
    smartsim size --design my-design.toml --min-delta 1.5 --attrition 0.1
    smartsim size --cov cov.csv --delta 0,0.5,1 --min-delta 0.5
    smartsim size --design one-arm --aim two-regimes --effect-size 0.3 --response-rate 0.4
    """
    question: dict[str, Any] = {"power": power}
    if optimize_allocation:
        if "sweep" in flags:
            raise click.UsageError("--optimize-allocation takes one plan. Leave out --sweep.")
        question |= {"optimize_allocation": True, "allocation_floor": allocation_floor}
    elif allocation_floor is not None or "save_design" in flags:
        flag = "--save-design" if "save_design" in flags else "--allocation-floor"
        raise click.UsageError(f"{flag} only goes with --optimize-allocation. Give both.")
    solving.solve("size", question, **flags)
