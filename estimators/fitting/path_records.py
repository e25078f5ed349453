"""The records behind a corrected fit, summed by path for :mod:`smartsim.mcb.shape`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from estimators.fitting.variance import covariance
from smartsim.checks import Array
from smartsim.mcb.shape import PathSums, Pooled, Shape, link_variance_slope, ratio, shape_of
from smartsim.tree.trials import Trials

_CELLS, _NO_DF = 2**15, 1e-7


@dataclass(frozen=True)
class PathRecords:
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
    ignore_skewness
        Whether contrasts get only their degrees of freedom.
    """

    trials: Trials
    loadings: Array
    residual_df: Array
    curvature: Array | None = None
    ignore_skewness: bool = False

    def shape(self, influence: Array, assumed: Array, contrasts: Array) -> Shape:
        """Describe the contrasts (C, K) or (B, C, K) of a fit with these parts of its error."""
        pooled, (_, path_df, mean_loadings) = self._pooled(influence), self._paths
        observed, equal, third = self._sums(influence, contrasts)
        observed += (contrasts @ assumed[..., : observed.shape[2]]) ** 2
        link_slope = None
        if self.curvature is not None:
            weights, vcov = contrasts * self.curvature[:, None], covariance(influence, assumed)
            link_slope = link_variance_slope(weights, contrasts @ vcov, observed.sum(axis=2))
        sums = PathSums(
            observed, equal, contrasts @ mean_loadings, third, path_df, self._alike, link_slope
        )
        shape = shape_of(sums, pooled)
        return Shape.symmetric(shape.df) if self.ignore_skewness else shape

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
        return Pooled.of(count, variance, third)

    @cached_property
    def _inverse_squares(self) -> Array:
        """One over each record's summed squared loadings (B, n), or 0 if it has no residual."""
        squares = np.einsum("bkn,bkn->bn", self.loadings, self.loadings)
        counted = squares > 1e-12 * squares.max(axis=1, keepdims=True)
        return ratio(counted & (self.residual_df[:, 0] > _NO_DF), squares)

    @cached_property
    def _paths(self) -> tuple[Array, Array, Array]:
        """Who is on each path (B, n, P), its residual df (B, 1, P) and mean loadings (B, K, P)."""
        on_path = np.eye(self.trials.place.max() + 1).take(self.trials.place, axis=0)
        count = ((self.residual_df > _NO_DF) @ on_path).clip(1)
        return on_path, (self.residual_df @ on_path).clip(1), self.loadings @ on_path / count

    @cached_property
    def _alike(self) -> Array:
        """Each path's count (B, 1, P) if its outcomes all agree, and otherwise 0."""
        trials = self.trials
        outcome = np.where(trials.complete, trials.outcome, 0)
        count = trials.counts(trials.complete)
        means = trials.of_place(trials.counts(outcome) / count.clip(1))
        differs = trials.complete & (np.abs(outcome - means) > 1e-12 * np.abs(means))
        return (count * (trials.counts(differs) == 0))[:, None, : trials.place.max() + 1]


def _slices(length: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, length, step)]
