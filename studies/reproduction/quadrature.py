"""The paper's power for three or four regimes, by quadrature: a check on the quasi-random method.

It shares no numerical code with :mod:`smartsim`. By Plackett's identity, the derivative of a
normal probability in a correlation is a bivariate density times a conditional probability. That is
integrated along the straight line from the identity to the correlation matrix.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, special

from smartsim.checks import Array

NODES = 128


@dataclass(frozen=True)
class Comparisons:
    """The inferior regimes against the best: s_iN, c_i, and the correlations of the differences."""

    sd: Array
    critical: Array
    correlation: Array
    nodes: int

    def miss(self, effect: float, n: float) -> float:
        """Return one minus the bound, with every inferior regime ``effect`` behind."""
        return beyond(effect * n**0.5 / self.sd - self.critical, self.correlation, self.nodes)


def comparisons(cov: Array, nodes: int = NODES) -> Comparisons:
    """Prepare a positive-definite Σ whose last regime is the best, at α = 0.05."""

    def critical(regime: int) -> float:
        sd, correlation = _differences(cov, regime)
        return optimize.brentq(
            lambda c: beyond(np.full(len(sd), c), correlation, nodes) - 0.05, 1.6, 2.2, xtol=1e-13
        )

    best = len(cov) - 1
    sd, correlation = _differences(cov, best)
    return Comparisons(sd, np.array([critical(i) for i in range(best)]), correlation, nodes)


def beyond(limits: Array, correlation: Array, nodes: int = NODES) -> float:
    """Return the chance that any of two or three standard normals exceeds its limit."""
    if len(limits) > 3:
        raise ValueError("The quadrature takes at most three normals.")
    t, weights = _rule(nodes)
    total = -np.expm1(special.log_ndtr(limits).sum())
    for i, j in itertools.combinations(range(len(limits)), 2):
        x, y, r = limits[i], limits[j], t * correlation[i, j]
        free = 1 - r**2
        slope = np.exp((2 * r * x * y - x**2 - y**2) / (2 * free)) / (2 * np.pi * np.sqrt(free))
        for k in set(range(len(limits))) - {i, j}:
            a, b = t * correlation[i, k], t * correlation[j, k]
            on_x, on_y = (a - r * b) / free, (b - r * a) / free
            spread = np.sqrt(1 - on_x * a - on_y * b)
            slope *= special.ndtr((limits[k] - on_x * x - on_y * y) / spread)
        total -= correlation[i, j] * weights @ slope
    return float(total)


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """Gauss–Legendre on (0, 1) with t = 1 − u², which crowds the nodes at the hard end."""
    u, weights = special.roots_sh_legendre(nodes)
    return 1 - u**2, 2 * u * weights


def _differences(cov: Array, regime: int) -> tuple[Array, Array]:
    identity = np.eye(len(cov))
    contrasts = np.delete(identity, regime, axis=0) - identity[regime]
    spread = contrasts @ cov @ contrasts.T
    sd = np.sqrt(spread.diagonal())
    return sd, spread / np.outer(sd, sd)
