"""``smartsim size``."""

from typing import Any

import click

from studies.cli import assumptions, options


@click.command("size")
@options.power
@assumptions.planning_options
@assumptions.simulation_options
def command(power: float, **flags: Any) -> None:
    """Give the number of people that a trial needs.

    \b
    smartsim size --design my-design.toml --min-delta 1.5 --attrition 0.1
    smartsim size --cov cov.csv --delta 0,0.5,1 --min-delta 0.5
    smartsim size --design one-arm --aim two-regimes --effect-size 0.3 --response-rate 0.4
    """
    assumptions.solve("size", {"power": power}, **flags)
