"""Power as a function of n, for the set of best.

Given one draw of the estimation error Z, regime j excludes regime i when
√n·(Δ_i − Δ_j) + Z_j − Z_i > c_i·s_ij. So each draw fails on a few intervals of √n, and one pass
over the draws gives the power at every n and the size for every power. Artman et al. (2018,
Section 3) find the size for their bound as such a quantile. The extension to exact power is ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smartsim.checks import Array
from smartsim.mcb import normal
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.effects import TOLERANCE

MOST_POINTS = 2**18


class Curve(Protocol):
    """Power against the number of people analysed, for any aim."""

    def power(self, n: Array) -> Array:
        """Return the power at each n."""

    def size(self, power: float) -> float:
        """Return the unrounded n from which the power is at least ``power``."""


@dataclass(frozen=True)
class DrawnCurve:
    """A curve from the sorted ends of the intervals of ``rate``·√n on which draws fail."""

    starts: Array
    ends: Array
    draws: int
    rate: float

    def power(self, n: Array) -> Array:
        """Return the share of the draws that have no interval which holds ``rate``·√n."""
        x = (self.rate * np.sqrt(n)).astype(self.ends.dtype)
        return 1 - (self._begun(x) - np.searchsorted(self.ends, x)) / self.draws

    def size(self, power: float) -> float:
        """Return the n from which at most 1 − ``power`` of the draws fail."""
        # Find the last end at which too many draws fail. Only those in this window can be it.
        allowed = (1 - power) * self.draws
        first = max(len(self.ends) - len(self.starts) - int(allowed) - 1, 0)
        window = self.ends[first : len(self.ends) - int(allowed)]
        failing = self._begun(window) - np.arange(first, first + len(window))
        too_many = window[failing > allowed]
        root = float(too_many.max(initial=0)) / float(self.rate)
        return root * root

    def _begun(self, x: Array) -> Array:
        """Count the intervals that start by x. Those that start at 0 are not stored."""
        return len(self.ends) - len(self.starts) + np.searchsorted(self.starts, x, side="right")


@dataclass(frozen=True)
class HighestCurve:
    """The highest of several lower bounds."""

    curves: Sequence[Curve]

    def power(self, n: Array) -> Array:
        return np.max([curve.power(n) for curve in self.curves], axis=0)

    def size(self, power: float) -> float:
        return min(curve.size(power) for curve in self.curves)


def quasi_draws(cov: Array) -> Array:
    """Return the fixed standard normal points that reach the stated accuracy for ``cov``."""
    factor = normal.reduced_factor(cov)
    return normal.points(factor.shape[1], min(8 * normal.direction_count(factor), MOST_POINTS))


@normal.unbuffered()
def exclusion_curves(
    cov: Array, delta: Array, inferior: Array, critical: Array, draws: Array
) -> tuple[Curve, Curve]:
    """Return the bound and the exact chance of excluding every inferior regime.

    With b the best regime and i running over the inferior ones (Artman et al., 2018, Section 3)::

        bound = P(for every i, √n·Δ_i + Z_b − Z_i > c_i·s_ib)
        exact = P(for every i, some j has √n·(Δ_i − Δ_j) + Z_j − Z_i > c_i·s_ij)

    Where several regimes tie for best each gives a bound, and the highest is used, so regime order
    does not matter. ``draws`` (rank, count) are standard normal.
    """
    order = np.argsort(delta, kind="stable")
    factor, sd = normal.reduced_factor(cov)[order], pair_sd(cov)[np.ix_(order, order)]
    scale = sd.max() or delta.max()
    single = (factor / scale).astype(np.float32)
    crossings = _Crossings.of(delta[order], inferior[order], critical[order], sd / scale)
    bounds, intervals = [], []
    for chunk in normal.chunks(draws, len(cov)):
        z = single @ chunk
        bound, ends = crossings.ends(z)
        bounds.append(bound)
        intervals.append(crossings.failures(z, ends))

    def curve(starts: Array, ends: Array) -> DrawnCurve:
        return DrawnCurve(np.sort(starts), np.sort(ends), draws.shape[1], delta.max() / scale)

    none = np.empty(0, np.float32)
    return (
        HighestCurve([curve(none, ends) for ends in np.concatenate(bounds, axis=1)]),
        curve(*map(np.concatenate, zip(*intervals, strict=True))),
    )


@dataclass(frozen=True)
class _Crossings:
    """The √n at which j starts or stops excluding i: (Z_i − Z_j + c_i·s_ij) / (Δ_i − Δ_j).

    The regimes are in order, from the best down. An inferior one is in the set over one interval.
    It ends when a regime no worse than it excludes it, and starts when no worse one does.

    Attributes
    ----------
    margin, slope
        (K, K): c_i·s_ij, and 1 / (Δ_i − Δ_j).
    rivals
        For each inferior regime, how many are no worse than it.
    best
        How many regimes tie for best.
    """

    margin: Array
    slope: Array
    rivals: dict[int, int]
    best: int

    @classmethod
    def of(cls, delta: Array, inferior: Array, critical: Array, sd: Array) -> "_Crossings":
        lead = (delta[:, None] - delta) / delta.max()
        tied = np.abs(lead) <= TOLERANCE * delta[:, None] / delta.max()
        slope = 1 / np.where(tied, 1e-20, lead)  # A tie excludes at every n, or at none.
        margin = np.where(tied & (sd == 0), np.inf, critical[:, None] * sd)
        rivals = {i: int((slope[i] > 0).sum()) for i in np.flatnonzero(inferior).tolist()}
        return cls(
            margin.astype(np.float32), slope.astype(np.float32), rivals, int((delta == 0).sum())
        )

    def between(self, z: Array, i: int, others: slice, work: Array) -> Array:
        """Return the crossings of regime i by some others, for the errors ``z`` (K, N)."""
        crossings = np.subtract(z[i], z[others], out=work[others])
        crossings += self.margin[i, others, None]
        crossings *= self.slope[i, others, None]
        return crossings

    def ends(self, z: Array) -> tuple[Array, Array]:
        """Return when each best regime has excluded all, and when each inferior one is excluded."""
        bound = np.full((self.best, z.shape[1]), -np.inf, np.float32)
        ends, work = np.empty((len(self.rivals), z.shape[1]), np.float32), np.empty_like(z)
        for end, (i, count) in zip(ends, self.rivals.items(), strict=True):
            crossings = self.between(z, i, slice(count), work)
            np.maximum(bound, crossings[: self.best], out=bound)
            crossings.min(axis=0, out=end)
        return bound, ends

    def failures(self, z: Array, ends: Array) -> tuple[Array, Array]:
        """Return the positive starts, and all the ends, of the intervals on which draws fail.

        Most draws fail from 0 to their last end. The starts matter only in those where a worse
        regime may exclude the last one to go, which must then be well behind the highest error.
        """
        last, highest = ends.max(axis=0), z.max(axis=0)
        doubtful = np.zeros(len(last), bool)
        for end, (i, count) in zip(ends, self.rivals.items(), strict=True):
            least_margin = self.margin[i, count:].min(initial=np.inf)
            doubtful |= (end == last) & (highest - z[i] > least_margin)
        z, ends = z.compress(doubtful, axis=1), ends.compress(doubtful, axis=1)
        starts, work = np.empty_like(ends), np.empty_like(z)
        for start, (i, count) in zip(starts, self.rivals.items(), strict=True):
            self.between(z, i, slice(count, None), work).max(axis=0, initial=0, out=start)
        starts, ends = _union(starts, ends)
        return starts, np.concatenate([last[~doubtful], ends])


def _union(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Merge each draw's (column's) intervals. Return the positive starts, and all the ends."""
    last = ends.max(axis=0)
    broken = ((starts > 0) & (ends == last)).any(axis=0)
    starts, ends = starts[:, broken], ends[:, broken]
    order = starts.argsort(axis=0)
    starts, ends = np.take_along_axis(starts, order, 0), np.take_along_axis(ends, order, 0)
    starts[1:] = np.maximum(starts[1:], np.maximum.accumulate(ends[:-1], axis=0))
    real = ends > starts
    return starts[real & (starts > 0)], np.concatenate([last[~broken], ends[real]])
