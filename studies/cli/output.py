"""What commands print: readable blocks, or one strict JSON object."""

import json
import math
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import click

from smartsim.display import Block, as_text
from smartsim.errors import Caution
from studies.cli.messages import as_typed


def emit(as_json: bool, payload: Mapping[str, Any], blocks: Iterable[Block]) -> None:
    """Print a result to standard output. The JSON also lists the notices so far."""
    if as_json:
        notices = list(map(as_typed, click.get_current_context().meta["notices"]))
        click.echo(json.dumps(_plain({**payload, "notices": notices}), allow_nan=False))
    else:
        click.echo(as_text(as_typed(b) if isinstance(b, Caution) else b for b in blocks))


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
