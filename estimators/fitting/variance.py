"""What the variances are made of: estimating equations, and leverage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.fitting.weights import ChanceModel
from smartsim.checks import Array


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
    """

    terms: Array
    loadings: Array
    leverage: Array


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


def inflate(residuals: Array, leverage: Array, people: Array) -> Array:
    """Undo the shrinking of residuals (B, R, n) towards a fit on ``people`` (B, n), as HC2 does.

    Someone with leverage 1, such as the only person on a path, is fitted exactly and says nothing
    about their own variance. They are given the others' root mean square.
    """
    alone = leverage > 1 - 1e-7
    adjusted = residuals / np.sqrt(np.where(alone, np.inf, 1 - leverage))
    if not alone.any():
        return adjusted
    others = people[:, None] & ~alone
    pooled = (adjusted**2 * others).sum(axis=2) / others.sum(axis=2).clip(1)
    return np.where(alone, np.sqrt(pooled)[..., None], adjusted)
