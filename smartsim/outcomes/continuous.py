"""One number on each person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.tree.design import Branch, Design
from smartsim.tree.kind import Kind
from smartsim.tree.trials import Draws, Trials

_LARGEST = 1e100


@dataclass(frozen=True)
class Continuous(Kind):
    """Each path states a mean and an SD. Its outcomes are drawn as normal."""

    keys: ClassVar[tuple[str, ...]] = ("mean", "sd")

    @property
    def needs(self) -> str:
        return "a mean and an sd (or success, for a binary outcome)"

    @property
    def name(self) -> str:
        return "a continuous outcome"

    def read_level(self, stated: Mapping[str, Any], where: str, *, goes_on: bool) -> dict[str, Any]:
        check_keys(self, stated, where, goes_on)
        lowest = {"mean": -_LARGEST, "sd": 0}
        return {
            key: checks.number(x, f"The {key} of {where}", lowest[key], _LARGEST, ends="[]")
            for key, x in stated.items()
        }

    def path_moments(self, branches: Sequence[Branch]) -> tuple[float, float]:
        stated = dict(branches[-1].outcome)
        return stated["mean"], stated["sd"]

    def check_baseline(self) -> None:
        pass

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        mean, sd = design.by_place("mean")[place], design.by_place("sd")[place]
        return Trials(design, place, mean + sd * draws.standard_normal(place.shape[1]))


def check_keys(kind: Kind, stated: Mapping[str, Any], where: str, goes_on: bool) -> None:
    """Refuse a level that states an outcome too soon, or other than in all the kind's keys."""
    if stated and goes_on:
        key = next(iter(stated))
        raise InputError(f"{where} has a {key}, but goes on. Give outcomes where paths end.")
    if stated and tuple(stated) != kind.keys:
        raise InputError(
            f"{where} gives {' and '.join(stated)}. "
            "Give both mean and sd or, for a binary outcome, success alone."
        )
