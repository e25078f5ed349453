"""What the variances are made of: estimating equations, and leverage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.fitting.weights import ChanceModel
from smartsim.checks import Array
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class Correction:
    """Arrays (B, K or 1, n) that replace the sandwich's.

    Attributes
    ----------
    terms
        Each person's term of the equation, with their residuals adjusted for leverage.
    loadings
        The weight of each person's outcome in each estimate.
    leverage
        How far each person's outcome draws their own fitted value, from 0 to 1.
    assumed
        (B, K, places): see :func:`inflate`.
    """

    terms: Array
    loadings: Array
    leverage: Array
    assumed: Array


@dataclass(frozen=True)
class Equation:
    """Each person's term for each target: weight·(response − m) + Σ_t w_t·residual_t.

    Attributes
    ----------
    weight, response
        (B, K or 1, n). In IPW they are w and Y. In AIPW the response is V_1.
    steps
        AIPW's (w_t, residual_t) for each stage and each wave of dropout. IPW has none.
    failures
        The trials (B,) that cannot be analysed, by reason.
    correct
        Gives the small-sample correction at the solution m (B, K).
    weighted
        For each fitted chance that weights only a part of the terms, that part.
    """

    weight: Array
    response: Array
    steps: Sequence[tuple[Array, Array]]
    failures: Mapping[str, Array]
    correct: Callable[[Array], Correction]
    weighted: Mapping[ChanceModel, Array] = field(default_factory=dict)

    def sums(self) -> Array:
        """Return the sum over people (B, K) of all but the m."""
        pairs = (self.weight, self.response), *self.steps
        return np.sum([np.vecdot(*pair) for pair in pairs], axis=0)

    def terms(self, means: Array) -> Array:
        """Return the terms (B, K, n) at the means (B, K), each target's in one piece of memory."""
        terms = means.T.repeat(self.weight.shape[2]).reshape(*means.T.shape, -1).swapaxes(0, 1)
        np.subtract(self.response, terms, out=terms)
        terms *= self.weight
        for weight, residual in self.steps:
            terms += weight * residual
        return terms


def inflate(
    trials: Trials, weight: Array, residuals: Array, leverage: Array, people: Array
) -> tuple[Array, Array]:
    """Return w·r/√(1 − h) (B, K, n), which undoes the shrinking of residuals r as HC2 does.

    The fit is on ``people`` (B, n). Someone with the leverage h = 1, such as the only person on a
    path, is fitted exactly and says nothing about their own variance. We assume that theirs is the
    others' mean square. Such a residual has no sign, so it cannot be added to a person's other
    terms. It is returned apart, as the root of a sum of squares at each place (B, K, places).
    """
    alone = leverage > 1 - 1e-7
    adjusted = residuals / np.sqrt(np.where(alone, np.inf, 1 - leverage))
    terms = weight * adjusted
    total, squares = np.zeros((2, len(terms), len(trials.design.places), terms.shape[1]))
    if alone.any():
        others = people[:, None] & ~alone
        rms = np.sqrt((adjusted**2 * others).sum(axis=2) / others.sum(axis=2).clip(1))
        trial, record = np.nonzero(alone.any(axis=1))
        own = weight[trial, :, record] * alone[trial, :, record] * rms[trial]
        np.add.at(total, (trial, trials.place[trial, record]), own)
        np.add.at(squares, (trial, trials.place[trial, record]), own**2)
    return terms, np.copysign(np.sqrt(squares), total).mT


def covariance(influence: Array, assumed: Array | None) -> Array:
    """Return the sum of the cross-products (B, K, K) of the influences, and of what is assumed."""
    seen = influence @ influence.mT
    return seen if assumed is None else seen + assumed @ assumed.mT
