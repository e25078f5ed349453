"""Outcomes of other shapes than the normal, each with a given mean and SD.

Each is an increasing function of one standard normal number, through which it can be tied to a
baseline covariate.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.tree.parts import Margin
from smartsim.tree.simulation import Simulation

_MOST_COUNTS = 2**20
_ROUNDING = 0.999
"""An SD that is this share of a Poisson count's is taken for that one, rounded as it was typed."""


@lru_cache(maxsize=256)
def shape(settings: Simulation, mean: float, sd: float, where: str) -> Margin:
    """Return the function from a standard normal to the outcome on the path called ``where``."""
    family, skewness, zeros = settings.distribution, settings.skewness, settings.zeros or 0.0
    if zeros and (skewness is not None or family in (None, "normal")):
        raise InputError(
            "simulation.zeros needs an outcome that is never negative. Set distribution to "
            "count, lognormal or gamma, and leave out skewness."
        )
    if skewness is not None and family != "count":
        standard = _skewed(family, skewness)
        return lambda z: mean + sd * standard(z)
    if family in (None, "normal") or mean == sd == 0:
        return lambda z: mean + sd * z
    if mean <= 0:
        raise InputError(
            f"The mean of {where} is {mean:g}, but a {family} outcome needs one above 0. For a "
            "skewed outcome with any mean, give simulation.skewness alone."
        )
    # The moments of those who are not among the extra zeros.
    level = mean / (1 - zeros)
    variance = (sd**2 - zeros * mean * level) / (1 - zeros)
    least = math.sqrt(zeros * mean * level + mean * (family == "count"))
    if sd < least * (_ROUNDING if family == "count" else 1):
        extra = f" and zeros = {zeros:g}" if zeros else ""
        raise InputError(
            f"The sd of {where} is {sd:g}, but a {family} outcome with mean {mean:g}{extra} needs "
            f"one of at least {least:.5g}. Raise it{', or lower simulation.zeros' * bool(zeros)}."
        )
    if family == "count":
        return _count(level, variance, zeros, where)
    rest = (_gamma if family == "gamma" else _lognormal)(math.sqrt(max(variance, 0)) / level)
    if not zeros:
        return lambda z: level * rest(z)

    def inflated(z: Array) -> Array:
        above = special.ndtr(-z) / (1 - zeros)
        return np.where(above < 1, level * rest(-special.ndtri(above.clip(max=1 - 1e-16))), 0)

    return inflated


def _lognormal(cv: float) -> Margin:
    """With mean 1 and SD ``cv``."""
    spread = math.sqrt(math.log1p(cv**2))
    return lambda z: np.exp(spread * z - spread**2 / 2)


def _gamma(cv: float) -> Margin:
    """With mean 1 and SD ``cv``."""
    if cv < 1e-4:
        return _lognormal(cv)  # Both are all but normal.
    return lambda z: cv**2 * special.gammainccinv(cv**-2, special.ndtr(-z))


def _skewed(family: str | None, skewness: float) -> Margin:
    """With mean 0 and SD 1. A gamma's skewness is 2·cv, and a lognormal's 3·cv + cv³."""
    if abs(skewness) < 1e-6:
        return lambda z: z
    size, sign = abs(skewness), math.copysign(1, skewness)
    cv = size / 2 if family == "gamma" else 2 * math.sinh(math.asinh(size / 2) / 3)
    positive = (_gamma if family == "gamma" else _lognormal)(cv)
    return lambda z: sign * (positive(sign * z) - 1) / cv


def _count(mean: float, variance: float, zeros: float, where: str) -> Margin:
    """Negative binomial, or Poisson if the variance is the mean, beside a share of extra zeros."""

    def above(counts: Array | int) -> Array:
        if variance <= mean * (1 + 1e-9):
            return special.pdtrc(counts, mean)
        return special.betainc(counts + 1, mean**2 / (variance - mean), 1 - mean / variance)

    top = 16
    while above(top) > 1e-15:
        if (top := 2 * top) > _MOST_COUNTS:
            raise InputError(
                f"Counts on {where} could pass {_MOST_COUNTS:,}, which is the limit. "
                'Use distribution = "gamma", which is much the same at that size.'
            )
    steps = -special.ndtri((1 - zeros) * above(np.arange(top)))
    return lambda z: np.searchsorted(steps, z).astype(float)
