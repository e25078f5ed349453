"""What the analysis must show for an aim to be met: contrasts of some of a design's targets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smartsim.checks import Array
from smartsim.mcb.covariance import pair_sd


@dataclass(frozen=True, eq=False)
class Comparisons:
    """C comparisons among K means, which must all succeed.

    Attributes
    ----------
    contrasts
        (C, K), each signed so that its effect is positive.
    signal, critical
        (C,): each effect over its standard deviation for one record, and the normal score that
        it must pass.
    signal_left
        Given which of the K means are estimable, the share of the squared signal that remains.
    rank
        The degrees of freedom of a joint test, whose one contrast is the direction of its effect.
    """

    contrasts: Array
    signal: Array
    critical: Array
    signal_left: Callable[[Array], float]
    rank: int = 1


def with_the_best(
    delta: Array, cov: Array, beaten: Array, critical: Array, *, lower: bool, lost_stays: bool
) -> Comparisons:
    """Return a best regime's lead over each of the ``beaten`` ones.

    With ``lost_stays``, a regime that is not estimable has not been beaten, and any regime may
    stand in for a best one that is not.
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

    identity = np.eye(len(delta))
    contrasts = (identity[best] - identity[beaten]) * (-1 if lower else 1)
    return Comparisons(contrasts, signals[:, best], critical[beaten], signal_left)
