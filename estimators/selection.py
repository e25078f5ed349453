"""The set of best: multiple comparisons with the best (MCB).

Regime i stays in the set unless some j leads it by more than c_i·s_ij/√n. With the corrected
variance each comparison is first turned into a normal score: see :mod:`estimators.inference`.
"""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.fitting.equations import Fit
from estimators.inference import Contrasts, differences
from smartsim import checks
from smartsim.checks import Array
from smartsim.display import Block, Printable, Table, number_writer
from smartsim.mcb import normal
from smartsim.mcb.bounds import tail_bounds
from smartsim.mcb.covariance import checked_cov, pair_sd
from smartsim.mcb.critical import quasi_critical_values
from smartsim.options.common import ALPHA

if TYPE_CHECKING:
    import pandas as pd

_ROUNDS = ((2**8, 0.25), (2**11, 0.05), (2**14, 0.0))
"""Directions to use in turn, each with the relative distance from α at which they settle it."""


@dataclass(frozen=True, repr=False)
class BestSet(Printable):
    """The regimes that could be the best. Each array has an entry for each regime.

    Attributes
    ----------
    in_best_set
        Whether the data leave open that the regime is the best.
    margin
        How far its estimate could worsen before it left the set. It is negative outside the set.
    max_distance
        Upper limits for the distances from the best, all true at once with confidence 1 − α.
    critical_values
        The c_i, on the normal scale.
    """

    in_best_set: Array
    margin: Array
    max_distance: Array
    critical_values: Array

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(asdict(self), pd.RangeIndex(1, len(self.margin) + 1, name="regime"))

    def blocks(self) -> list[Block]:
        write = number_writer([*self.margin, *self.max_distance])
        rows = [
            [str(k), "yes" if kept else "no", write(margin), write(behind)]
            for k, kept, margin, behind, _ in self.to_frame().itertuples()
        ]
        header = ["Regime", "Could be best", "Could worsen by", "Behind by at most"]
        return [Table("The set of best", header, rows)]


def best_set(
    theta: ArrayLike,
    cov: ArrayLike,
    n: float,
    alpha: float = 0.05,
    *,
    lower_is_better: bool = False,
) -> BestSet:
    """Return the set of best from a trial's summaries (Artman et al., Section 2.2).

    Regime i is in it if θ_i ≥ θ_j − c_i·s_ij/√n for every j, where s_ij² = Σ_ii + Σ_jj − 2Σ_ij.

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
    one = Fit.from_summaries(means[None], vcov[None], 0)
    return set_with_limits(one, ALPHA.check(alpha), lower_is_better)


def set_with_limits(one: Fit, alpha: float, lower_is_better: bool = False) -> BestSet:
    """Return :func:`sets_with_limits` for a single trial."""
    return BestSet(*(x[0] for x in vars(sets_with_limits(one, alpha, lower_is_better)).values()))


def sets_with_limits(fit: Fit, alpha: float, lower_is_better: bool) -> BestSet:
    """Return each trial's set of best, as arrays (B, K). A regime that is not estimable is NaN.

    With U_ij the upper limit of θ_i − θ_j at the critical value c_i, the margin is min_j U_ij, and
    regime i is in the set if that is not negative (Artman et al., Section 2.2). The
    distance of j from the best is at most the largest U_ij of any i in the set.
    """
    known, critical = ~np.isnan(fit.theta), np.full(fit.theta.shape, np.nan)
    for b in np.flatnonzero(known.any(axis=1)):
        critical[b, known[b]] = quasi_critical_values(
            fit.vcov[b][np.ix_(known[b], known[b])], alpha
        )
    ahead = advantages(fit, lower_is_better).upper(critical[..., None])
    rivals = ~np.eye(known.shape[1], dtype=bool) & known[:, None] & known[..., None]
    margin = np.min(ahead, axis=2, where=rivals, initial=np.inf)
    kept = margin >= 0
    # The best is some j in the set, and then no regime is farther behind than j's limit says.
    farthest = np.max(ahead, axis=1, where=rivals & kept[..., None], initial=0)
    margin, farthest = np.where(known, [margin, farthest], np.nan)
    return BestSet(kept, margin, farthest, critical)


def in_best_set(fit: Fit, alpha: float, lower_is_better: bool = False) -> Array:
    """Return who is in the set (B, K). A regime that is not estimable is, and excludes no other."""
    return membership(deficits(fit, lower_is_better), fit.vcov, alpha)


def advantages(fit: Fit, lower_is_better: bool) -> Contrasts:
    """Return how much better each regime i is than each j, as (B, K, K)."""
    found = differences(fit)
    return found.mirrored() if lower_is_better else found


def deficits(fit: Fit, lower_is_better: bool) -> Array:
    """Return the normal scores (B, K, K) of how far regime i trails j, or NaN if either is lost."""
    return -advantages(fit, lower_is_better).score()


def membership(scores: Array, vcov: Array, alpha: float) -> Array:
    """Return who is in the set (B, K), given the :func:`deficits` of any number of trials.

    This needs no critical value. A regime is in below the one-sided normal quantile and out above
    Bonferroni's. The few in between need one probability, bounded first, and computed only where
    it is close to α.
    """
    regimes, sd = vcov.shape[1], np.where(np.isnan(scores), 0, pair_sd(vcov))
    worst = np.fmax.reduce(scores, axis=2, initial=0)
    kept = worst <= -special.ndtri(alpha)
    trial, regime = np.nonzero(~kept & (worst < -special.ndtri(alpha / (regimes - 1))))
    least, most = tail_bounds(sd, trial, regime, worst[trial, regime])
    kept[trial, regime] = least >= alpha
    trial, regime = (x[(least < alpha) & (most >= alpha)] for x in (trial, regime))
    if not len(trial):
        return kept
    needed, trial_at = np.unique(trial, return_inverse=True)
    factors, ranks = normal.contrast_factor(vcov[needed])
    step = max(2**9 // regimes, 1)
    for rank in np.unique(ranks):
        doubtful = np.flatnonzero(ranks[trial_at] == rank)
        for some in np.split(doubtful, range(step, len(doubtful), step)):
            b, i, factor = trial[some], regime[some], factors[trial_at[some], :, :rank]
            rows = (factor - factor[np.arange(len(i)), i, None]) * (sd[b, i, :, None] > 0)
            kept[b, i] = _tail_exceeds(normal.unit_rows(rows), worst[b, i], alpha)
    return kept


def _tail_exceeds(rows: Array, threshold: Array, alpha: float) -> Array:
    """Whether P(max_j row_j·Z > threshold) ≥ α for standard normal Z, computed ever more finely."""
    tail = np.empty(len(rows))
    close = np.arange(len(rows))
    for directions, settled in _ROUNDS:
        tail[close] = normal.max_tail(rows[close], threshold[close], directions)
        # The error of few directions grows with the dimension.
        close = close[np.abs(tail[close] / alpha - 1) < settled * np.sqrt(rows.shape[2] / 3)]
        if not len(close):
            break
    return tail >= alpha
