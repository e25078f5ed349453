"""How a list is typed after a flag."""

import math
import re
from decimal import Decimal

from click import BadParameter

MAX_LIST = 10_000


def numbers(text: str) -> tuple[float, ...]:
    """Read ``100,200,300``, or ``50:500:50`` for first, last and step."""
    try:
        parts = [Decimal(part) for part in text.split(":" if ":" in text else ",")]
    except ArithmeticError:
        message = f"{text!r} is not a list of numbers like 100,200,300 or 50:500:50."
        raise BadParameter(message) from None
    if not all(part.is_finite() and math.isfinite(part) for part in parts):
        raise BadParameter(f"{text!r} has NaN or an infinite value. Give finite numbers.")
    if ":" in text:
        if len(parts) != 3 or parts[2] <= 0 or parts[1] < parts[0]:
            raise BadParameter(f"{text!r} is not first:last:step, rising, as in 50:500:50.")
        first, last, step = parts
        if (last - first) / step >= MAX_LIST:
            raise BadParameter(f"{text!r} has over {MAX_LIST:,} values. Take a larger step.")
        parts = [first + k * step for k in range(int((last - first) / step) + 1)]
    return tuple(map(float, parts))


def names(text: str) -> tuple[str, ...]:
    """Read ``O11,O12``. A name with a comma goes in quotes or backticks. Nothing is no names."""
    found = re.findall(r"""\s*(?:(["'`])(.+?)\1\s*|([^,]*))(?:,|$)""", text)
    return tuple(name for _, quoted, bare in found if (name := (quoted or bare).strip()))


def named_numbers(text: str) -> tuple[float, ...] | tuple[str, ...]:
    """Read what :func:`numbers` does, or entries such as ``Baseline=0,Week 8``."""
    return numbers(text) if re.fullmatch(r"[-+\d.,: ]*", text) else names(text)


def keyed_numbers(text: str) -> tuple[str, tuple[float, ...]]:
    """Read ``NAME=LIST``."""
    name, _, values = text.rpartition("=")
    if not name.strip():
        raise BadParameter(
            f"{text!r} has no name and '='. Write it as in A1.*.R.yes.probability=0.3."
        )
    return name.strip(), numbers(values)
