"""What commands print and save: readable blocks or one strict JSON object, tables and figures."""

import json
import math
import shlex
import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from smartsim.display import Block, as_text
from smartsim.options.option import Option, Section
from smartsim.options.values import Switch, Text


def file_option(name: str, text: str) -> Option:
    """Declare a flag that names a file to write."""
    return Option(name, Text(), text, section=Section.OUTPUT, metavar="FILE")


PLOT = file_option("plot", "Save a figure (.png, .svg or .pdf).")
TABLE = replace(file_option("out", "Save the table (.csv, .xlsx or .tex)."), metavar="TABLE")
JSON = Option(
    "as_json", Switch(), "Print one JSON object.", section=Section.OUTPUT, spelling="--json"
)


def notices() -> list[str]:
    """Return the running command's notices so far."""
    return click.get_current_context().meta["notices"]


def emit(as_json: bool, payload: Mapping[str, Any], blocks: Iterable[Block]) -> None:
    """Print a result to standard output. The JSON also lists the notices so far."""
    if as_json:
        click.echo(json.dumps(_plain({**payload, "notices": notices()}), allow_nan=False))
        return
    shown = list(blocks)
    click.echo(as_text(shown))
    click.get_current_context().meta["shown"] += shown


def working(message: str) -> AbstractContextManager[object]:
    """Show on a terminal that a long step is running."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(message)


def check_plot(file: str | None, run_folder: str | None = None) -> None:
    """Refuse a figure's name before the work is done. It may lie in a run's own new folder."""
    if file:
        from studies.files import check_place
        from studies.plots.style import image_format

        image_format(file)
        if run_folder is None or Path(file).resolve().parent != Path(run_folder).resolve():
            check_place(file)


def save_plot(result: Any, file: str | None, **options: Any) -> None:
    """Write ``--plot``, if it was given."""
    if file:
        from studies.plots.style import save_figure

        save_figure(result.plot(**options), file)
        click.echo(f"The figure is in {file}.", err=True)


def check_table(file: str | None) -> None:
    """Refuse a table's name before the work is done."""
    if file is not None:
        from studies import tables

        tables.check_table(file)


def save_out(result: Any, out: str | None, overwrite: bool) -> None:
    """Write ``--out``, if it was given. Call it after :func:`emit`, so that no result is lost."""
    if out is None:
        return
    from studies.tables import save_table, tables_of

    main, *others = tables = tables_of(result)
    save_table(tables, out, overwrite=overwrite)
    message = f"The table{'s are' if others else ' is'} in {out}."
    if others and out.lower().endswith(".csv"):
        message = (
            f"The table of {main.lower()} is in {out}. A CSV file holds one table: "
            f".xlsx or .tex would also have {', '.join(others).lower()}."
        )
    click.echo(message, err=True)


def save_design(text: str, file: str, overwrite: bool, what: str = "The design") -> None:
    """Write a design file."""
    from studies.files import write_new

    write_new(file, text.encode(), overwrite)
    click.echo(f"{what} is in {file}.", err=True)


def command_line() -> str:
    """Return the running command, quoted so that it can be pasted into a shell."""
    return shlex.join(["smartsim", *click.get_current_context().meta["arguments"]])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
