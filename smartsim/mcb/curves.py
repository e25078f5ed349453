"""Power as a function of n, for the set of best.

Given one draw of the estimation error Z, regime j excludes regime i when
√n·(Δ_i − Δ_j) + Z_j − Z_i > c_i·s_ij. So each draw fails on a few intervals of √n, and one pass
over the draws gives the power at every n and the size for every power. Artman et al. (2018,
Section 3) find the size for their bound as such a quantile. The extension to exact power is ours.
"""

from collections.abc import Iterable, Sequence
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
    factor, sd = normal.reduced_factor(cov), pair_sd(cov)
    scale = sd.max() or delta.max()
    margin = (critical[:, None] * sd / scale).astype(np.float32)
    lead = (delta[:, None] - delta) / delta.max()
    tied = np.abs(lead) <= TOLERANCE * delta[:, None] / delta.max()
    slope = (1 / np.where(tied, 1e-20, lead)).astype(np.float32)  # A tie: always, or never.
    best = np.flatnonzero(delta == 0)
    rows = np.flatnonzero(inferior)
    # For each inferior regime: those no worse than it, and those worse.
    ahead = [np.flatnonzero(np.where(tied[i], sd[i] > 0, lead[i] > 0)) for i in rows]
    behind = [np.flatnonzero(~tied[i] & (lead[i] < 0)) for i in rows]

    bounds, intervals = [], []
    for z in _errors(factor / scale, draws):
        bound = np.full((len(best), z.shape[1]), -np.inf, np.float32)
        starts, ends = np.empty((2, len(rows), z.shape[1]), np.float32)
        for k, i in enumerate(rows):
            crossing = z[i] - z
            crossing += margin[i, :, None]
            crossing *= slope[i, :, None]
            np.maximum(bound, crossing[best], out=bound)
            crossing[ahead[k]].min(axis=0, out=ends[k])
            crossing[behind[k]].max(axis=0, initial=0, out=starts[k])
        bounds.append(bound)
        intervals.append(_union(starts, ends))

    def curve(starts: Array, ends: Array) -> DrawnCurve:
        return DrawnCurve(np.sort(starts), np.sort(ends), draws.shape[1], delta.max() / scale)

    none = np.empty(0, np.float32)
    return (
        HighestCurve([curve(none, ends) for ends in np.concatenate(bounds, axis=1)]),
        curve(*map(np.concatenate, zip(*intervals, strict=True))),
    )


def _errors(factor: Array, draws: Array) -> Iterable[Array]:
    single = factor.astype(np.float32)
    return (single @ chunk for chunk in normal.chunks(draws, len(factor)))


def _union(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Merge each draw's (column's) intervals. Return the positive starts, and all the ends."""
    last = ends.max(axis=0)
    # Most draws fail from 0 to their last end. The rest had an exclusion by a worse regime.
    broken = ((starts > 0) & (ends == last)).any(axis=0)
    starts, ends = starts[:, broken], ends[:, broken]
    order = starts.argsort(axis=0)
    starts, ends = np.take_along_axis(starts, order, 0), np.take_along_axis(ends, order, 0)
    starts[1:] = np.maximum(starts[1:], np.maximum.accumulate(ends[:-1], axis=0))
    real = ends > starts
    return starts[real & (starts > 0)], np.concatenate([last[~broken], ends[real]])
