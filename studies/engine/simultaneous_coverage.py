"""Whether each trial's simultaneous limits all hold: two measures that a study can ask for."""

from collections.abc import Callable

import numpy as np

from estimators import inference
from estimators.fitting.equations import Fit
from estimators.selection import sets_with_limits
from smartsim.checks import Array


def _limits_cover(found: Fit, truth: Array, alpha: float, lower_is_better: bool) -> Array:
    """Mark the trials (B,) in which max θ − θ_k is within its MCB upper limit, for every k."""
    merit = -truth if lower_is_better else truth
    limits = sets_with_limits(found, alpha, lower_is_better).max_distance
    return ~(merit.max() - merit > limits + 1e-9 * np.abs(truth).max()).any(axis=1)


def _pairs_cover(found: Fit, truth: Array, alpha: float, lower_is_better: bool) -> Array:
    """Mark the trials (B,) in which the all-pairs intervals hold every θ_i − θ_j."""
    critical = inference.simultaneous_critical_values(found, alpha)
    upper = inference.differences(found).upper(critical[..., None])
    return ~(truth[:, None] - truth > upper + 1e-9 * np.abs(truth).max()).any(axis=(1, 2))


SIMULTANEOUS: dict[str, Callable[[Fit, Array, float, bool], Array]] = {
    "limits_coverage": _limits_cover,
    "pairs_coverage": _pairs_cover,
}
"""The measures that a study takes only if asked, as each needs every trial's critical values."""
