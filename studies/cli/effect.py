"""``smartsim effect``."""

from typing import Any

import click

from studies.cli import assumptions, options


@click.command("effect")
@click.option(
    "--n",
    type=click.IntRange(min=1),
    help="People or clusters enrolled.  [default for a published trial: its own]",
)
@options.power
@assumptions.planning_options
def command(n: int | None, power: float, **flags: Any) -> None:
    """Give the smallest effect that a trial can detect.

    All the assumed effects are scaled together, with the covariance held fixed.

    \b
    smartsim effect --design my-design.toml --min-delta 1.5 --n 300
    """
    assumptions.solve("effect", {"n": n, "power": power}, **flags)
