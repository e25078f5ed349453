"""Critical values for multiple comparisons with the best."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smartsim.checks import Array
from smartsim.mcb import normal
from smartsim.mcb.covariance import checked_cov, pair_sd
from smartsim.options.common import ALPHA


def critical_values(cov: ArrayLike, alpha: float = 0.05) -> Array:
    """Return each regime's critical value for the set of best.

    c_i is the 1 − α quantile of the largest, over j ≠ i, of (Z_j − Z_i) / s_ij, where
    Z ~ N(0, Σ) and s_ij is the standard deviation of that difference.

    Parameters
    ----------
    cov
        The covariance of the regime estimates, on any scale. It may be singular.
    alpha
        The chance that the set of best loses the best regime.

    References
    ----------
    Artman, Nahum-Shani, Wu, McKay and Ertefaie (2018), arXiv:1804.04587, Section 2.2.

    Examples
    --------
    >>> critical_values(np.eye(4)).round(2)
    array([2.06, 2.06, 2.06, 2.06])
    """
    return quasi_critical_values(checked_cov(cov), ALPHA.check(alpha))


def quasi_critical_values(cov: Array, alpha: float, directions: int | None = None) -> Array:
    """Compute :func:`critical_values` for a checked Σ, by quasi-Monte Carlo integration.

    By default there are enough ``directions`` for the accuracy that ``docs/methods.md`` states.
    """
    return _quantiles(cov, alpha, directions, pairs=False)


def all_pairs_critical_value(cov: Array, alpha: float) -> float:
    """Return the critical value of simultaneous intervals for all pairwise differences.

    It is the 1 − α quantile of the largest |Z_j − Z_i| / s_ij over all pairs, for Z ~ N(0, Σ).
    """
    return float(_quantiles(cov, alpha, None, pairs=True)[0])


def simulated_critical_values(cov: Array, alpha: float, draws: Array) -> Array:
    """Estimate :func:`critical_values` as sample quantiles of standard normal draws (rank, count).

    These are the first steps of Algorithms 1 and 2 in Artman et al. (2018).
    """
    z, critical = normal.reduced_factor(cov) @ draws, np.full(len(cov), -special.ndtri(alpha))
    for i, sd in enumerate(pair_sd(cov)):
        if sd.any():
            leads = (z[sd > 0] - z[i]) / sd[sd > 0, None]
            critical[i] = np.quantile(leads.max(axis=0), 1 - alpha)
    return critical


def _quantiles(cov: Array, alpha: float, directions: int | None, *, pairs: bool) -> Array:
    factor = normal.reduced_factor(cov)
    count = directions or normal.direction_count(factor)
    return normal.max_quantiles(factor, pair_sd(cov), alpha, count, pairs=pairs)
