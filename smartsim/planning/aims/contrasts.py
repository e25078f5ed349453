"""What the analysis must show for an aim to be met: contrasts of some of a design's targets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smartsim.checks import Array
from smartsim.mcb.covariance import pair_sd

MOST_COMPARISONS = 4
"""Of the regimes to beat, the hardest few stand for all in the allowance."""

MOST_ALTERNATIVES, LEAST_SIGNAL = 2, 0.25
"""Besides the best, this many regimes may rule out each of those, if they have this share of the
best's signal. Weaker ones add next to nothing."""


@dataclass(frozen=True, eq=False)
class AimContrasts:
    """C contrasts of K means, which must each pass or, if ``joint``, pass one test together.

    Attributes
    ----------
    contrasts
        (C, K). Separate ones have positive effects, and joint ones are orthonormal.
    effects, cov
        (C,) and (C, C): their true values, and n times the covariance of their estimates.
    critical
        The normal score that each must pass or, if joint, the root of the critical chi-square.
    signal_left
        Given which of the K means are estimable, the share of the squared signal that remains.
    alternative_to
        Any last contrasts that need not pass, but will do in place of an earlier one: its number.
    behind
        For the set of best, the regime that each contrast would rule out. The analysis estimates
        that regime's critical value.
    """

    contrasts: Array
    effects: Array
    cov: Array
    critical: Array
    signal_left: Callable[[Array], float]
    joint: bool = False
    alternative_to: tuple[int, ...] = ()
    behind: Array | None = None

    @property
    def required(self) -> slice:
        """The contrasts that are not alternatives."""
        return slice(len(self.effects) - len(self.alternative_to))


def with_the_best(
    delta: Array, cov: Array, beaten: Array, critical: Array, *, lower: bool, lost_stays: bool
) -> AimContrasts:
    """Return a best regime's lead over the ``beaten`` ones.

    With ``lost_stays``, a regime that is not estimable has not been beaten, and any regime may
    beat one in place of the best.
    """
    lead = delta[beaten, None] - delta
    signals = lead / pair_sd(cov)[beaten].clip(1e-150 * delta.max())
    best = np.argmax(np.where(delta == 0, signals.min(axis=0), -np.inf))

    def signal_left(known: Array) -> float:
        if not lost_stays:
            return float(known[delta == 0].any())
        if not known[beaten].all():
            return 0.0
        return float(signals[:, known].max(axis=1).min() / signals[:, best].min()) ** 2

    order = np.argsort(np.round(signals[:, best] / signals[:, best].min(), 9), kind="stable")
    hardest, identity = np.flatnonzero(beaten)[order[:MOST_COMPARISONS]], np.eye(len(delta))
    pairs, alternative_to = [(best, k) for k in hardest], []
    for number, own in enumerate(signals[order[:MOST_COMPARISONS]] if lost_stays else ()):
        strongest = np.argsort(-np.round(own / own[best], 9), kind="stable")
        others = [j for j in strongest if j != best and own[j] > LEAST_SIGNAL * own[best]]
        for other in others[:MOST_ALTERNATIVES]:
            pairs.append((other, hardest[number]))
            alternative_to.append(number)
    ahead, behind = np.array(pairs).T
    contrasts = (identity[ahead] - identity[behind]) * (-1 if lower else 1)
    return AimContrasts(
        contrasts,
        delta[behind] - delta[ahead],
        contrasts @ cov @ contrasts.T,
        critical[behind],
        signal_left,
        alternative_to=tuple(alternative_to),
        behind=behind if lost_stays else None,
    )
