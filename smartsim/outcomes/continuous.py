"""One number on each person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes.shapes import shape
from smartsim.tree.design import Branch, Design
from smartsim.tree.kind import Kind
from smartsim.tree.simulation import BASELINE_KEYS, DROPOUT_KEYS, SHAPE_KEYS
from smartsim.tree.trials import Draws, Trials

_LARGEST = 1e100


@dataclass(frozen=True)
class Continuous(Kind):
    """Each path states a mean and an SD. Outcomes are normal, unless ``[simulation]`` says not."""

    simulates: ClassVar[tuple[str, ...]] = (*SHAPE_KEYS, *BASELINE_KEYS, *DROPOUT_KEYS)

    @property
    def keys(self) -> tuple[str, ...]:
        return ("mean", "sd")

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

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        stated = dict(branches[-1].outcome)
        return stated["mean"], stated["sd"]

    def check_baseline(self) -> None:
        pass

    def from_normal(self, design: Design, place: Array, normal: Array) -> Array:
        settings = design.simulation
        if not (settings.distribution or settings.skewness):
            return design.by_place("mean")[place] + design.by_place("sd")[place] * normal
        outcome = np.empty(place.shape)
        for index, path in enumerate(design.paths):
            if (here := place == index).any():
                outcome[here] = shape(settings, path.mean, path.sd, path.label)(normal[here])
        return outcome

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        normal = np.broadcast_to(draws.standard_normal(place.shape[1]), place.shape)
        return Trials(design, place, self.from_normal(design, place, normal))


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
