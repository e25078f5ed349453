"""A measurement that may be any number."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.options.values import Number
from smartsim.outcomes.families.shapes import shape
from smartsim.tree.parts import Family, LevelNumber, Margin, Stated
from smartsim.tree.simulation import Simulation
from smartsim.tree.trials import Draws

_LARGEST = 1e100


@dataclass(frozen=True)
class Continuous(Family):
    """Each path states a mean and an SD. Outcomes are normal, unless ``[simulation]`` says not."""

    name: ClassVar[str] = "continuous"
    numbers: ClassVar[tuple[LevelNumber, ...]] = (
        LevelNumber("mean", "Mean", "mean", Number(), examples=(8, 14)),
        LevelNumber("sd", "SD", "SD", Number(0, ends="[)"), examples=(5, 5)),
    )
    free_sd: ClassVar[bool] = True

    def read(self, stated: Stated, where: str) -> dict[str, float]:
        lowest = {"mean": -_LARGEST, "sd": 0}
        return {
            key: checks.number(x, f"The {key} of {where}", lowest[key], _LARGEST, ends="[]")
            for key, x in stated.items()
        }

    def margin(self, settings: Simulation, mean: float, sd: float, where: str) -> Margin:
        return shape(settings, mean, sd, where)

    def draw_once(self, mean: Array, sd: Array, draws: Draws) -> Array:
        return mean + sd * draws.standard_normal(mean.shape[1])

    def draw_visits(
        self, mean: Array, sd: Array, correlations: Array, chained: bool, draws: Draws
    ) -> Array:
        """Draw jointly normal visits."""
        normals = np.array([np.atleast_2d(draws.standard_normal(x.shape[1])) for x in mean])
        return mean + sd * np.tensordot(np.linalg.cholesky(correlations), normals, 1)

    def draw_means(self, mean: Array, sd: Array, size: Array, icc: float, draws: Draws) -> Array:
        """The mean of m normal members is normal, with the variance σ²·(ρ + (1 − ρ)/m)."""
        return self.draw_once(mean, sd * np.sqrt(icc + (1 - icc) / size), draws)

    def members_with(self, mean: Array, sd: Array, cluster: Array) -> Array:
        # Deviations from a normal mean are independent of it, so any stream will serve.
        noise = np.random.default_rng(mean[:8].view(np.uint64)).standard_normal(len(cluster))
        noise -= (np.bincount(cluster, noise) / np.bincount(cluster))[cluster]
        return mean[cluster] + sd[cluster] * noise
