"""``smartsim size``."""

from typing import Any

import click

from studies.cli import assumptions, options


@click.command("size")
@options.power
@click.option(
    "--optimize-allocation",
    is_flag=True,
    help="Find the randomisation probabilities that need the fewest, whichever regime is best.",
)
@click.option(
    "--allocation-floor",
    type=float,
    help="Keep each probability at or above this multiple of its equal share.  [default: 0.5]",
)
@click.option("--save-design", metavar="FILE", help="Save the design with those probabilities.")
@assumptions.planning_options
@assumptions.simulation_options
def command(
    power: float, optimize_allocation: bool, allocation_floor: float | None, **flags: Any
) -> None:
    """Give the number of people, or clusters, that a trial needs.

    \b
    smartsim size --design my-design.toml --min-delta 1.5 --attrition 0.1
    smartsim size --cov cov.csv --delta 0,0.5,1 --min-delta 0.5
    smartsim size --design one-arm --aim two-regimes --effect-size 0.3 --response-rate 0.4
    """
    question: dict[str, Any] = {"power": power}
    if optimize_allocation:
        if flags["sweep"]:
            raise click.UsageError("--optimize-allocation takes one plan. Leave out --sweep.")
        question |= {"optimize_allocation": True, "allocation_floor": allocation_floor}
    elif allocation_floor is not None or flags["save_design"]:
        flag = "--save-design" if flags["save_design"] else "--allocation-floor"
        raise click.UsageError(f"{flag} only goes with --optimize-allocation. Give both.")
    assumptions.solve("size", question, **flags)
