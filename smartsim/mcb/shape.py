"""How far a contrast is from normal: its degrees of freedom, and its skewness.

A thin path that happens to miss its rare large values has a low mean and a low variance together.
So a value δ above the estimate is judged with the variance V + b·δ that would go with it, as in
Wilson's interval for a risk. Tilting any distribution gives the slope b = κ₃ / V, where κ₃ is the
estimate's third cumulant. The rule is our own, with constants chosen by simulation.
``docs/methods.md`` gives the reasons for each estimate of κ₃.
"""

from typing import NamedTuple

import numpy as np

from smartsim.checks import Array

RARE_VALUES = 3
"""A contrast's own low variance is half believed once it should have met this many rare values."""

IMBALANCE = 3
"""The factor on how much more spread one side of a contrast has. Samples understate that."""

PRIOR_RECORDS = 4
"""A path that shows no variance is taken to have this many more records, with the pooled one."""

EVIDENT = 2.5
"""A skewness this many standard errors from 0 counts by half, so normal data keep their power."""


class Shape(NamedTuple):
    """What limits and tests need besides a contrast's estimate and error, as arrays (B, C).

    Attributes
    ----------
    unseen_variance
        What to add to se² for paths on which everyone happened to have the same outcome.
    slope_above, slope_below
        How fast the variance grows on each side of the estimate.
    """

    df: Array
    unseen_variance: Array
    slope_above: Array
    slope_below: Array

    @classmethod
    def symmetric(cls, df: Array) -> "Shape":
        """Return the shape of plain t statistics, or of normal ones where ``df`` is infinite."""
        zeros = np.zeros(df.shape)
        return cls(df, zeros, zeros, zeros)


class Pooled(NamedTuple):
    """The variance and the skewness (B, 1) of the whole trial's residuals."""

    variance: Array
    skewness: Array

    @classmethod
    def of(cls, count: Array, variance: Array, third: Array) -> "Pooled":
        """Make them from the number of residuals, and their second and third central moments."""
        return cls(variance, _shrunk(ratio(third, variance**1.5), 6 / count))


class PathSums(NamedTuple):
    """All that the rule needs of C contrasts in B trials with P paths.

    Attributes
    ----------
    squares, equal, mean_loadings
        (B, C, P): each path's part of the variance as observed, and were all variances 1; and the
        mean weight of its outcomes.
    cubes
        (B, C): the sum of the records' cubed influences.
    df, alike
        (B, 1, P): each path's residual degrees of freedom, and its count if its outcomes all agree.
    link_slope
        (B, C): on the scale of a link such as log odds, :func:`link_variance_slope`.
    """

    squares: Array
    equal: Array
    mean_loadings: Array
    cubes: Array
    df: Array
    alike: Array
    link_slope: Array | None


def shape_of(sums: PathSums, pooled: Pooled) -> Shape:
    """Return each contrast's Welch–Satterthwaite degrees of freedom and its variance slopes b.

    Path p has ν_p residual degrees of freedom, m_p records, a share s_p of the variance V and the
    sign ± of its weight. Then df = 1 / Σ_p (s̄_p² / ν_p), where s̄_p is the mean of s_p and of what
    that would be with equal variances. With g the pooled skewness and φ the records' influences, b
    on each side is the most cautious of three estimates (our own rule)::

        Σφ³ / V                       the contrast's own skewness
        3·g·√V·Σ ±s_p^1.5 / √m_p      the pooled skewness, with the paths' own variances
        g·√V₀·Σ ±s_p^1.5 / √m_p       the same, with V₀ and s_p from the pooled variance
    """
    observed, equal, path_df = sums.squares, sums.equal, sums.df
    floor = np.where(sums.alike > 1, PRIOR_RECORDS / (sums.alike + PRIOR_RECORDS), 0)
    seen, expected = _total(observed), pooled.variance * _total(equal)
    observed = np.maximum(observed, equal * (floor * pooled.variance[..., None]))
    variance = _total(observed)
    own, even = (ratio(x, _total(x)[..., None]) for x in (observed, equal))

    # Welch and Satterthwaite. A path's observed share is too low just when the variance is,
    # and its even share is wrong when variances differ, so the two are averaged.
    df, records = (1 / np.vecdot(x**2, 1 / path_df).clip(1e-12) for x in ((own + even) / 2, even))

    # A path's mean has one record's skewness over √count, with the sign of its loadings.
    signed = np.where(even > 1e-10, ratio(sums.mean_loadings, np.sqrt(equal)), 0)
    own_parts, even_parts = (x * np.sqrt(x) * signed for x in (own, even))
    se, most = np.sqrt(variance), _total(np.abs(own_parts))

    # About one record in skewness² is a rare value. A contrast with less than the pooled
    # variance may have missed them, unless it has so many records that it must differ.
    trust = records / (records + RARE_VALUES * pooled.skewness**2)
    plausible = 1 - trust * (1 - ratio(seen, expected)).clip(0)
    slopes = np.array(
        [
            _shrunk(ratio(sums.cubes, variance * se), 6 / df**2) * se,
            pooled.skewness * (IMBALANCE * _total(own_parts)).clip(-most, most) * se,
            pooled.skewness * _total(even_parts) * np.sqrt(expected) * plausible,
        ]
    )

    # With no spread of its own, any record might have differed by as much as the two values
    # of an outcome with the pooled moments do. For a risk that is 1, which is Wilson's limit.
    step = np.sqrt(expected * (pooled.skewness**2 + 4)) * _total(np.abs(even_parts))
    least = np.where(seen <= 1e-8 * expected, step, 0)
    above, below = slopes.max(axis=0).clip(least), (-slopes).max(axis=0).clip(least)
    if sums.link_slope is not None:
        # A link may offset a slope: log odds, say, vary less as a risk moves towards a half.
        above = (above + sums.link_slope).clip(0, above)
        below = (below - sums.link_slope).clip(0, below)
    return Shape(df, variance - seen, above, below)


def link_variance_slope(weights: Array, covariance: Array, variance: Array) -> Array:
    """Return how fast a link g makes the variance V of a contrast Σ c_k·g(μ_k) grow with its value.

    Move each g(μ_k) along its regression on the contrast, with which it has the covariance C_k.
    By the delta method, dV/dδ = 2·Σ_k c_k·(g″/g′²)_k·C_k² / V. The derivation is ours.

    ``weights`` (B, C, K) are c_k·g″/g′², where g″/g′² is 2p − 1 for log odds and −1 for logs.
    """
    return 2 * ratio(np.vecdot(weights, covariance**2), variance)


def _shrunk(skewness: Array, noise: Array) -> Array:
    """Shrink a skewness by z⁴ / (z⁴ + 2.5⁴), where z² is its square over its variance ``noise``."""
    evidence = np.square(skewness**2 / (EVIDENT**2 * noise))
    return skewness * evidence / (1 + evidence)


def _total(by_path: Array) -> Array:
    """Sum over the last axis. It is short, and einsum is then several times faster than sum."""
    return np.einsum("bcp->bc", by_path)


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the bottom is."""
    return top / np.where(bottom > 0, bottom, np.inf)
