"""Critical values for multiple comparisons with the best."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smartsim import checks, normal
from smartsim.checks import Array
from smartsim.covariance import checked_cov, pair_sd


def critical_values(cov: ArrayLike, alpha: float = 0.05) -> Array:
    """Return each regime's critical value for the set of best.

    c_i is the 1 − α quantile of the largest, over j ≠ i, of (Z_j − Z_i) / s_ij.

    Parameters
    ----------
    cov
        The covariance of the regime estimates, on any scale. It may be singular.
    alpha
        The chance that the set of best loses the best regime.

    Examples
    --------
    >>> critical_values(np.eye(4)).round(2)
    array([2.06, 2.06, 2.06, 2.06])
    """
    return quasi_critical_values(checked_cov(cov), checks.significance(alpha))


def quasi_critical_values(cov: Array, alpha: float) -> Array:
    """Compute the critical values of a checked matrix deterministically."""
    factor = normal.reduced_factor(cov)
    count = normal.direction_count(factor)
    return np.array([normal.max_quantile(rows, alpha, count) for rows in _rivals(factor, cov)])


def simulated_critical_values(cov: Array, alpha: float, draws: Array) -> Array:
    """Estimate the critical values from standard normal draws of shape (rank, count)."""
    return np.array(
        [
            np.quantile((rows @ draws).max(axis=0), 1 - alpha)
            if len(rows)
            else -special.ndtri(alpha)
            for rows in _rivals(normal.reduced_factor(cov), cov)
        ]
    )


def all_pairs_critical_value(cov: Array, alpha: float) -> float:
    """Return the 1 − α quantile of the largest |Z_j − Z_i| / s_ij over all pairs."""
    factor = normal.reduced_factor(cov)
    rows = np.concatenate(list(_rivals(factor, cov)))
    return normal.max_quantile(rows, alpha, normal.direction_count(factor))


def _rivals(factor: Array, cov: Array) -> Iterator[Array]:
    """For each regime, its standardised differences from those that it can differ from."""
    for own, sd in zip(factor, pair_sd(cov), strict=True):
        yield normal.unit_rows(factor[sd > 0] - own)
