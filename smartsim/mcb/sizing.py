"""Power and sample size for the set of best, from a covariance and effects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, keyword, notify
from smartsim.mcb import normal
from smartsim.mcb.covariance import checked_cov, pair_sd
from smartsim.mcb.critical import quasi_critical_values, simulated_critical_values
from smartsim.mcb.curves import Curve, exclusion_curves, quasi_draws
from smartsim.mcb.effects import checked_delta, require_inferior
from smartsim.mcb.results import Power, SampleSize
from smartsim.options.common import ALPHA
from smartsim.options.planning import ATTRITION, DRAWS, INTEGRATION

MAX_POWER = 0.999
REPLICATES = 10
MAX_DRAWN = 200_000_000
"""The limit on draws times regimes, which keeps Monte Carlo within about a gigabyte."""

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class PowerCurves:
    """An aim's two curves: one pair, or one for each Monte Carlo replicate."""

    pairs: Sequence[tuple[Curve, Curve]]
    critical_values: Array

    def power(self, n: ArrayLike, attrition: float = 0.0) -> Power:
        """Return the power with ``n`` people enrolled."""
        sizes = checks.numbers(n, "n")
        if sizes.ndim > 1 or sizes.size == 0:
            raise checks.refusal("n", "must be one sample size, or a flat list of them.")
        checks.number(float(sizes.min()), "n", 1, ends="[)")
        analysed = np.atleast_1d(sizes) * (1 - ATTRITION.check(attrition))
        values = np.array([[curve.power(analysed) for curve in pair] for pair in self.pairs])
        (bound, exact), errors = _average(values if sizes.ndim else values[..., 0])
        return Power(
            np.asarray(n) if sizes.ndim else n,
            bound,
            exact,
            self.critical_values,
            *errors,
            curve=partial(self.power, attrition=attrition),
        )

    def bound(self, analysed: Array) -> Array:
        """Return the bound alone, for numbers analysed that need no check."""
        return np.mean([bound.power(analysed) for bound, _ in self.pairs], axis=0)

    def size(self, power: float, attrition: float = 0.0) -> SampleSize:
        """Return the number to enrol, rounded up once, at the end."""
        target = checks.number(power, "power", 0, MAX_POWER, ends="(]")
        values = np.array([[curve.size(target) for curve in pair] for pair in self.pairs])
        if not values.max() < 1e15:
            raise InputError(
                "The effects are so small beside the variances that no trial could detect them. "
                "Check that both are in the same unit."
            )
        (bound, exact), errors = _average(values / (1 - ATTRITION.check(attrition)))
        return SampleSize(
            rounded_up(bound),
            rounded_up(exact),
            bound,
            exact,
            self.critical_values,
            *errors,
            curve=partial(self.power, attrition=attrition),
        )


def power(
    cov: ArrayLike,
    delta: ArrayLike,
    min_delta: float,
    n: ArrayLike,
    alpha: float = 0.05,
    *,
    standardized: bool = False,
    attrition: float = 0.0,
    method: str = "deterministic",
    draws: int = 200_000,
    seed: Seed = 0,
) -> Power:
    """Return the chance that the set of best excludes every inferior regime.

    Regime j excludes regime i when √n·(Δ_i − Δ_j) + Z_j − Z_i > c_i·s_ij, for Z ~ N(0, Σ). The
    bound counts only exclusions by the best regime, and the exact power counts any.

    Parameters
    ----------
    cov
        Σ: n times the covariance of the regime estimates. It may be singular.
    delta
        Each regime's distance from the best. :func:`distance_from_best` makes it from means.
    min_delta
        Regimes this far from the best, or farther, are inferior.
    n
        The number of people enrolled: one size or several.
    alpha
        The chance that the set of best loses the best regime.
    standardized
        Read ``delta`` and ``min_delta`` in units of s_i, the standard deviation (from Σ) of the
        difference between regime i and the best.
    attrition
        The share of people whose outcome is lost.
    method : {"deterministic", "monte-carlo"}
        The second is the paper's Algorithms 1 and 2, and reports its Monte Carlo error.
    draws, seed
        The number of draws, and their seed or NumPy generator, for ``"monte-carlo"``.

    References
    ----------
    Artman, Nahum-Shani, Wu, McKay and Ertefaie (2018), arXiv:1804.04587, Section 3.

    Examples
    --------
    >>> result = power(np.eye(6), [0, 0.5, 0.5, 0.5, 0.5, 0.5], min_delta=0.5, n=120)
    >>> round(result.bound, 2)
    0.83
    """
    curves = best_set_curves(cov, delta, min_delta, alpha, standardized, method, draws, seed)
    if not standardized and (doubt := doubt_the_unit(curves, np.size(delta))):
        notify(doubt)
    return curves.power(n, attrition)


