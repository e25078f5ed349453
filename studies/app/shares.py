"""The shares of one fork: probabilities that add up to 1 or, in a randomisation, a ratio."""

import math
import re
from dataclasses import dataclass, field

from smartsim.errors import InputError
from smartsim.options.values import Number
from studies.app.draft import Draft, Fork
from studies.app.field import Errors
from studies.app.numbers import NumberReader

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class ForkShares:
    """What a fork's fields come to.

    Attributes
    ----------
    stated
        The probability of each level that has one, by its id. The others share the rest equally.
    ratio
        The parts of the ratio, if that is how they were typed.
    """

    fork: Fork
    stated: dict[str, float] = field(default_factory=dict)
    ratio: tuple[float, ...] = ()
    errors: Errors = field(default_factory=dict)

    @property
    def rest(self) -> float:
        """The probability of each level that states none."""
        unstated = len(self.fork.levels) - len(self.stated)
        return max(1 - math.fsum(self.stated.values()), 0) / max(unstated, 1)

    def if_empty(self, level: str) -> str:
        """Say what a level gets while its field is empty."""
        if self.errors:
            return "the rest"
        if level in self.stated:
            return f"{self.stated[level]:.3g}"
        return f"rest: {self.rest:.3g}" if self.stated else "equal"


def read_shares(draft: Draft, fork: Fork) -> ForkShares:
    """Read a fork's fields. Probabilities are never rescaled, since a wrong sum may be a slip."""
    texts = {k: text for k in fork.levels if (text := draft.text("probability", k))}
    if fork.randomised:
        name, limits = "Allocation", Number(0)
    else:
        name, limits = "Response rate", Number(0, 1, "[]")
    reader = NumberReader(name, lambda value: limits.check(value, name), share=True)
    numbers, errors = {}, {}
    for level, text in texts.items():
        try:
            if fork.randomised and (":" in text or re.fullmatch(r"[1-9]\d*(, *[1-9]\d*)+", text)):
                return _from_ratio(fork, _whole_ratio(text, reader, fork, alone=len(texts) == 1))
            [numbers[level]] = reader.read(text)
        except InputError as error:
            errors[f"probability-{level}"] = str(error)
    if errors:
        return ForkShares(fork, errors=errors)
    if fork.randomised and len(numbers) == len(fork.levels) and min(numbers.values()) >= 1:
        return _from_ratio(fork, tuple(numbers.values()))
    if fault := _fault(draft, fork, numbers):
        return ForkShares(
            fork, errors={f"probability-{k}": fault for k in numbers or fork.levels[:1]}
        )
    return ForkShares(fork, numbers)


def _whole_ratio(text: str, reader: NumberReader, fork: Fork, *, alone: bool) -> tuple[float, ...]:
    """Read a ratio that is all in one field, such as 2:2:1."""
    parts = text.split(":" if ":" in text else ",")
    if len(parts) != len(fork.levels) or not alone:
        raise InputError(
            f"As a ratio, {text} needs a part for each of the {len(fork.levels)} treatments, and "
            "their other fields left empty. Or give each its own part, such as 2 or 1.5."
        )
    return tuple(reader.read(part)[0] for part in parts)


def _from_ratio(fork: Fork, ratio: tuple[float, ...]) -> ForkShares:
    total = sum(ratio)
    return ForkShares(fork, {k: x / total for k, x in zip(fork.levels, ratio, strict=True)}, ratio)


def _fault(draft: Draft, fork: Fork, numbers: dict[str, float]) -> str | None:
    unstated = [k for k in fork.levels if k not in numbers]
    if not numbers:
        needed = not fork.randomised and len(unstated) > 1
        return "Response rate needs a number." if needed else None
    if fork.randomised and max(numbers.values()) >= 1:
        return (
            "Give every treatment its part of a ratio, as in 2, 2 and 1, or else give "
            "probabilities, as in 0.4, 2/5 or 40%."
        )
    total = math.fsum(numbers.values())
    start = f"The {'shares' if fork.randomised else 'rates'} add up to {total:.10g}"
    if not unstated and abs(total - 1) > _TOLERANCE:
        return f"{start}, not 1. Change one, or leave one empty and it takes the rest."
    most = 1 - _TOLERANCE if fork.randomised else 1 + _TOLERANCE
    if unstated and total > most:
        return f"{start}, which leaves nothing for {draft.text('name', unstated[-1])}. Lower one."
    return None
