"""Limits and tests for a batch of fits. Real and simulated trials all get theirs here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.fitting.equations import Fit
from smartsim.checks import Array
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.critical import all_pairs_critical_value
from smartsim.tree.design import Design

NOTICEABLE = 0.01
"""The relative change in a limit or a p-value above which a row is marked as adjusted."""

_LARGE_DF = 1e10
"""Beyond this denominator F is χ², and SciPy's F loses its accuracy."""


@dataclass(frozen=True)
class Contrasts:
    """Estimated contrasts, as arrays (B, ...). They are NaN where they need a lost target.

    A value δ above the estimate is judged with the variance se² + unseen_variance + slope_above·δ,
    and likewise below: see :mod:`smartsim.mcb.shape`. The sandwich has only the se².
    """

    estimate: Array
    se: Array
    df: Array
    unseen_variance: Array
    slope_above: Array
    slope_below: Array

    def mirrored(self) -> "Contrasts":
        """Return the contrasts with their signs changed."""
        below, above = self.slope_below, self.slope_above
        return replace(self, estimate=-self.estimate, slope_above=below, slope_below=above)

    def less(self, value: float) -> "Contrasts":
        """Return the contrasts less a value, so that a test of 0 is a test of that value."""
        return replace(self, estimate=self.estimate - value)

    def null_variance(self) -> Array:
        """Return the variance of each estimate, were the truth 0: V₀ = se² + slope·|estimate|."""
        slope = np.where(self.estimate < 0, self.slope_above, self.slope_below)
        return self.se**2 + self.unseen_variance + slope * np.abs(self.estimate)

    def score(self) -> Array:
        """Return the normal score with the same tail area as t = estimate / √V₀ on df."""
        certain = np.where(self.estimate == 0, 0, np.copysign(np.inf, self.estimate))
        se = np.sqrt(self.null_variance())
        t = np.divide(self.estimate, se, out=certain, where=se != 0)
        if np.isinf(self.df).all():
            return t
        return np.copysign(special.ndtri(special.stdtr(self.df, -np.abs(t))), t)

    @property
    def p_value(self) -> Array:
        """The two-sided p-value 2·Φ(−|score|). It is NaN for a contrast with no variance."""
        return np.where(self.se > 0, 2 * special.ndtr(-np.abs(self.score())), np.nan)

    def p_value_above(self, value: float) -> Array:
        """Return the one-sided p-value for the truth being above a value, as in non-inferiority."""
        return np.where(self.se > 0, special.ndtr(-self.less(value).score()), np.nan)

    def upper(self, critical: Array | float) -> Array:
        """Return the upper limit that goes with a critical value on the normal scale.

        It inverts the test, as Wilson's limit does. With no slope it is estimate + t·se.
        """
        if not np.isinf(self.df).all():
            critical = -special.stdtrit(self.df, special.ndtr(-np.asarray(critical)))
        # The root of δ² = critical²·(variance + slope·|δ|) with the critical value's sign.
        half = np.abs(critical) * np.where(critical < 0, self.slope_below, self.slope_above) / 2
        return self.estimate + critical * (
            half + np.sqrt(half**2 + self.se**2 + self.unseen_variance)
        )

    def limits_at(self, critical: Array | float) -> tuple[Array, Array]:
        """Return the lower and upper limits for a critical value on the normal scale."""
        return -self.mirrored().upper(critical), self.upper(critical)

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return each contrast's own 1 − α interval, which need not be symmetric."""
        return self.limits_at(-special.ndtri(alpha / 2))

    def skewness_adjusted(self, critical: Array | float) -> Array:
        """Return whether the allowance raises each p-value, or a limit's distance, by over 1%."""
        zeros = np.zeros(self.estimate.shape)
        plain = replace(self, unseen_variance=zeros, slope_above=zeros, slope_below=zeros)
        lower, upper = self.limits_at(critical)
        reach = np.maximum(self.estimate - lower, upper - self.estimate)
        wider = reach > (1 + NOTICEABLE) * (plain.upper(critical) - self.estimate)
        return wider | _raised(self.p_value, plain.p_value)


class GlobalTests(NamedTuple):
    """Each trial's test that all regimes have the same mean, as arrays (B,)."""

    statistic: Array
    df: Array
    denominator_df: Array
    p_value: Array
    skewness_adjusted: Array


def contrasts(fit: Fit, weights: Array) -> Contrasts:
    """Estimate c′θ (B, C) with the standard error √(c′Vc), for weights c (C, K) or (B, C, K)."""
    lost = np.isnan(fit.theta)[:, None]
    known = ~((weights != 0) & lost).any(axis=2)
    estimate = np.vecdot(weights, np.where(lost, 0, fit.theta[:, None]))
    variance = np.vecdot(weights @ fit.vcov, weights)
    real = variance > 1e-12 * np.vecdot(weights**2, _variances(fit)[:, None])
    estimate, se = np.where(known, [estimate, np.sqrt(variance * real)], np.nan)
    df, unseen, *slopes = fit.shape(weights)
    rounding = 1e-12 * np.vecdot(weights, weights) * _variances(fit).max(axis=1, keepdims=True)
    above, below = (slope * (slope**2 > rounding) for slope in slopes)
    return Contrasts(estimate, se, df, unseen * (unseen > rounding), above, below)


