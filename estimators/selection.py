"""The set of best: multiple comparisons with the best (MCB).

Regime i stays in the set unless some j leads it by more than c_i·s_ij/√n. With the corrected
variance each comparison has its own degrees of freedom, and its t statistic is turned into the
normal score of the same tail probability before it meets c_i.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.fitting.equations import Fit
from smartsim import checks
from smartsim.checks import Array
from smartsim.mcb import normal
from smartsim.mcb.covariance import checked_cov, pair_sd
from smartsim.mcb.critical import quasi_critical_values

_ROUNDS = ((2**8, 0.25), (2**11, 0.05), (2**14, 0.0))
"""Directions to use in turn, each with the relative distance from α at which they settle it."""


@dataclass(frozen=True)
class BestSet:
    """The regimes that could be the best. Each array has an entry for each regime.

    Attributes
    ----------
    in_best_set
        Whether the data leave open that the regime is the best.
    margin
        How far its estimate could worsen before it left the set. It is negative outside the set.
    max_distance
        Upper limits for the distances from the best, which hold together with confidence 1 − α.
    critical_values
        The c_i, on the normal scale.
    """

    in_best_set: Array
    margin: Array
    max_distance: Array
    critical_values: Array


def best_set(
    theta: ArrayLike,
    cov: ArrayLike,
    n: float,
    alpha: float = 0.05,
    *,
    lower_is_better: bool = False,
) -> BestSet:
    """Return the set of best from a trial's summaries.

    Parameters
    ----------
    theta, cov, n
        The estimated regime means, n times their covariance, and the size of the trial.
    alpha
        The chance that the set loses the best regime.

    Examples
    --------
    >>> best_set([1.0, 0.9, 0.2], np.eye(3), n=100).in_best_set
    array([ True,  True, False])
    """
    matrix = checked_cov(cov)
    means = checks.per_regime(theta, "theta", len(matrix))
    vcov = matrix / checks.number(n, "n", 1, ends="[)")
    return set_with_limits(
        -means if lower_is_better else means, vcov, np.inf, checks.significance(alpha)
    )


def set_with_limits(theta: Array, vcov: Array, degrees: Array | float, alpha: float) -> BestSet:
    """Return one trial's set, where higher is better and ``degrees`` has each pair's."""
    critical = quasi_critical_values(vcov, alpha)
    sd = pair_sd(vcov)
    allowance = t_quantile(critical[:, None], degrees) * sd
    lead = _leads(theta, sd)
    rivals = ~np.eye(len(theta), dtype=bool)
    margin = np.min(lead + allowance, axis=1, where=rivals, initial=np.inf)
    kept = margin >= 0
    # The best is some j in the set, and then no regime is farther behind than j's allowance says.
    farthest = np.max(lead + allowance, axis=0, where=rivals & kept[:, None], initial=0)
    return BestSet(kept, margin, farthest, critical)


def membership(theta: Array, vcov: Array, degrees: Array | None, alpha: float) -> Array:
    """Return who is in the set (B, K) for a batch of trials, where higher is better.

    This needs no critical value. A regime is in below the one-sided normal quantile and out above
    Bonferroni's. The few in between need one probability, refined only where it is close to α.
    """
    sd = pair_sd(vcov)
    behind = -_leads(theta, sd)
    scores = np.divide(behind, sd, out=np.where(behind > 0, np.inf, 0.0), where=sd > 0)
    if degrees is not None:
        scores = -special.ndtri(special.stdtr(degrees, -scores))
    worst = scores.max(axis=2)
    kept = worst <= -special.ndtri(alpha)
    trial, regime = np.nonzero(~kept & (worst < -special.ndtri(alpha / (theta.shape[1] - 1))))
    if not len(trial):
        return kept
    needed, trial_at = np.unique(trial, return_inverse=True)
    factors, ranks = normal.contrast_factor(vcov[needed])
    step = max(2**9 // theta.shape[1], 1)
    for rank in np.unique(ranks):
        doubtful = np.flatnonzero(ranks[trial_at] == rank)
        for some in np.split(doubtful, range(step, len(doubtful), step)):
            b, i, factor = trial[some], regime[some], factors[trial_at[some], :, :rank]
            rows = (factor - factor[np.arange(len(i)), i, None]) * (sd[b, i, :, None] > 0)
            kept[b, i] = _tail_exceeds(normal.unit_rows(rows), worst[b, i], alpha)
    return kept


def pair_degrees(fit: Fit) -> Array | None:
    """Return each pair's degrees of freedom (B, K, K), or None for the sandwich."""
    if fit.thinness is None:
        return None
    identity = np.eye(fit.theta.shape[1])
    i, j = np.triu_indices(len(identity), 1)
    degrees = np.ones(fit.vcov.shape)
    degrees[:, i, j] = degrees[:, j, i] = fit.degrees_of_freedom(identity[i] - identity[j])
    return degrees


def t_quantile(score: Array | float, degrees: Array | float) -> Array:
    """Return the t quantile with the same tail probability as a normal score."""
    return -special.stdtrit(degrees, special.ndtr(-np.asarray(score)))


def _leads(theta: Array, sd: Array) -> Array:
    """θ_i − θ_j. Between regimes that cannot differ, rounding error is not a lead."""
    lead = theta[..., :, None] - theta[..., None, :]
    noise = 1e-6 * sd.max(axis=(-2, -1)) + 1e-13 * np.abs(theta).max(axis=-1)
    return np.where((sd == 0) & (np.abs(lead) <= noise[..., None, None]), 0, lead)


def _tail_exceeds(rows: Array, threshold: Array, alpha: float) -> Array:
    tail = np.empty(len(rows))
    close = np.arange(len(rows))
    for directions, settled in _ROUNDS:
        tail[close] = normal.max_tail(rows[close], threshold[close], directions)
        # The error of few directions grows with the dimension.
        close = close[np.abs(tail[close] / alpha - 1) < settled * np.sqrt(rows.shape[2] / 3)]
        if not len(close):
            break
    return tail >= alpha
