"""Checks on arguments, shared so that every function refuses bad input in the same words.

A ``name`` is an option's keyword or dotted key, which the error then carries, or else a phrase.
NumPy is imported on first use, because the command checks its flags here and must start at once.
"""

import math
from collections.abc import Collection
from numbers import Real
from types import UnionType
from typing import TYPE_CHECKING, Any

from smartsim.errors import InputError, keyword, suggest

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    Array = NDArray[Any]
else:
    Array = Any


def refusal(name: str, fault: str) -> InputError:
    """Return the error that says of an argument what is wrong with it."""
    return InputError(f"{keyword(name)} {fault}", option=_option(name))


def _option(name: str) -> str | None:
    return name if name.partition(".")[0].isidentifier() else None


def number(
    value: object,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    ends: str = "()",
) -> float:
    """Return a finite number from an interval; ``ends`` is ``()``, ``[)``, ``(]`` or ``[]``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        bare = ", without quotation marks" * (isinstance(value, str) and value[-1:].isdigit())
        raise refusal(name, f"is {value!r}, but must be a finite number{bare}.")
    x = float(value)
    if (low < x or (low == x and ends[0] == "[")) and (x < high or (x == high and ends[1] == "]")):
        return x
    rules = [
        f"{'at least' if ends[0] == '[' else 'above'} {_shown(low)}" if low > -math.inf else "",
        f"{'at most' if ends[1] == ']' else 'below'} {_shown(high)}" if high < math.inf else "",
    ]
    raise refusal(name, f"is {_shown(x)}, but must be {' and '.join(filter(None, rules))}.")


def _shown(x: float) -> str:
    """Write every digit, so that a value never looks like the limit that it passes."""
    return f"{int(x):,}" if float(x).is_integer() and abs(x) < 1e15 else repr(float(x))


def count(value: object, name: str, low: int = 1, high: float = math.inf) -> int:
    """Return a whole number from ``low`` to ``high``."""
    x = number(value, name, low, high, ends="[]")
    if not x.is_integer():
        raise refusal(name, f"is {_shown(x)}, but must be a whole number.")
    return value if isinstance(value, int) else int(x)


def numbers(values: "ArrayLike", name: str) -> Array:
    """Return an array of finite floats."""
    import numpy as np

    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise refusal(name, "must hold only numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0] + 1
        raise refusal(
            name,
            f"has NaN or an infinite value at position {', '.join(map(str, place))}. "
            "Every entry must be a finite number.",
        )
    return array


def per_regime(values: "ArrayLike", name: str, regimes: int) -> Array:
    """Return one finite float for each regime."""
    array = numbers(values, name)
    if array.shape != (regimes,):
        raise refusal(
            name,
            f"has length {array.size}, but there are {regimes} regimes. "
            "Give a flat list with one value for each regime.",
        )
    return array


def one_of(value: str, name: str, options: Collection[str]) -> str:
    """Return ``value`` if it is among the options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"Unknown {name} {value!r}. {suggest(value, options)}", option=_option(name)
        )
    return value


def instance(value: object, name: str, kinds: type | UnionType, what: str) -> None:
    """Refuse a value of another type. ``what`` says what it must be, and where to get one."""
    if not isinstance(value, kinds):
        found = "None" if value is None else f"of type {type(value).__name__}"
        raise refusal(name, f"is {found}, but must be {what}.")


def file_format(found: object, latest: int, what: str) -> None:
    """Refuse a file that a later version of smartsim wrote."""
    if count(found, "format") > latest:
        raise InputError(
            f"{what} has format = {found}, and this version of smartsim reads formats up to "
            f"{latest}. Upgrade smartsim to open it."
        )
