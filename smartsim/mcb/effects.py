"""How far each regime is from the best, and which regimes count as inferior."""

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, keyword

TOLERANCE = 1e-9
"""Relative: 0.3 − 0.1 is below 0.2 in floating point, and designs put regimes on the threshold."""


def distance_from_best(theta: ArrayLike, *, lower_is_better: bool = False) -> Array:
    """Turn regime means into ``delta``, each regime's distance from the best.

    Δ_i = max θ − θ_i or, if lower is better, θ_i − min θ (Artman et al., 2018, Section 3).

    Examples
    --------
    >>> distance_from_best([7.5, 9.5, 8.0], lower_is_better=True)
    array([0. , 2. , 0.5])
    """
    means = checks.numbers(theta, "theta")
    if means.ndim != 1 or len(means) < 2:
        raise checks.refusal(
            "theta", "must be a flat list with a mean for each of two or more regimes."
        )
    delta = means - means.min() if lower_is_better else means.max() - means
    # Equal means that were summed in different orders are still tied.
    return np.where(delta > 1e-14 * np.abs(means).max(), delta, 0.0)


def checked_delta(delta: ArrayLike, regimes: int) -> Array:
    """Return distances from the best: none negative, and the best regime's exactly zero."""
    gaps = checks.per_regime(delta, "delta", regimes)
    gaps[np.abs(gaps) <= 1e-12 * gaps.max()] = 0
    if gaps.min() != 0:
        raise InputError(
            f"The smallest {keyword('delta')} is {gaps.min():g}, but {keyword('delta')} is each "
            "regime's distance from the best: 0 for the best, and never negative. Regime means "
            f"go in {keyword('theta')} (in Python, through distance_from_best).",
            option="delta",
        )
    return gaps


def is_inferior(delta: Array, min_delta: float) -> Array:
    """Mark the regimes that are ``min_delta`` or more from the best."""
    return delta >= checks.number(min_delta, "min_delta", 0) * (1 - TOLERANCE)


def require_inferior(delta: Array, min_delta: float) -> Array:
    """Mark the inferior regimes, and refuse a question that has none."""
    inferior = is_inferior(delta, min_delta)
    if not inferior.any():
        name = keyword("min_delta")
        remedy = (
            f"The largest distance is {delta.max():.6g}: lower {name}, or assume larger effects."
            if delta.max() > 0
            else "All the regimes have the same mean: assume an effect."
        )
        raise InputError(
            f"No regime is inferior: none is {name} = {min_delta:g} or more from the best, "
            f"so there is nothing to power for. {remedy}",
            option="min_delta" if delta.max() > 0 else None,
        )
    return inferior
