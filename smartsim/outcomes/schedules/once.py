"""One measurement of each person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes import leaving
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch
from smartsim.tree.moments import Influence, path_influence, place_weights
from smartsim.tree.parts import Averaging, Family, Margin, Schedule, Stated
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials, unused_name


@dataclass(frozen=True)
class Once(Schedule):
    """The end of each path states what its family needs."""

    name: ClassVar[str] = "once"
    label: ClassVar[str] = "Once"

    def read_level(self, family: Family, stated: Stated, where: str, goes_on: bool) -> Stated:
        if stated and goes_on:
            key = next(iter(stated))
            raise InputError(f"{where} has a {key}, but goes on. Give outcomes where paths end.")
        if stated and tuple(stated) != family.keys:
            raise InputError(
                f"{where} gives {' and '.join(stated)}, but the outcome is {family.name}. Give "
                "both mean and sd on every path or, for a binary outcome, success on every path."
            )
        return stated and family.read(stated, where)

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        return design.kind.family.moments(dict(branches[-1].outcome))

    def influence(
        self, design: Design, targets: Targets, averaging: Averaging
    ) -> tuple[Array, Influence]:
        """Return the moments of IPW's influence, w·(Y − θ).

            Σ_jk = Σ_p P_p·w_jp·w_kp·[σ_p² + (μ_p − θ_j)(μ_p − θ_k)]

        A path p has the chance P_p, and its records the mean μ_p and the SD σ_p, which the design
        gives with their averaging applied.
        """
        chance, mean = self.chances(design), design.by_place("mean")
        weights = place_weights(targets, chance)
        theta, variance = weights @ (chance * mean), design.by_place("sd") ** 2
        return theta, path_influence(chance, weights, mean - theta[:, None], variance)

    def margins(self, design: Design) -> list[list[Margin]]:
        family, settings = design.kind.family, design.simulation
        return [
            [family.margin(settings, *self.path_moments(design, path.branches), path.label)]
            for path in design.paths
        ]

    def from_normals(self, design: Design, place: Array, normals: Array, draws: Draws) -> Trials:
        return Trials(design, place, through_margins(self.margins(design), place, normals)[0])

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials | None:
        mean, sd = design.by_place("mean")[place], design.by_place("sd")[place]
        outcome = design.kind.family.draw_once(mean, sd, draws)
        return None if outcome is None else Trials(design, place, outcome)

    def draw_means(
        self, design: Design, place: Array, size: Array, icc: float, draws: Draws
    ) -> Trials | None:
        mean, sd = np.array([self.path_moments(design, p.branches) for p in design.paths]).T
        outcome = design.kind.family.draw_means(mean[place], sd[place], size, icc, draws)
        return None if outcome is None else Trials(design, place, outcome, people=size)

    def drop_out(self, trials: Trials, draws: Draws) -> Trials:
        """People can leave at the end or, ``throughout``, in each stage whatever their path."""
        early = trials.design.simulation.dropout_timing == "throughout"
        chances = len(trials.design.treatments) if early else 1
        stayed = leaving.chances_stayed(trials, draws, chances)
        place = leaving.last_places(trials, stayed) if early else trials.place
        return replace(
            trials, place=place, outcome=np.where(stayed == chances, trials.outcome, np.nan)
        )

    def names(self, design: Design) -> tuple[str, ...]:
        return (unused_name(design.variables, "Y"),)

    def observed(self, design: Design, place: Array, columns: Mapping[str, Array]) -> Trials:
        (outcome,) = columns.values()
        return Trials(design, place, outcome)

    def columns(self, trials: Trials) -> dict[str, Array]:
        return {self.names(trials.design)[0]: trials.outcome}

    def reading(self, design: Design) -> dict[str, Any]:
        return {"outcome": self.names(design)[0]}


def through_margins(margins: Sequence[Sequence[Margin]], place: Array, normals: Array) -> Array:
    """Turn normals (T, B, n) into values, each by the margin of its own path and visit."""
    values = np.empty(normals.shape)
    for index, of_path in enumerate(margins):
        here = place == index
        for visit, margin in enumerate(of_path):
            values[visit, here] = margin(normals[visit, here])
    return values
