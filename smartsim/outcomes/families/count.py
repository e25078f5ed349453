"""A measurement that counts something: 0, 1, 2 and so on."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.options.values import Number
from smartsim.outcomes.families.shapes import shape
from smartsim.tree.parts import Family, LevelNumber, Margin, Stated
from smartsim.tree.simulation import Simulation

_LARGEST = 1e6
_ROUNDING = 0.99
"""An SD that is this share of a Poisson count's is taken for that one, rounded as it was typed."""


@dataclass(frozen=True)
class Count(Family):
    """Each path states a mean μ and an SD. The variance is φ·μ, where Poisson's φ is 1.

    Simulated counts are Poisson or, where φ is above 1, negative binomial.
    """

    name: ClassVar[str] = "count"
    heading: ClassVar[str] = "Mean count"
    numbers: ClassVar[tuple[LevelNumber, ...]] = (
        LevelNumber("mean", "Mean count", "mean", Number(0), (2, 5), name="count"),
        LevelNumber("sd", "SD of the count", "SD", Number(0, ends="[)"), (2, 3), name="count_sd"),
    )
    hint: ClassVar[str] = "Give the mean and SD of the count where each path ends."
    bounds: ClassVar[tuple[float, float]] = (0, math.inf)
    exposed: ClassVar[bool] = True
    rule: ClassVar[str] = "a whole number of 0 or more"

    def difference(self, unit: str) -> str:
        counted = f"number of {unit}" if unit else "count"
        return f"A difference in the mean {counted}."

    def read(self, stated: Stated, where: str) -> dict[str, float]:
        mean = checks.number(stated["mean"], f"The mean of {where}", 0, _LARGEST, ends="(]")
        sd = checks.number(stated["sd"], f"The sd of {where}", 0, _LARGEST, ends="(]")
        if sd < _ROUNDING * math.sqrt(mean):
            raise InputError(
                f"The sd of {where} is {sd:g}, but a count with the mean {mean:g} needs at least "
                f"a Poisson count's, {math.sqrt(mean):.4g}. Raise it, or take the outcome as "
                "continuous."
            )
        return {"mean": mean, "sd": sd}

    def dispersion(self, stated: Stated) -> float:
        return max(stated["sd"] ** 2 / stated["mean"], 1)

    def variance(self, mean: Array | float) -> Array | float:
        return mean

    def moments(self, stated: Stated) -> tuple[float, float]:
        return stated["mean"], math.sqrt(self.dispersion(stated) * stated["mean"])

    def moved(self, stated: Stated, step: float) -> dict[str, Any]:
        """The dispersion stays as it was."""
        mean = max(stated["mean"] + step, 1e-9 * stated["mean"])
        return {"mean": mean, "sd": math.sqrt(self.dispersion(stated) * mean)}

    def misfits(self, values: Array) -> Array:
        return (values < 0) | (values > np.floor(values))

    def events(self, totals: Array, people: Array) -> dict[str, Array]:
        return {"events counted": totals}

    def margin(self, settings: Simulation, mean: float, sd: float, where: str) -> Margin:
        if settings.skewness is not None or settings.distribution not in (None, "count"):
            raise InputError(
                "A count's shape follows from its mean, its SD and its extra zeros. Leave "
                "distribution and skewness out of [simulation]."
            )
        return shape(replace(settings, distribution="count"), mean, sd, where)
