"""Bounds, in closed form, on the chance that the largest of some normal scores is high."""

import numpy as np
from scipy import special

from smartsim.checks import Array

_MOST_ROWS = 6
"""With more scores the bounds are too far apart to repay their cost."""


def tail_bounds(rows: Array, threshold: Array) -> tuple[Array, Array]:
    """Bound P(largest of ``rows @ Z`` > threshold), for rows (B, C, rank) of length 1 or 0.

    From the sum of the single chances, Bonferroni's lower bound takes every pair's joint chance,
    and Kounias's upper bound takes those of one row's pairs. Owen's T gives a pair's chance.

    Examples
    --------
    >>> low, high = tail_bounds(np.eye(2)[None], np.array([0.0]))
    >>> print(low.round(6), high.round(6))
    [0.75] [0.75]
    """
    batch, count = rows.shape[:2]
    if count > _MOST_ROWS:
        return np.zeros(batch), np.ones(batch)
    rows = rows.astype(float)
    real, single = np.any(rows, axis=2), special.ndtr(-threshold)
    b, i, j = np.nonzero(np.triu(real[:, :, None] & real[:, None], 1))
    apart, along = (np.linalg.norm(rows[b, i] + s * rows[b, j], axis=1) for s in (-1, 1))
    pairs = np.zeros((batch, count, count))
    pairs[b, i, j] = single[b] - 2 * special.owens_t(threshold[b], apart / along.clip(1e-12))
    total = single * real.sum(axis=1)
    return total - pairs.sum(axis=(1, 2)), total - (pairs + pairs.mT).sum(axis=2).max(axis=1)
