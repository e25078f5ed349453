"""The distribution of the clusters' sizes, given their mean and coefficient of variation."""

from functools import lru_cache

import numpy as np
from scipy import special

from smartsim.checks import Array

_ROUNDING = 1 / 6
"""What rounding at random adds to the variance of a widely spread number."""


@lru_cache(maxsize=64)
def size_chances(mean: float, cv: float) -> Array:
    """Return the chance of each size from 1 up.

    A size is 1 plus a gamma variable, rounded up or down at random so as to keep its mean. The
    gamma's variance is such that the sizes have the stated one, as nearly as whole numbers can.
    """
    wanted = (mean * cv) ** 2
    if wanted > 100 and cv < 0.5:
        return _rounded_gamma(mean - 1, wanted - _ROUNDING)

    def excess(variance: float) -> float:
        chances = _rounded_gamma(mean - 1, variance)
        return chances @ (np.arange(len(chances)) + 1 - mean) ** 2 - wanted

    if excess(0) >= 0:
        return _rounded_gamma(mean - 1, 0)
    from scipy import optimize

    # Rounding adds between 0 and 1/4.
    variance = optimize.brentq(excess, max(wanted - 0.3, 0), wanted + 0.05, xtol=1e-6)
    return _rounded_gamma(mean - 1, variance)


def _rounded_gamma(mean: float, variance: float) -> Array:
    """The chance of k is the second difference, at k, of the mean excess over k."""
    if not mean or variance < 1e-9:
        return np.maximum(1 - np.abs(np.arange(np.ceil(mean) + 1) - mean), 0)
    shape, scale = mean**2 / variance, variance / mean
    k = np.arange(np.ceil(scale * special.gammainccinv(shape + 2, 1e-10)) + 3)
    over = mean * special.gammaincc(shape + 1, k / scale) - k * special.gammaincc(shape, k / scale)
    chances = np.diff([mean + 1, *over], 2).clip(0)
    return chances / chances.sum()
