"""The allowance for the real analysis of a trial of finite size, as one smooth power curve.

Large-sample power takes the standard errors as known. The analysis estimates them, uses t
quantiles, allows for skewness, and can lose a regime to an empty path. Its power is simulated at a
ladder of fixed sizes, by :mod:`studies.planning.allowance.one_size`. This module joins those into a
curve. The method is our own.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.mcb.sizing import PowerCurves
from studies.planning.aims.criterion import Criterion
from studies.planning.allowance.analysis import SimulatedAnalysis
from studies.planning.allowance.one_size import delivered_power, rare_paths

LADDER = tuple(round(4 * 1.5**k) for k in range(21))
"""The sizes that may be simulated: 4, 6, 9 and so on, to 13,301."""

_FADING_FROM = LADDER[11::3]
"""The sizes, from 346 on, past which a small allowance is not simulated but fades as 1/n."""

_SMALL, _RARELY = 0.1, 0.002
"""An allowance is small below this much of a normal score, which is 3 points of power at 80%, if
no more than this share of trials fail."""

_CERTAIN = 0.9995
"""Above this, a large-sample power is too near 1 to give a normal score."""


class Allowance:
    """An aim's power as its analysis delivers it. ``curves`` go with the criterion's Σ."""

    def __init__(
        self, analysis: SimulatedAnalysis, criterion: Criterion, curves: PowerCurves
    ) -> None:
        self._analysis, self._criterion, self._curves = analysis, criterion, curves
        self._own = [bound if criterion.by_best_alone else exact for bound, exact in curves.pairs]
        self._rare = rare_paths(analysis, criterion)
        self._simulated = cache(self._simulate)
        self._local = cache(self._simulate_locally)

    def power(self, n: float) -> float:
        """Return the large-sample bound, times the share of the exact power that is delivered.

        So the bound keeps its caution: it does not come to rely on the runners-up.
        """
        bound, exact = float(self._curves.bound(np.array([n]))[0]), self._exact(n)
        if n < LADDER[0] or not exact:
            return 0.0
        return bound * self._rare.filled(n) * min(self._delivered(n) / exact, 1)

    def _exact(self, n: float) -> float:
        """Return the control's power: the large-sample one, times the chance of no empty path."""
        return self._large_sample(n) * self._rare.filled(n)

    def _large_sample(self, n: float) -> float:
        """Return the large-sample power of the event that is simulated."""
        return float(np.mean([curve.power(np.array([n])) for curve in self._own]))

    def _delivered(self, n: float) -> float:
        """Return the real power: its normal score falls short by what is interpolated in √n."""
        if n >= LADDER[-1]:
            return self._at_rung(n)
        above = bisect_left(LADDER, n, 1)
        rungs = LADDER[above - 1 : above + 1]
        if n in rungs:
            return self._at_rung(n)
        roots = np.sqrt(rungs)
        score = np.interp(math.sqrt(n), roots, _score([self._at_rung(x) for x in rungs]))
        if (exact := [self._exact(x) for x in rungs])[1] < _CERTAIN:
            # The large-sample curve shows how the score bends between the rungs.
            score += float(_score(self._exact(n)) - np.interp(math.sqrt(n), roots, _score(exact)))
        return float(special.ndtr(score))

    def _at_rung(self, n: float) -> float:
        """Return the real power at a size of the ladder, or at one beyond it."""
        for start in (x for x in _FADING_FROM if x < n and self._rare.filled(x) > 1 - _RARELY):
            shortfall, failed = self._local(start)
            if abs(shortfall) < _SMALL and failed <= _RARELY:
                return float(special.ndtr(_score(self._exact(n)) - shortfall * start / n))
        if n <= LADDER[-1]:
            return self._simulated(round(n))
        # The allowance is not small even at the top, as with a very rare event.
        top = LADDER[-1]
        if (failed := self._local(top)[1]) > _RARELY:
            return self._exact(n) * (1 - failed ** (n / top))
        return float(special.ndtr(_score(self._exact(n)) - self._local(top)[0] * top / n))

    def _simulate(self, n: int) -> float:
        return delivered_power(self._analysis, self._criterion, self._rare, n, self._exact(n)).power

    def _simulate_locally(self, n: int) -> tuple[float, float]:
        """Return the shortfall in normal score, and the share that fail, at a power of about 80%.

        The effects are multiplied so that n is the large-sample size for that power.
        """
        level = max(0.8, (1 + self._large_sample(1e-9)) / 2)  # Luck alone may pick a best regime.
        needed = np.mean([curve.size(level) for curve in self._own])
        effects = self._criterion.effects * math.sqrt(needed / n)
        local = replace(self._criterion, effects=effects)
        expected = level * self._rare.filled(n)
        found = delivered_power(self._analysis, local, self._rare, n, expected)
        return float(_score(expected) - _score(found.power)), found.failed


def smallest_size(power_at: Callable[[float], float], power: float, least: int, kept: float) -> int:
    """Return the first number to enrol, from ``least`` on, that has ``power``.

    ``power_at`` takes the number analysed, which is the share ``kept`` of them. The rungs of the
    ladder are tried first, so that few of them need be simulated.
    """
    low, beyond = least, (LADDER[-1] * 2**k for k in range(1, 40))
    for rung in (x for x in chain(LADDER, beyond) if x >= least * kept):
        if power_at(rung) >= power:
            sizes = range(low, math.ceil(rung / kept))
            return low + bisect_left(sizes, power, key=lambda n: power_at(n * kept))
        low = math.floor(rung / kept) + 1
    raise InputError(
        f"The planned analysis reaches {100 * power:g}% power at no size. Some path that it needs "
        "may be almost empty, or an outcome may almost never vary."
    )


def _score(power: Array | list[float] | float) -> Array:
    return special.ndtri(np.clip(power, 1e-4, 1 - 1e-9))
