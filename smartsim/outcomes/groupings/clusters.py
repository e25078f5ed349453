"""Clusters of people are randomised, and respond, as wholes."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.options import outcome
from smartsim.outcomes.copula import draw_people
from smartsim.outcomes.groupings.cluster_sizes import size_chances
from smartsim.tree.design import Design
from smartsim.tree.parts import Averaging, Grouping
from smartsim.tree.settings import setting
from smartsim.tree.trials import Draws, Trials, seats, unused_name

MAX_PEOPLE = 10_000_000


@dataclass(frozen=True)
class Clusters(Grouping):
    """Each path states the outcome of one person, and ``[clusters]`` how people are grouped."""

    table: ClassVar[str] = "clusters"
    name: ClassVar[str] = "clusters"
    singular: ClassVar[str] = "cluster"
    records: ClassVar[str] = "clusters"
    methods: ClassVar[str] = (
        "Each cluster is one record, so the standard errors allow for any correlation among its "
        "members."
    )
    outlasts_people: ClassVar[bool] = True
    hint: ClassVar[str] = (
        "Whole clusters respond and are randomised, but the numbers describe one person."
    )
    example_n: ClassVar[int] = 60

    size: float | None = setting(outcome.CLUSTER_SIZE)
    icc: float | None = setting(outcome.ICC)
    size_cv: float = setting(outcome.SIZE_CV)
    weight_by: str = setting(outcome.WEIGHT_BY)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size_cv and self.size is not None and self.size < 1 + self.size_cv / 4:
            raise InputError(
                f"Clusters with a mean size of {self.size:g} cannot vary with "
                f"{keyword('size_cv', self.size_cv)}, since none is empty. Lower it, or raise the "
                "size.",
                option="size_cv",
            )

    @classmethod
    def example(cls, stages: int) -> dict[str, Any]:
        return {"size": 20, "icc": 0.05, "size_cv": 0.4}

    def require_settings(self, design: Design) -> None:
        if self.size is None or self.icc is None:
            raise InputError(
                "Planning and simulation need the clusters' mean size and their ICC, and never "
                f"guess them. Give {keyword('cluster_size')} and {keyword('icc')}, or 'size' and "
                "'icc' under [clusters].",
                option="cluster_size" if self.size is None else "icc",
            )

    @property
    def mean_size(self) -> float:
        return math.nan if self.size is None else self.size

    @property
    def averaging(self) -> Averaging:
        """The mean of 1/m is weighted by the clusters' squared weights: by m², or else equally."""
        inverse = 1 / (self.mean_size * self.mean_square_weight)
        if self.weight_by == "clusters" and self.size_cv and self.size:
            chances = size_chances(self.size, self.size_cv)
            inverse = float(chances @ (1 / np.arange(1, len(chances) + 1)))
        return Averaging(math.nan if self.icc is None else self.icc, inverse)

    @property
    def mean_square_weight(self) -> float:
        return 1 + self.size_cv**2 if self.weight_by == "people" else 1

    def weights(self, people: Array) -> Array | None:
        return people if self.weight_by == "people" else None

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        """Draw each cluster's size, and then its members or, where that is enough, their mean."""
        assert self.size is not None and self.icc is not None
        edges = np.cumsum(size_chances(self.size, self.size_cv))[:-1]
        drawn = np.searchsorted(edges, draws.random(place.shape[1]), "right") + 1
        size = np.broadcast_to(drawn, place.shape)
        if design.simulation.ideal_people:
            means = design.kind.schedule.draw_means(design, place, 1.0 * size, self.icc, draws)
            if means is not None:
                return replace(means, weight=self.weights(means.headcount))
        _check_total(size)
        cluster, _, real = seats(size)
        own = MemberDraws(draws, real)
        members = draw_people(design, np.take_along_axis(place, cluster, axis=1), own, cluster)
        return replace(members, cluster=cluster, people=real.astype(float))

    def by_person(self, trials: Trials) -> Trials:
        """Clusters that were drawn as their means get members who have just those means."""
        if trials.cluster is not None:
            return trials.take(slice(None), np.flatnonzero(trials.headcount))
        design, size = trials.design, trials.headcount.astype(int)
        _check_total(size)
        cluster = seats(size)[0]
        sd = [design.kind.schedule.path_moments(design, p.branches)[1] for p in design.paths]
        within = np.take(sd, trials.place[0]) * np.sqrt(1 - self.averaging.icc)
        values = design.kind.family.members_with(trials.outcome[0], within, cluster[0])
        return Trials(design, trials.place[:, cluster[0]], values[None], cluster=cluster)

    def reading(self, design: Design) -> dict[str, Any]:
        return {"cluster": unused_name(design.variables, "cluster")}

    def describe(self, outcome: str) -> str:
        return f"{outcome} in clusters"

    def estimand(self, value: str) -> str:
        return f"{value}, with {self.weight_by} counting equally"

    def assumptions(self) -> list[str]:
        if self.size is None or self.icc is None:
            return []
        sizes = f"{self.size:g} people each"
        if self.size_cv:
            sizes = (
                f"{self.size:g} people on average, with a coefficient of variation of "
                f"{self.size_cv:g} and sizes unrelated to outcomes"
            )
        return [
            f"Clusters are randomised, and respond, as wholes. They have {sizes}.",
            f"Among the clusters on one path, the intracluster correlation (ICC) is {self.icc:g}.",
        ]


class MemberDraws:
    """The draws of trials whose numbers of people differ. The rows that pad them get zeros.

    Each trial has a generator of its own, so that its batch cannot change its members.
    """

    def __init__(self, draws: Draws, real: Array) -> None:
        seeds = (np.atleast_2d(draws.random(2)) * 2**53).astype(np.uint64)
        self._generators, self._real = [np.random.default_rng(x) for x in seeds], real

    def standard_normal(self, size: int, /) -> Array:
        return self._filled(np.random.Generator.standard_normal)

    def random(self, size: int, /) -> Array:
        return self._filled(np.random.Generator.random)

    def _filled(self, method: Any) -> Array:
        rows = np.zeros(self._real.shape)
        for generator, row, people in zip(self._generators, rows, self._real.sum(1), strict=True):
            method(generator, out=row[:people])
        return rows


def _check_total(size: Array) -> None:
    if (people := size.sum(axis=1).max()) > MAX_PEOPLE:
        raise InputError(
            f"{size.shape[1]:,} clusters hold {people:,} people, which is over the limit of "
            f"{MAX_PEOPLE:,}. {keyword('n')} counts clusters: use fewer.",
            option="n",
        )
