"""How a list is typed after a flag."""

import math
import re
from typing import Any

import click

MAX_LIST = 10_000


class NumberList(click.ParamType):
    """``100,200,300``, or ``50:500:50`` for first, last and step."""

    name = "list"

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
        return tuple(map(float, parts))


class NameList(click.ParamType):
    """``O11,O12``. A name with a comma goes in quotes or backticks. Nothing is an empty list."""

    name = "names"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        found = re.findall(r"""\s*(?:(["'`])(.+?)\1\s*|([^,]*))(?:,|$)""", value)
        return tuple(name for _, quoted, bare in found if (name := (quoted or bare).strip()))


class NamedNumberList(click.ParamType):
    """What :class:`NumberList` takes, or entries such as ``Baseline=0,Week 8``."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        bare = isinstance(value, str) and re.fullmatch(r"[-+\d.,: ]*", value)
        return (NumberList() if bare else NameList()).convert(value, param, ctx)


class KeyedList(click.ParamType):
    """``NAME=LIST``."""

    name = "name=list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, values = value.rpartition("=")
        if not name.strip():
            self.fail(f"{value!r} has no name and '='. Write it as in A1.*.R.yes.probability=0.3.")
        return name.strip(), NumberList().convert(values, param, ctx)
