"""The ``smartsim`` command. Each subcommand parses, calls the library and prints.

Command modules import nothing heavy at the top, so that ``--help`` and errors are instant.
"""

import importlib
import io
import sys
from typing import Any

import click

from smartsim.errors import InputError, cautions_first, collect_notices

COMMANDS = {
    "design": "List a design's regimes, draw it, or start a design file.",
    "power": "Give the power of a trial at each size.",
    "size": "Give the number of people, or clusters, that a trial needs.",
    "effect": "Give the smallest effect that a trial can detect.",
    "pilot": "Size a pilot, or size the main trial from a pilot's data.",
    "analyze": "Find the regimes that could be the best in a trial's data.",
    "simulate": "Simulate one trial, and save it as CSV.",
    "validate": "Check predicted power by simulating trials.",
    "study": "Run a simulation study from a TOML file.",
    "merge": "Merge the shards of a study into one run.",
    "reproduce": "Reproduce the paper, and set each claim beside our figure.",
    "app": "Plan a trial on a page in your browser.",
}
"""Each is the function ``command`` of the module of its name, which ``--help`` need not import."""

_OUT_OF_MEMORY = (
    "The computer ran out of memory. Ask for less at once: fewer people, regimes, terms, draws or "
    "worker processes."
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = importlib.import_module(f"{__name__}.{cmd_name}").command
        command.name = cmd_name
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)
        if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy code page has no α, Σ or rules.
            sys.stdout.reconfigure(
                encoding=None if sys.stdout.isatty() else "utf-8", errors="replace"
            )
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with collect_notices() as notices:
            try:
                try:
                    ctx.meta.update(notices=notices, shown=[])
                    return super().invoke(ctx)
                finally:
                    _print_notices([x for x in notices if x not in ctx.meta["shown"]])
            except BrokenPipeError:
                raise
            except (InputError, OSError) as error:
                message = str(error)
            except MemoryError:
                message = _OUT_OF_MEMORY
        click.echo(f"Error: {message}", err=True)
        ctx.exit(2)


def _print_notices(notices: list[str]) -> None:
    """Print the notices that the result did not show, with the cautions first."""
    for notice in cautions_first(notices):
        click.echo(f"Notice: {notice}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="smartsim-trials")
def main() -> None:
    """Plan, analyse and simulate sequential multiple assignment randomised trials (SMARTs)."""
