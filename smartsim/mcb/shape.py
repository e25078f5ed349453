"""How far a contrast is from normal: its degrees of freedom, and its skewness.

A thin path that happens to miss its rare large values has a low mean and a low variance together.
So a value δ above the estimate is judged with the variance V + b·δ that would go with it, as in
Wilson's interval for a risk. Tilting any distribution gives the slope b = κ₃ / V, where κ₃ is the
estimate's third cumulant. ``docs/methods.md`` gives the reasons for each estimate of κ₃.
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
    bend
        (B, C): on log odds, how fast the variance grows with the contrast itself.
    """

    squares: Array
    equal: Array
    mean_loadings: Array
    cubes: Array
    df: Array
    alike: Array
    bend: Array | None


def shape_of(sums: PathSums, pooled: Pooled) -> Shape:
    """Apply the rule. The analysis does so to real records, and a plan to typical ones."""
    observed, equal, path_df = sums.squares, sums.equal, sums.df
    floor = (sums.alike > 1) * PRIOR_RECORDS / (sums.alike + PRIOR_RECORDS)
    seen, expected = _total(observed), pooled.variance * _total(equal)
    observed = np.maximum(observed, equal * (floor * pooled.variance[..., None]))
    variance = _total(observed)
    own, even = (ratio(x, _total(x)[..., None]) for x in (observed, equal))

    # Welch and Satterthwaite. A path's observed share is too low just when the variance is,
    # and its even share is wrong when variances differ, so the two are averaged.
    df, records = (1 / np.vecdot(x**2, 1 / path_df).clip(1e-12) for x in ((own + even) / 2, even))

    # A path's mean has one record's skewness over √count, with the sign of its loadings.
    signed = ratio(sums.mean_loadings, np.sqrt(equal)) * (even > 1e-10)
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
    least = step * (seen <= 1e-8 * expected)
    above, below = slopes.max(axis=0).clip(least), (-slopes).max(axis=0).clip(least)
    if sums.bend is not None:
        # Log odds vary less as a risk moves towards a half, which offsets the slope there.
        above, below = (above + sums.bend).clip(0, above), (below - sums.bend).clip(0, below)
    return Shape(df, variance - seen, above, below)


def log_odds_bend(weights: Array, covariance: Array, variance: Array) -> Array:
    """Return ``bend``, from each contrast's weights times 2p − 1, and its covariances (B, C, K)."""
    return 2 * ratio(np.vecdot(weights, covariance**2), variance)


def _shrunk(skewness: Array, noise: Array) -> Array:
    """Shrink a skewness that normal data could give, where its variance would be ``noise``."""
    evidence = np.square(skewness**2 / (EVIDENT**2 * noise))
    return skewness * evidence / (1 + evidence)


def _total(by_path: Array) -> Array:
    """Sum over the last axis. It is short, and einsum is then several times faster than sum."""
    return np.einsum("bcp->bc", by_path)


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the bottom is."""
    return top / np.where(bottom > 0, bottom, np.inf)
