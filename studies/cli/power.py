"""``smartsim power``."""

from typing import Any

import click

from studies.cli import assumptions, options


@click.command("power")
@click.option(
    "--n",
    type=options.NumberList(whole=True),
    help="The number enrolled: 100,200,300 or 50:500:50.  [default for a published trial: its own]",
)
@assumptions.planning_options
@assumptions.simulation_options
def command(n: tuple[int, ...] | None, **flags: Any) -> None:
    """Give the power of a trial at each size.

    \b
    smartsim power --design my-design.toml --min-delta 1.5 --n 200:600:100
    smartsim power --cov extend-aipw --min-delta 2
    """
    assumptions.solve("power", {"n": n}, **flags)
