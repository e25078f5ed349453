"""What the variances are made of: estimating equations, leverage and degrees of freedom."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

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
        AIPW's (w_t, residual_t) for each stage. IPW has none.
    failures
        The trials (B,) that cannot be analysed, by reason.
    correct
        Gives the small-sample correction at the solution m (B, K).
    """

    weight: Array
    response: Array
    steps: Sequence[tuple[Array, Array]]
    failures: Mapping[str, Array]
    correct: Callable[[Array], Correction]

    def sums(self) -> Array:
        """Return the sum over people (B, K) of all but the m."""
        pairs = (self.weight, self.response), *self.steps
        return np.sum([np.vecdot(*pair) for pair in pairs], axis=0)

    def terms(self, means: Array) -> Array:
        terms = self.weight * (self.response - means[..., None])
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


@dataclass(frozen=True)
class Strata:
    """Each person's place (B, n), loadings (B, K, n), and 1 − leverage (B, 1, n) or else 0."""

    place: Array
    loadings: Array
    residual_df: Array

    def degrees_of_freedom(self, influence: Array, contrasts: Array) -> Array:
        """Return Welch and Satterthwaite's degrees of freedom (B, C) for the contrasts (C, K).

        They are 1 / Σ_p(share_p² / ν_p) over paths, where ν_p is the path's count less its
        leverage. A path's observed share of the variance is too low just when the variance is,
        and its share under equal variances is wrong when they differ, so the two are averaged.
        """
        on_path = (self.place[..., None] == np.arange(self.place.max() + 1)).astype(float)
        own = (self.residual_df @ on_path).clip(1)

        def shares(some: Array, terms: Array) -> Array:
            by_path = np.square(some @ terms) @ on_path
            return by_path / by_path.sum(axis=2, keepdims=True).clip(1e-300)

        step = max(2**22 // self.place.size, 1)
        degrees = []
        for some in np.split(contrasts, range(step, contrasts.shape[-2], step), axis=-2):
            share = (shares(some, influence) + shares(some, self.loadings)) / 2
            degrees.append(1 / (share**2 / own).sum(axis=2).clip(1e-12))
        return np.concatenate(degrees, axis=1)