def sample_size(
    cov: ArrayLike,
    delta: ArrayLike,
    min_delta: float,
    power: float = 0.8,
    alpha: float = 0.05,
    *,
    standardized: bool = False,
    attrition: float = 0.0,
    method: str = "deterministic",
    draws: int = 200_000,
    seed: Seed = 0,
) -> SampleSize:
    """Return the number of people that it takes to exclude every inferior regime.

    ``power`` is the chance of doing so, at most 0.999. The rest are as in :func:`power`.
    By the bound, √n is the ``power`` quantile of the largest (Z_i − Z_best + c_i·s_i,best) / Δ_i
    over the inferior regimes i (Artman et al., 2018, Section 3 and Algorithm 2).

    Examples
    --------
    >>> sample_size(np.eye(6), [0, 0.5, 0.5, 0.5, 0.5, 0.5], min_delta=0.5).n_bound
    114
    """
    checks.number(power, "power", ALPHA.check(alpha), MAX_POWER, ends="(]")
    curves = best_set_curves(cov, delta, min_delta, alpha, standardized, method, draws, seed)
    if not standardized and (doubt := doubt_the_unit(curves, np.size(delta))):
        notify(doubt)
    return curves.size(power, attrition)


def best_set_curves(
    cov: ArrayLike,
    delta: ArrayLike,
    min_delta: float,
    alpha: float = 0.05,
    standardized: bool = False,
    method: str = "deterministic",
    draws: int = 200_000,
    seed: Seed = 0,
    critical: Array | None = None,
) -> PowerCurves:
    """Check the arguments of :func:`power`, and do the work that all sizes and powers share.

    The deterministic ``critical`` values of the same Σ and α, if they are known, save most of it.
    """
    matrix, alpha = checked_cov(cov), ALPHA.check(alpha)
    gaps = checked_delta(delta, len(matrix))
    inferior = require_inferior(gaps, min_delta)
    if standardized:
        gaps = _raw_effects(gaps, matrix)
    if INTEGRATION.check(method) == "deterministic":
        critical = quasi_critical_values(matrix, alpha) if critical is None else critical
        pair = exclusion_curves(matrix, gaps, inferior, critical, quasi_draws(matrix))
        return PowerCurves([pair], critical)

    # Each replicate has its own critical values, so their error is in the standard error too.
    rank = normal.reduced_factor(matrix).shape[1]
    if (draws := DRAWS.check(draws)) * len(matrix) > MAX_DRAWN:
        raise checks.refusal(
            "draws",
            f"is {draws:,}, but with {len(matrix)} regimes the limit is "
            f"{MAX_DRAWN // len(matrix):,}. Lower it, or use {keyword('method', 'deterministic')}.",
        )
    shape = (rank, draws // REPLICATES)
    generator = np.random.default_rng(seed)
    pairs, criticals = [], []
    for _ in range(REPLICATES):
        first, second = generator.standard_normal((2, *shape), np.float32)
        criticals.append(simulated_critical_values(matrix, alpha, first))
        pairs.append(exclusion_curves(matrix, gaps, inferior, criticals[-1], second))
    return PowerCurves(pairs, np.mean(criticals, axis=0, dtype=float))


def rounded_up(size: float) -> int:
    """Round a size up to a whole number from 1. One that is whole but for rounding error stays."""
    return max(math.ceil(size * (1 - 1e-12)), 1)


def doubt_the_unit(curves: PowerCurves, regimes: int) -> Caution | None:
    """Say so if a handful of people would do, as when Σ is given as squared standard errors."""
    few = max(3 * regimes, 10)
    if curves.bound(np.array([few]))[0] <= 0.8:
        return None
    return Caution(
        f"Σ looks too small by the factor n: with it, {few} people would have over 80% power. "
        "It must be n times the covariance of the estimates. If it holds squared standard "
        "errors, multiply it by the size of the trial that they came from."
    )


def _raw_effects(effects: Array, cov: Array) -> Array:
    """Turn standardised effects δ_i into the outcome's units: Δ_i = δ_i·s_i,best."""
    sd = pair_sd(cov)[effects == 0][:, effects > 0]
    if not np.allclose(sd, sd[0], rtol=1e-9, atol=0) or sd.min() == 0:
        raise InputError(
            "Standardised effects need one best regime, whose difference from each other regime "
            "has a positive variance. Give the effects in the outcome's own units.",
            option="standardized",
        )
    return effects * pair_sd(cov)[effects.argmin()]


def _average(values: Array) -> tuple[list[Any], list[Any]]:
    """Return the mean over replicates (axis 0) of bound and exact, and its standard error."""

    def unpack(pair: Array) -> list[Any]:
        return pair.tolist() if pair.ndim == 1 else list(pair)

    if len(values) == 1:
        return unpack(values[0]), [None, None]
    return unpack(values.mean(axis=0)), unpack(values.std(axis=0, ddof=1) / np.sqrt(len(values)))
