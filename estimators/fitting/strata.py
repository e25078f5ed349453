"""How far a contrast is from normal: its degrees of freedom, and its skewness.

A thin path that happens to miss its rare large values has a low mean and a low variance together.
So a value δ above the estimate is judged with the variance V + b·δ that would go with it, as in
Wilson's interval for a risk. Tilting any distribution gives the slope b = κ₃ / V, where κ₃ is the
estimate's third cumulant. ``docs/methods.md`` gives the reasons for each estimate of κ₃.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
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

_CELLS, _NO_DF = 2**15, 1e-7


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
        """Describe the contrasts (C, K) or (B, C, K)."""
        pooled, (_, path_df, mean_loadings) = self._pooled(influence), self._paths
        observed, equal, third = self._sums(influence, contrasts)
        seen, expected = _total(observed), pooled.variance * _total(equal)
        observed = np.maximum(observed, equal * (self._floor * pooled.variance[..., None]))
        variance = _total(observed)
        own, even = (_ratio(x, _total(x)[..., None]) for x in (observed, equal))

        # Welch and Satterthwaite. A path's observed share is too low just when the variance is,
        # and its even share is wrong when variances differ, so the two are averaged.
        df, records = (
            1 / np.vecdot(x**2, 1 / path_df).clip(1e-12) for x in ((own + even) / 2, even)
        )

        # A path's mean has one record's skewness over √count, with the sign of its loadings.
        signed = _ratio(contrasts @ mean_loadings, np.sqrt(equal)) * (even > 1e-10)
        own_parts, even_parts = (x * np.sqrt(x) * signed for x in (own, even))
        se, most = np.sqrt(variance), _total(np.abs(own_parts))

        # About one record in skewness² is a rare value. A contrast with less than the pooled
        # variance may have missed them, unless it has so many records that it must differ.
        trust = records / (records + RARE_VALUES * pooled.skewness**2)
        plausible = 1 - trust * (1 - _ratio(seen, expected)).clip(0)
        slopes = np.array(
            [
                _shrunk(_ratio(third, variance * se), 6 / df**2) * se,
                pooled.skewness * (IMBALANCE * _total(own_parts)).clip(-most, most) * se,
                pooled.skewness * _total(even_parts) * np.sqrt(expected) * plausible,
            ]
        )

        # With no spread of its own, any record might have differed by as much as the two values
        # of an outcome with the pooled moments do. For a risk that is 1, which is Wilson's limit.
        step = np.sqrt(expected * (pooled.skewness**2 + 4)) * _total(np.abs(even_parts))
        least = step * (seen <= 1e-8 * expected)
        above, below = slopes.max(axis=0).clip(least), (-slopes).max(axis=0).clip(least)
        if self.curvature is not None:
            # Log odds vary less as a risk moves towards a half, which offsets the slope there.
            covariance = contrasts @ (influence @ influence.mT)
            bend = 2 * _ratio(np.vecdot(contrasts * self.curvature[:, None], covariance**2), seen)
            above, below = (above + bend).clip(0, above), (below - bend).clip(0, below)
        return Shape(df, variance - seen, above, below)

    def _sums(self, influence: Array, contrasts: Array) -> tuple[Array, Array, Array]:
        """Sum over the records, in pieces that stay in the processor's cache.

        Return each path's part of the variance (B, C, P), as observed and were all variances 1,
        and the third cumulant (B, C).
        """
        on_path = self._paths[0]
        (batch, n, paths), count = on_path.shape, contrasts.shape[-2]
        contrasts = np.broadcast_to(contrasts, (batch, *contrasts.shape[-2:]))
        observed, equal = np.zeros((2, batch, count, paths))
        third = np.zeros((batch, count))
        records = max(_CELLS // max(count, 1), 64)
        for b, i in product(_slices(batch, max(records // n, 1)), _slices(n, records)):
            terms = contrasts[b] @ influence[b, :, i]
            squares = np.square(terms)
            third[b] += np.vecdot(squares, terms)
            observed[b] += squares @ on_path[b, i]
            np.square(np.matmul(contrasts[b], self.loadings[b, :, i], out=terms), out=terms)
            equal[b] += terms @ on_path[b, i]
        return observed, equal, third

    def _pooled(self, influence: Array) -> Pooled:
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
        on_path = np.eye(self.trials.place.max() + 1).take(self.trials.place, axis=0)
        count = ((self.residual_df > _NO_DF) @ on_path).clip(1)
        return on_path, (self.residual_df @ on_path).clip(1), self.loadings @ on_path / count

    @cached_property
    def _floor(self) -> Array:
        """The least share (B, 1, P) of the pooled variance to credit: 0 if a path has its own."""
        trials = self.trials
        outcome = np.where(trials.complete, trials.outcome, 0)
        count = trials.counts(trials.complete)
        means = np.take_along_axis(trials.counts(outcome) / count.clip(1), trials.place, axis=1)
        differs = trials.complete & (np.abs(outcome - means) > 1e-12 * np.abs(means))
        alike = (count > 1) & (trials.counts(differs) == 0)
        return (alike * PRIOR_RECORDS / (count + PRIOR_RECORDS))[:, None, : trials.place.max() + 1]


def _shrunk(skewness: Array, noise: Array) -> Array:
    """Shrink a skewness that normal data could give, where its variance would be ``noise``."""
    evidence = np.square(skewness**2 / (EVIDENT**2 * noise))
    return skewness * evidence / (1 + evidence)


def _slices(length: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, length, step)]


def _total(by_path: Array) -> Array:
    """Sum over the last axis. It is short, and einsum is then several times faster than sum."""
    return np.einsum("bcp->bc", by_path)


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the bottom is."""
    return top / np.where(bottom > 0, bottom, np.inf)
