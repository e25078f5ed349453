"""How far a contrast is from normal: its degrees of freedom, and its skewness.

A thin path that happens to miss its rare large values has a low mean and a low variance together.
So a value δ above the estimate is judged with the variance V + b·δ that would go with it, as in
Wilson's interval for a risk. Tilting any distribution gives the slope b = κ₃ / V, where κ₃ is the
estimate's third cumulant. ``docs/methods.md`` gives the reasons for each estimate of κ₃.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smartsim.checks import Array
from smartsim.tree.trials import Trials

RARE_VALUES = 3
"""A contrast's own low variance is half believed once it should have met this many rare values."""

IMBALANCE = 3
"""The factor on how much more spread one side of a contrast has. Samples understate that."""

PRIOR_RECORDS = 4
"""A path that shows no variance is taken to have this many more records, with the pooled one."""

EVIDENT = 2.5
"""A skewness this many standard errors from 0 counts by half, so normal data keep their power."""

_CELLS, _NO_DF = 2**22, 1e-7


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


@dataclass(frozen=True)
class Strata:
    """The records behind a batch of corrected fits, by path.

    Attributes
    ----------
    trials
        The records themselves.
    loadings
        (B, K, n): the weight of each record's outcome in each estimate.
    residual_df
        (B, 1, n): 1 − leverage for a complete record, and otherwise 0.
    curvature
        (B, K): g″ / g′² if the estimates are g of means. For log odds that is 2p − 1.
    """

    trials: Trials
    loadings: Array
    residual_df: Array
    curvature: Array | None = None

    def shape(self, influence: Array, contrasts: Array) -> Shape:
        """Describe the contrasts (C, K) or (B, C, K), a few at a time to bound the memory."""
        pooled, step = self.pooled(influence), max(_CELLS // self.trials.place.size, 1)
        parts = np.split(contrasts, range(step, contrasts.shape[-2], step), axis=-2)
        return Shape(*np.concatenate([self._shape(influence, x, pooled) for x in parts], axis=2))

    def pooled(self, influence: Array) -> Pooled:
        """Take a record's residual as its influence over its loading, fitted across the targets."""
        inverse = self._inverse_squares
        residuals, used = np.einsum("bkn,bkn->bn", self.loadings, influence) * inverse, inverse > 0
        count = used.sum(axis=1, keepdims=True).clip(1)
        residuals -= residuals.sum(axis=1, keepdims=True) / count * used
        variance = np.vecdot(residuals, residuals)[:, None] / count
        third = np.vecdot(residuals**2, residuals)[:, None] / count
        return Pooled(variance, _shrunk(_ratio(third, variance**1.5), 6 / count))

    @cached_property
    def _inverse_squares(self) -> Array:
        """One over each record's summed squared loadings (B, n), or 0 if it has no residual."""
        squares = np.einsum("bkn,bkn->bn", self.loadings, self.loadings)
        counted = squares > 1e-12 * squares.max(axis=1, keepdims=True)
        return _ratio(counted & (self.residual_df[:, 0] > _NO_DF), squares)

    @cached_property
    def _paths(self) -> tuple[Array, Array, Array]:
        """Who is on each path (B, n, P), its residual df (B, 1, P) and mean loadings (B, K, P)."""
        on_path = np.eye(len(self.trials.design.places)).take(self.trials.place, axis=0)
        count = ((self.residual_df > _NO_DF) @ on_path).clip(1)
        return on_path, (self.residual_df @ on_path).clip(1), self.loadings @ on_path / count

    @cached_property
    def _floor(self) -> Array:
        """The least share (B, 1, P) of the pooled variance to credit: 0 if a path has its own."""
        trials = self.trials
        outcome, count = (
            np.where(trials.complete, trials.outcome, 0),
            trials.counts(trials.complete),
        )
        means = np.take_along_axis(trials.counts(outcome) / count.clip(1), trials.place, axis=1)
        differs = trials.complete & (np.abs(outcome - means) > 1e-12 * np.abs(means))
        alike = (count > 1) & (trials.counts(differs) == 0)
        return (alike * PRIOR_RECORDS / (count + PRIOR_RECORDS))[:, None]

    def _shape(self, influence: Array, contrasts: Array, pooled: Pooled) -> Shape:
        on_path, path_df, mean_loadings = self._paths
        terms = contrasts @ influence
        squares = np.square(terms)
        # Each path's part of the variance (B, C, P): as observed, and were all variances 1.
        observed, equal = squares @ on_path, np.square(contrasts @ self.loadings) @ on_path
        seen, unit_variance = np.einsum("bcp->bc", observed), np.einsum("bcp->bc", equal)
        observed = np.maximum(observed, equal * (self._floor * pooled.variance[..., None]))
        variance = np.einsum("bcp->bc", observed)
        shares = _ratio(observed, variance[..., None]), _ratio(equal, unit_variance[..., None])

        # Welch and Satterthwaite. The observed share is too low just when the variance is, and
        # the other is wrong when variances differ, so the two are averaged.
        df = 1 / np.vecdot(((shares[0] + shares[1]) / 2) ** 2, 1 / path_df).clip(1e-12)

        # A path's mean has one record's skewness over √count, with the sign of its loadings.
        signed = _ratio(contrasts @ mean_loadings, np.sqrt(equal)) * (shares[1] > 1e-10)
        own_cubes, equal_cubes = (share * np.sqrt(share) for share in shares)
        se, expected = np.sqrt(variance), pooled.variance * unit_variance

        own = _shrunk(_ratio(np.vecdot(squares, terms), variance * se), 6 / df**2) * se

        most = np.vecdot(own_cubes, np.abs(signed))
        imbalance = (IMBALANCE * np.vecdot(own_cubes, signed)).clip(-most, most)
        own_spread = pooled.skewness * imbalance * se

        # About one record in skewness² is a rare value. A contrast with less than the pooled
        # variance may have missed them, unless it has so many records that it must differ.
        records = 1 / np.vecdot(shares[1] ** 2, 1 / path_df).clip(1e-12)
        trust = records / (records + RARE_VALUES * pooled.skewness**2)
        plausible = 1 - trust * (1 - _ratio(seen, expected)).clip(0)
        pooled_spread = pooled.skewness * np.vecdot(equal_cubes, signed) * np.sqrt(expected)
        slopes = np.array([own, own_spread, pooled_spread * plausible])

        # With no spread of its own, any record might have differed by as much as the two values
        # of an outcome with the pooled moments do. For a risk that is 1, which is Wilson's limit.
        step = np.sqrt(expected * (pooled.skewness**2 + 4)) * np.vecdot(equal_cubes, np.abs(signed))
        least = step * (seen <= 1e-8 * expected)
        above, below = slopes.max(axis=0).clip(least), (-slopes).max(axis=0).clip(least)
        if self.curvature is not None:
            # Log odds vary less as a risk moves towards a half, which offsets the slope there.
            covariance = terms @ influence.mT
            bend = 2 * _ratio(np.vecdot(contrasts * self.curvature[:, None], covariance**2), seen)
            above, below = (above + bend).clip(0, above), (below - bend).clip(0, below)
        return Shape(df, variance - seen, above, below)


def _shrunk(skewness: Array, noise: Array) -> Array:
    """Shrink a skewness that normal data could give, where its variance would be ``noise``."""
    evidence = np.square(skewness**2 / (EVIDENT**2 * noise))
    return skewness * evidence / (1 + evidence)


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the bottom is."""
    return top / np.where(bottom > 0, bottom, np.inf)
