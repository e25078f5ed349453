"""Clusters of people are randomised, and respond, as wholes.

A record is a cluster: its path, its members' mean outcome, and a weight. ``extras`` has its
``size``, and under ``not_binary`` a member's outcome that is neither 0 nor 1, or else NaN.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from smartsim import checks, choices
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes.cluster_sizes import size_chances
from smartsim.outcomes.layered import Layered
from smartsim.tree.design import Branch, Design
from smartsim.tree.kind import unused_name
from smartsim.tree.moments import Influence
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials

MAX_SIZE = 10_000
MAX_PEOPLE = 10_000_000


@dataclass(frozen=True)
class Clusters(Layered):
    """Each path states the outcome of one person, and ``[clusters]`` how people are grouped.

    Attributes
    ----------
    size, size_cv
        The mean number of people in a cluster, and its coefficient of variation.
    icc
        The correlation of two people in a cluster, among the clusters on one path.
    weight_by
        Whether people count equally, or clusters do.
    """

    table: ClassVar[str] = "clusters"
    unit: ClassVar[str] = "clusters"

    size: float | None = None
    icc: float | None = None
    size_cv: float = 0.0
    weight_by: str = choices.WEIGHT_BY[0]

    def __post_init__(self) -> None:
        limits = {"size": (1, MAX_SIZE), "icc": (0, 1), "size_cv": (0, 2)}
        self._settle(
            {
                key: checks.number(x, f"clusters.{key}", *limits[key], ends="[]")
                for key, x in self.settings().items()
                if key in limits and x is not None
            }
        )
        checks.one_of(self.weight_by, "weight_by", choices.WEIGHT_BY)
        if self.size_cv and self.size is not None and self.size < 1 + self.size_cv / 4:
            raise InputError(
                f"Clusters with a mean size of {self.size:g} cannot vary with a size_cv of "
                f"{self.size_cv:g}, since none is empty. Lower it, or raise the size."
            )

    def read_level(self, stated: Mapping[str, Any], where: str, *, goes_on: bool) -> dict[str, Any]:
        return self.each.read_level(stated, where, goes_on=goes_on)

    def require_settings(self, design: Design) -> None:
        if self.each.table:
            raise InputError(
                f"Clusters with {self.each.table} can be analysed, but not planned or simulated. "
                f"Leave out the {self.each.table}, and plan for the outcome at the end."
            )
        if self.size is None or self.icc is None:
            raise InputError(
                "Planning and simulation need the clusters' mean size and their ICC, and never "
                "guess them. Give cluster_size and icc, or 'size' and 'icc' under [clusters]."
            )

    # A cluster's mean is the record's value, so the plain formulas need only its SD and weight.

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        mean, sd = self.each.path_moments(design, branches)
        if self.size is None or self.icc is None:
            return mean, math.nan
        inverse = 1 / (self.size * self._mean_square_weight)
        if self.weight_by == "clusters" and self.size_cv:
            chances = size_chances(self.size, self.size_cv)
            inverse = float(chances @ (1 / np.arange(1, len(chances) + 1)))
        return mean, sd * math.sqrt(self.icc + (1 - self.icc) * inverse)

    @property
    def _mean_square_weight(self) -> float:
        return 1 + self.size_cv**2 if self.weight_by == "people" else 1

    def sorts(self) -> Array:
        """Three sizes have the first five moments of them all: see Golub and Welsch (1969)."""
        if not self.size_cv or self.size is None or self.icc is None:
            return super().sorts()
        chances = size_chances(self.size, self.size_cv)
        every = (np.flatnonzero(chances) + 1) / self.size
        basis = np.linalg.qr(np.sqrt(chances[chances > 0, None]) * every[:, None] ** range(3)).Q
        sizes, vectors = np.linalg.eigh(basis.T * every @ basis)
        chance, weight = vectors[0] ** 2, sizes if self.weight_by == "people" else sizes**0
        variance = self.icc + (1 - self.icc) / (sizes * self.size)
        return np.array(
            [chance, weight, np.sqrt(variance / np.average(variance, weights=chance * weight**2))]
        )

    def _influence(self, design: Design, targets: Targets) -> tuple[Array, Influence]:
        theta, influence = super()._influence(design, targets)
        return theta, replace(influence, cov=influence.cov * self._mean_square_weight)

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        """Draw each cluster's size and then its mean: normal, or else beta-binomial."""
        assert self.size is not None and self.icc is not None
        n, icc = place.shape[1], self.icc
        edges = np.cumsum(size_chances(self.size, self.size_cv))[:-1]
        size = np.broadcast_to(np.searchsorted(edges, draws.random(n), "right") + 1.0, place.shape)
        mean = design.by_place("mean")[place]
        if self.binary:
            outcome = _successes(size, mean, icc, draws) / size
        else:
            spread = self._person_sd(design)[place] * np.sqrt(icc + (1 - icc) / size)
            outcome = mean + spread * draws.standard_normal(n)
        extras = {"size": size, "not_binary": np.where(self.binary, np.nan, outcome)}
        weight = size if self.weight_by == "people" else None
        return Trials(design, place, outcome, weight=weight, extras=extras)

    def columns(self, trials: Trials, trial: int, others: dict[str, Array]) -> dict[str, Array]:
        """Return a row for each person, whose outcomes have just the clusters' means."""
        size, mean = trials.extras["size"][trial].astype(int), trials.outcome[trial]
        if size.sum() > MAX_PEOPLE:
            raise InputError(
                f"{len(size):,} clusters hold {size.sum():,} people, which is over the limit of "
                f"{MAX_PEOPLE:,}. n counts clusters: use fewer."
            )
        cluster = np.repeat(np.arange(len(size)), size)
        if self.binary:
            seat = np.arange(len(cluster)) - (np.cumsum(size) - size)[cluster]
            outcome = (seat < np.rint(mean * size)[cluster]).astype(float)
        else:
            # Deviations from a normal mean are independent of it, so any stream will serve.
            noise = np.random.default_rng(mean[:8].view(np.uint64)).standard_normal(len(cluster))
            noise -= (np.bincount(cluster, noise) / size)[cluster]
            sd = self._person_sd(trials.design)[trials.place[trial]] * np.sqrt(1 - (self.icc or 0))
            outcome = mean[cluster] + sd[cluster] * noise
        people = {name: x[cluster] for name, x in others.items() if name != "id"}
        named = {unused_name(others, "cluster"): cluster + 1, **people}
        return {"id": np.arange(len(cluster)) + 1, **named, unused_name(others, "Y"): outcome}

    def _person_sd(self, design: Design) -> Array:
        return np.array([self.each.path_moments(design, path.branches)[1] for path in design.paths])

    @property
    def analysis(self) -> dict[str, str]:
        return self.each.analysis

    def span(self, binary: bool) -> tuple[float, float]:
        return self.each.span(binary)

    def not_binary(self, trials: Trials) -> Array:
        values = trials.extras["not_binary"]
        return values[~np.isnan(values)]

    @property
    def name(self) -> str:
        return f"{self.each.name} in clusters"

    @property
    def heading(self) -> str:
        return self.each.heading

    def estimand(self, outcome: str) -> str:
        return f"{self.each.estimand(outcome)}, with {self.weight_by} counting equally"

    def how(self, method: str) -> str:
        return (
            "Each cluster is one record, so the standard errors allow for any correlation among "
            "its members."
        )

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


def _successes(size: Array, mean: Array, icc: float, draws: Draws) -> Array:
    """Draw each cluster's own risk from the beta distribution with this ICC, and then its count."""
    from scipy.stats import binom

    n, risk = size.shape[1], mean
    luck = draws.random(n)
    if icc == 1:
        risk = (luck < mean).astype(float)
    elif icc > 1e-9:
        total = 1 / icc - 1
        drawn = special.betaincinv(mean * total, (1 - mean) * total, luck)
        risk = np.where((mean > 0) & (mean < 1), drawn, mean)
    return binom.ppf(draws.random(n), size, risk).clip(0)
