"""The allowance for the default analysis in a trial of finite size.

Large-sample power takes standard errors as known. The analysis estimates them, widens them, uses
t quantiles, and can lose a regime to an empty path. Each comparison's chance of success is worked
out to the next order in n, and turned into the smaller trial that would have that chance in
large-sample theory. The aim's own curve then joins the comparisons.
"""

from functools import cache

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.planning.aims import Aim
from smartsim.planning.expansion import expand
from smartsim.tree.design import Design

_NEGLIGIBLE = 1e-5


class Allowance:
    """An aim's power as the analysis of a design delivers it."""

    def __init__(self, design: Design, aim: Aim) -> None:
        self.curves, self.comparisons, self.expansion = (
            aim.curves,
            aim.comparisons,
            expand(design, aim),
        )
        needs, left = self.expansion.needs, aim.comparisons.signal_left
        self._left_without = cache(lambda group: min(left(~needs[:, group]), 1))

    def power(self, n: float, scale: float = 1.0) -> float:
        """Return the power with ``n`` analysed, when the effects are multiplied by ``scale``."""
        worth = n * scale**2 * self._efficiency(n, scale)
        empty = (1 - self.expansion.group_chance) ** n * self.expansion.needs.any(axis=0)
        likely = np.flatnonzero(empty > _NEGLIGIBLE)
        left = np.array([1.0, *map(self._left_without, likely)])
        powers = self.curves.bound(worth * left) * (left > 0)
        if not powers[0]:
            return 0.0
        return float(powers[0] * np.prod(1 - empty[likely] * (1 - powers[1:] / powers[0])))

    def _efficiency(self, n: float, scale: float) -> float:
        """Return what one record is worth, beside one in large-sample theory."""
        signal, critical = scale * self.comparisons.signal, self.comparisons.critical
        noise = self.comparisons.rank - 1
        large = np.sqrt(n * signal**2 + noise)
        small = critical + self.expansion.score(n, large, self._threshold(n))
        ratio = np.sqrt((small.clip(0) ** 2 - noise).clip(0) / n) / signal
        # Each comparison counts as far as the power depends on it.
        z = (large - critical).clip(max=30)
        weight = large.clip(max=30) * np.exp(-(z**2) / 2 - special.log_ndtr(z))
        return float(np.average(ratio, weights=weight)) ** 2

    def _threshold(self, n: float) -> Array:
        """Return the value that each comparison's t statistic must pass."""
        degrees = self.expansion.degrees_of_freedom(n)
        rank, critical = self.comparisons.rank, self.comparisons.critical
        if rank == 1:
            return -special.stdtrit(degrees, special.ndtr(-critical))
        return np.sqrt(rank * special.fdtri(rank, degrees, special.chdtr(rank, critical**2)))
