"""Option types, and the options that several commands share."""

import math
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import click

MAX_LIST = 10_000


class NumberList(click.ParamType):
    """``100,200,300``, or ``50:500:50`` for first, last and step."""

    name = "list"

    def __init__(self, whole: bool = False) -> None:
        self.whole = whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        from decimal import Decimal

        try:
            parts = [Decimal(part) for part in value.split(":" if ":" in value else ",")]
        except ArithmeticError:
            self.fail(f"{value!r} is not a list of numbers like 100,200,300 or 50:500:50.")
        if not all(part.is_finite() and math.isfinite(part) for part in parts):
            self.fail(f"{value!r} has NaN or an infinite value. Give finite numbers.")
        if ":" in value:
            if len(parts) != 3 or parts[2] <= 0 or parts[1] < parts[0]:
                self.fail(f"{value!r} is not first:last:step, rising, as in 50:500:50.")
            first, last, step = parts
            if (last - first) / step >= MAX_LIST:
                self.fail(f"{value!r} has over {MAX_LIST:,} values. Take a larger step.")
            parts = [first + k * step for k in range(int((last - first) / step) + 1)]
        if self.whole and any(part != int(part) or part < 1 for part in parts):
            self.fail(f"{value!r} must hold whole numbers of 1 or more.")
        return tuple(map(int if self.whole else float, parts))


class NameList(click.ParamType):
    """``O11,O12``. A name with a comma goes in quotes or backticks. Nothing is an empty list."""

    name = "names"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        found = re.findall(r"""\s*(?:(["'`])(.+?)\1\s*|([^,]*))(?:,|$)""", value)
        return tuple(name for _, quoted, bare in found if (name := (quoted or bare).strip()))


def together(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    """Return one decorator that adds several options, in this order."""
    return lambda command: reduce(lambda inner, add: add(inner), reversed(decorators), command)


def _check_table(ctx: click.Context, param: click.Parameter, file: str | None) -> str | None:
    if file is not None:
        from studies.tables import check_table

        check_table(file)
    return file


overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace earlier output that is different."
)
plot = click.option("--plot", metavar="FILE", help="Save a figure (.png, .svg or .pdf).")
out = together(
    click.option(
        "--out",
        metavar="TABLE",
        callback=_check_table,
        help="Save the table (.csv, .xlsx or .tex).",
    ),
    overwrite,
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
alpha = click.option(
    "--alpha", default=0.05, help="The chance of losing the best regime, or of a false positive."
)
lower_is_better = click.option("--lower-is-better", is_flag=True, help="Low outcomes are good.")
min_delta = click.option(
    "--min-delta", type=float, help="Regimes this far from the best, or farther, are inferior."
)
power = click.option("--power", default=0.8, help="The power to reach.")
seed = click.option("--seed", type=click.IntRange(min=0), default=0, help="The random seed.")
jobs = click.option(
    "--jobs", type=click.IntRange(min=1), help="Worker processes.  [default: one for each core]"
)
