"""Bounds, in closed form, on the chance that the largest of some normal scores is high."""

import numpy as np
from scipy import special

from smartsim.checks import Array

_MOST_REGIMES = 6
"""With more the bounds are too far apart to repay their cost."""


def tail_bounds(sd: Array, trial: Array, regime: Array, threshold: Array) -> tuple[Array, Array]:
    """Bound the chance that some rival leads a regime by over ``threshold`` standard deviations.

    Let p = Φ(−c) be the chance that one of m rivals leads by over c, and p_ij the chance that both
    i and j do. With Owen's T function, and the correlation ρ of their two leads::

        p_ij = p − 2·T(c, √((1 − ρ) / (1 + ρ)))
        lower = m·p − Σ_{i<j} p_ij          (Bonferroni's second inequality)
        upper = m·p − max_i Σ_{j≠i} p_ij    (Kounias's inequality)

    ``sd`` (B, K, K) has the standard deviations of the differences, with 0 for a pair that is not
    compared. The other arrays have an entry for each chance that is wanted.

    Examples
    --------
    >>> first = np.array([0])
    >>> low, high = tail_bounds(1 - np.eye(3)[None], first, first, np.array([0.0]))
    >>> print(low.round(4), high.round(4))
    [0.6667] [0.6667]
    """
    if (count := sd.shape[1]) > _MOST_REGIMES:
        return np.zeros(len(trial)), np.ones(len(trial))
    own, single = sd[trial, regime], special.ndtr(-threshold)
    q, i, j = np.nonzero(np.triu(own[:, :, None] * own[:, None] > 0, 1))
    a, b, between = own[q, i], own[q, j], sd[trial[q], i, j]
    # By the law of cosines, its tangent is √((1 − ρ) / (1 + ρ)) for the rivals' correlation ρ.
    opposite = np.sqrt(np.abs(between**2 - (a - b) ** 2))
    adjacent = np.sqrt(np.abs((a + b) ** 2 - between**2))
    half_angle = np.arctan2(opposite, adjacent)
    pairs = np.zeros((len(trial), count, count))
    pairs[q, i, j] = single[q] - 2 * special.owens_t(threshold[q], np.tan(half_angle))
    total = single * np.count_nonzero(own, axis=1)
    lower = total - pairs.sum(axis=(1, 2))
    upper = total - (pairs + pairs.mT).sum(axis=2).max(axis=1)
    return lower, upper
