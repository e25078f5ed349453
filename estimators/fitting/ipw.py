"""Inverse probability weighting: each person contributes w·(Y − m)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimators.fitting.variance import Correction, Equation, inflate
from estimators.fitting.weights import Weights
from smartsim.checks import Array
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials


def equation(
    trials: Trials,
    targets: Targets,
    values: Array,
    weights: Weights,
    pseudo_outcome: Callable[[Array], Array] | None,
) -> Equation:
    """Build IPW's estimating equation, Σ_i w_ik·(Y_i − m_k) = 0 (Artman et al., Appendix A).

    w_ik is 1 over the chance of person i's treatments if they follow target k, and otherwise 0.
    """
    weight = weights.cumulative(targets, trials)
    values = pseudo_outcome(weight) if pseudo_outcome else values
    correct = _correct_by_path if weights.models else _correct_by_target
    return Equation(weight, values, [], {}, partial(correct, trials, values, weight))


def _correct_by_target(trials: Trials, values: Array, weight: Array, means: Array) -> Correction:
    """Known weights fit one ratio for each target. This is its delete-one jackknife."""
    size = weight if trials.exposure is None else weight * np.nan_to_num(trials.exposure)[:, None]
    leverage = size / size.sum(axis=2, keepdims=True).clip(1e-300)
    residuals, shrinking = values - means[..., None], 1 - (1 - leverage) ** 2
    terms, assumed = inflate(trials, weight, residuals, shrinking, trials.complete)
    return Correction(terms, weight, leverage.max(axis=1, keepdims=True), assumed)


def _correct_by_path(trials: Trials, values: Array, weight: Array, means: Array) -> Correction:
    """Estimated weights in effect fit a mean for each path, so that is where leverage lies."""
    share = trials.complete * (1.0 if trials.weight is None else trials.weight)
    share = share / trials.of_place(trials.counts(share)).clip(1e-300)
    by_path = np.stack([trials.counts(share * x) for x in values.swapaxes(0, 1)], axis=1)
    path_mean = trials.of_place(by_path)
    terms, assumed = inflate(trials, weight, values - path_mean, share[:, None], trials.complete)
    terms += weight * (path_mean - means[..., None])
    return Correction(terms, weight, share[:, None], assumed)