def regimes(fit: Fit) -> Contrasts:
    """Return the targets themselves (B, K)."""
    return contrasts(fit, np.eye(fit.theta.shape[1]))


def differences(fit: Fit) -> Contrasts:
    """Return every θ_i − θ_j (B, K, K), with the standard error √(V_ii + V_jj − 2V_ij).

    Where two cannot differ, rounding error is removed.
    """
    theta, sd = fit.theta, pair_sd(fit.vcov)
    estimate = theta[:, :, None] - theta[:, None]
    noise = 1e-6 * sd.max(axis=(1, 2)) + 1e-13 * np.fmax.reduce(np.abs(theta), axis=1)
    estimate[(sd == 0) & (np.abs(estimate) <= noise[:, None, None])] = 0
    identity = np.eye(theta.shape[1])
    i, j = np.triu_indices(len(identity), 1)
    pairs = fit.shape(identity[i] - identity[j])
    df, unseen, above = np.full(sd.shape, np.inf), np.zeros(sd.shape), np.zeros(sd.shape)
    df[:, i, j] = df[:, j, i] = pairs.df
    unseen[:, i, j] = unseen[:, j, i] = pairs.unseen_variance
    above[:, i, j], above[:, j, i] = pairs.slope_above, pairs.slope_below
    se = np.where(np.isnan(estimate), np.nan, sd)
    return Contrasts(estimate, se, df, unseen, above, above.mT)


def simultaneous_critical_values(fit: Fit, alpha: float) -> Array:
    """Return the critical values (B, 1) for simultaneous limits on all differences.

    Each is the 1 − α quantile of max |Z_i − Z_j| / s_ij for normal Z with the fit's covariance,
    which is Tukey's method for correlated estimates.
    """
    each = [
        all_pairs_critical_value(vcov[np.ix_(known, known)], alpha) if known.any() else np.nan
        for vcov, known in zip(fit.vcov, ~np.isnan(fit.theta), strict=True)
    ]
    return np.array(each)[:, None]


def global_tests(fit: Fit, design: Design) -> GlobalTests:
    """Test every difference among the estimable regimes that the design leaves free."""
    return estimable_tests(fit, design.free_contrasts)


def estimable_tests(fit: Fit, free_contrasts: Callable[[Array], Array]) -> GlobalTests:
    """Make :func:`joint_tests` of the contrasts (C, K) that go with each trial's estimable (K,)."""
    count = fit.theta.shape[1]
    patterns, which = np.unique(~np.isnan(fit.theta), axis=0, return_inverse=True)
    each = [free_contrasts(known) if known.any() else np.empty((0, count)) for known in patterns]
    free = np.zeros((len(each), max(1, *map(len, each)), count))
    for padded, rows in zip(free, each, strict=True):
        padded[: len(rows)] = rows
    return joint_tests(fit, free[which])


def joint_tests(fit: Fit, free: Array) -> GlobalTests:
    """Wald's test that some orthonormal contrasts C (B, C, K) are all 0. Zero rows are ignored.

    The statistic (Cθ)′(CVC′)⁺(Cθ) is a sum of squared t statistics, one for each of the r principal
    axes of CVC′. With infinite degrees of freedom it is χ² on r. Otherwise, over r, it is referred
    to F(r, ν). Our own choices are that ν is the harmonic mean of the axes' degrees of freedom,
    and that each axis has its :meth:`Contrasts.null_variance`.
    """
    variances, axes = np.linalg.eigh(free @ fit.vcov @ free.mT)
    real = variances > 1e-9 * _variances(fit).max(axis=1, keepdims=True)
    parts = contrasts(fit, axes.mT @ free * real[..., None])
    rank = real.sum(axis=1)
    squares = np.divide(
        parts.estimate**2, parts.null_variance(), out=np.zeros(real.shape), where=real
    )
    statistic = np.where(rank > 0, squares.sum(axis=1), np.nan)
    count = np.where(rank > 0, rank, np.nan)
    with np.errstate(divide="ignore"):
        denominator = count / np.sum(1 / parts.df, axis=1, where=real)

    def tail(wald: Array) -> Array:
        by_f = special.fdtrc(count, denominator, wald / count)
        return np.where(denominator > _LARGE_DF, special.chdtrc(count, wald), by_f)

    plain = np.divide(parts.estimate, parts.se, out=np.zeros(real.shape), where=real)
    p_value, plain_p_value = tail(statistic), tail(np.vecdot(plain, plain))
    return GlobalTests(statistic, rank, denominator, p_value, _raised(p_value, plain_p_value))


def _raised(p_value: Array, plain: Array) -> Array:
    """Whether p-values are noticeably above the plain ones, by enough to show in four decimals."""
    return p_value > (1 + NOTICEABLE) * plain + 5e-5


def _variances(fit: Fit) -> Array:
    return np.diagonal(fit.vcov, axis1=1, axis2=2)
