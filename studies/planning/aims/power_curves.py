"""Large-sample power as a function of n, for the aims other than the set of best."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.mcb import normal
from smartsim.mcb.curves import quasi_draws

_GROUPS = 2**12


@dataclass(frozen=True)
class NormalCurve:
    """The power of a z test to reject in the right direction: Φ(√(n·signal) − critical).

    ``signal`` is the squared effect over n times its variance. So the size for a power is the
    usual (critical + z_power)² / signal.
    """

    signal: float
    critical: float

    def power(self, n: Array) -> Array:
        return special.ndtr(np.sqrt(n * self.signal) - self.critical)

    def size(self, power: float) -> float:
        return float((self.critical + special.ndtri(power)) ** 2 / self.signal)


@dataclass(frozen=True)
class ChiSquareCurve:
    """The power of a Wald test: P(χ²(df, λ) > critical), with the non-centrality λ = n·signal."""

    signal: float
    critical: float
    df: int

    def power(self, n: Array) -> Array:
        # Far past certainty, the series behind chndtr stops converging.
        return 1 - special.chndtr(self.critical, self.df, np.minimum(n * self.signal, 1e4))

    def size(self, power: float) -> float:
        return float(special.chndtrinc(self.critical, self.df, 1 - power) / self.signal)


@dataclass(frozen=True)
class LeaderCurve:
    """The chance that a best regime has the largest estimate.

    That is P(Z_j − Z_best < √n·Δ_j for every worse j), for Z ~ N(0, Σ). The way to integrate it is
    our own. With Z written as L·R·u (see :mod:`smartsim.mcb.normal`), a worse regime leads when
    R·m(u) > √n, where R is chi-distributed. ``reach`` holds equally likely values of m(u).
    """

    reach: Array
    rank: int

    def power(self, n: Array) -> Array:
        squared = self.reach[self.reach > 0] ** 2
        failing = [special.chdtrc(self.rank, size / squared).sum() for size in n]
        return 1 - np.array(failing) / len(self.reach)

    def size(self, power: float) -> float:
        from scipy.optimize import brentq

        if power <= (luck := float(np.mean(self.reach <= 0))):
            raise InputError(
                f"{keyword('power')} is {power:g}, but a best regime has the largest estimate with "
                f"probability {luck:.3g} by luck alone. Ask for more than that.",
                option="power",
            )
        enough = self.reach.max() ** 2 * special.chdtri(self.rank, 1 - power)
        return enough * brentq(lambda x: self.power(np.array([x * enough]))[0] - power, 0, 1)


def leader_curve(cov: Array, delta: Array) -> LeaderCurve:
    """Return the curve for regimes at distances ``delta`` from the best, of which some are > 0."""
    factor, worse = normal.reduced_factor(cov), delta > 0
    parts = []
    for draws in normal.chunks(quasi_draws(cov), len(cov)):
        errors = factor @ (draws / np.linalg.norm(draws, axis=0))
        for z in (errors, -errors):
            parts.append(((z[worse] - z[~worse].max(axis=0)) / delta[worse, None]).max(axis=0))
    groups = np.array_split(np.sort(np.concatenate(parts)), _GROUPS)
    return LeaderCurve(np.array([group.mean() for group in groups]), factor.shape[1])
