"""A measurement that is a success or a failure."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.options.values import Number
from smartsim.tree.parts import Family, LevelNumber, Margin, Stated
from smartsim.tree.simulation import Simulation
from smartsim.tree.trials import Draws

_SUCCESS = LevelNumber(
    "success", "Success probability", "success", Number(0, 1, "[]"), (0.25, 0.75)
)


@dataclass(frozen=True)
class Binary(Family):
    """Each path states its probability of success."""

    name: ClassVar[str] = "binary"
    noun: ClassVar[str] = "risk"
    heading: ClassVar[str] = "Success"
    numbers: ClassVar[tuple[LevelNumber, ...]] = (_SUCCESS,)
    hint: ClassVar[str] = "Give the probability of success where each path ends."
    scales: ClassVar[tuple[str, ...]] = ("risk", "log-odds", "log")
    bounds: ClassVar[tuple[float, float]] = (0, 1)
    logistic: ClassVar[bool] = True
    rule: ClassVar[str] = "0 or 1"

    def difference(self, unit: str) -> str:
        return "A difference in the probability of success."

    def read(self, stated: Stated, where: str) -> dict[str, float]:
        return {"success": _SUCCESS.limits.check(stated["success"], f"The success of {where}")}

    def dispersion(self, stated: Stated) -> float:
        return 1.0

    def variance(self, mean: Array | float) -> Array | float:
        return mean * (1 - mean)

    def moments(self, stated: Stated) -> tuple[float, float]:
        return stated["success"], math.sqrt(self.variance(stated["success"]))

    def largest_covariance(self, mean: Array, variance: Array) -> Array:
        """Two events with the risks p and q have a covariance of at most min(p, q) − p·q."""
        return np.minimum.outer(mean, mean) - np.outer(mean, mean)

    def misfits(self, values: Array) -> Array:
        return (values != 0) & (values != 1) & ~np.isnan(values)

    def events(self, totals: Array, people: Array) -> dict[str, Array]:
        return {"outcomes of 1": totals, "outcomes of 0": people - totals}

    def margin(self, settings: Simulation, mean: float, sd: float, where: str) -> Margin:
        if settings.shaped:
            raise InputError(
                "A binary outcome has no other shape to simulate. Leave distribution, skewness "
                "and zeros out of [simulation]."
            )
        return lambda z: (z > -special.ndtri(mean)).astype(float)

    def draw_once(self, mean: Array, sd: Array, draws: Draws) -> Array:
        return (draws.random(mean.shape[1]) < mean).astype(float)

    def draw_visits(
        self, mean: Array, sd: Array, correlations: Array, chained: bool, draws: Draws
    ) -> Array:
        """Any two visits have the same uniform number, with a chance equal to their correlation."""
        n, neighbours = mean.shape[2], correlations[0, 1]
        keep = neighbours if chained else neighbours**0.5
        shared, visits = draws.random(n), []
        for risk in mean:
            uniform = np.where(draws.random(n) < keep, shared, draws.random(n))
            shared = uniform if chained else shared
            visits.append(uniform < risk)
        return np.array(visits, float)

    def draw_means(self, mean: Array, sd: Array, size: Array, icc: float, draws: Draws) -> Array:
        """Draw each cluster's risk from the beta distribution with this ICC, and then its count."""
        from scipy.stats import binom

        n, risk = size.shape[1], mean
        uniform = draws.random(n)
        if icc == 1:
            risk = (uniform < mean).astype(float)
        elif icc > 1e-9:
            total = 1 / icc - 1
            drawn = special.betaincinv(mean * total, (1 - mean) * total, uniform)
            risk = np.where((mean > 0) & (mean < 1), drawn, mean)
        return binom.ppf(draws.random(n), size, risk).clip(0) / size

    def members_with(self, mean: Array, sd: Array, cluster: Array) -> Array:
        size = np.bincount(cluster)
        seat = np.arange(len(cluster)) - (np.cumsum(size) - size)[cluster]
        return (seat < np.rint(mean * size)[cluster]).astype(float)
