"""A success or a failure for each person."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from scipy import special

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes.continuous import check_keys
from smartsim.tree.design import Branch, Design
from smartsim.tree.kind import Kind
from smartsim.tree.simulation import BASELINE_KEYS, DROPOUT_KEYS
from smartsim.tree.trials import Draws, Trials


@dataclass(frozen=True)
class Binary(Kind):
    """Each path states its probability of success."""

    simulates: ClassVar[tuple[str, ...]] = (*BASELINE_KEYS, *DROPOUT_KEYS)

    @property
    def keys(self) -> tuple[str, ...]:
        return ("success",)

    @property
    def needs(self) -> str:
        return "success, the outcome's probability,"

    @property
    def name(self) -> str:
        return "a binary outcome"

    @property
    def heading(self) -> str:
        return "Success"

    @property
    def binary(self) -> bool:
        return True

    def read_level(self, stated: Mapping[str, Any], where: str, *, goes_on: bool) -> dict[str, Any]:
        if tuple(stated) == ("mean", "sd") and not goes_on:
            raise InputError(
                "Some paths give success and others mean and sd. "
                "Use success on every path for a binary outcome, or on none."
            )
        check_keys(self, stated, where, goes_on)
        name = f"The success of {where}"
        return {key: checks.number(x, name, 0, 1, ends="[]") for key, x in stated.items()}

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        success = dict(branches[-1].outcome)["success"]
        return success, math.sqrt(success * (1 - success))

    def from_normal(self, design: Design, place: Array, normal: Array) -> Array:
        return (normal > -special.ndtri(design.by_place("mean"))[place]).astype(float)

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        success = draws.random(place.shape[1]) < design.by_place("mean")[place]
        return Trials(design, place, success.astype(float))
