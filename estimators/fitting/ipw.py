"""Inverse probability weighting: each person contributes w·(Y − m)."""

from functools import partial

import numpy as np

from estimators.fitting.variance import Correction, Equation, inflate
from estimators.fitting.weights import Weights
from smartsim.checks import Array
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials


def equation(trials: Trials, targets: Targets, outcome: Array, weights: Weights) -> Equation:
    """Return the equation."""
    weight = weights.cumulative(targets, trials.place)[-1]
    correct = _correct_by_path if weights.models else _correct_by_target
    return Equation(weight, outcome[:, None], [], {}, partial(correct, trials, outcome, weight))


def _correct_by_target(trials: Trials, outcome: Array, weight: Array, means: Array) -> Correction:
    """Known weights fit one ratio for each target. This is its delete-one jackknife."""
    leverage = weight / weight.sum(axis=2, keepdims=True).clip(1e-300)
    residuals = outcome[:, None] - means[..., None]
    terms = weight * inflate(residuals, 1 - (1 - leverage) ** 2, trials.complete)
    return Correction(terms, weight, leverage.max(axis=1, keepdims=True))


def _correct_by_path(trials: Trials, outcome: Array, weight: Array, means: Array) -> Correction:
    """Estimated weights in effect fit a mean for each path, so that is where leverage lies."""
    size, total = (
        np.take_along_axis(trials.counts(x), trials.place, axis=1)
        for x in (trials.complete, outcome)
    )
    path_mean, leverage = (x[:, None] / size[:, None].clip(1) for x in (total, trials.complete))
    within = inflate(outcome[:, None] - path_mean, leverage, trials.complete)
    return Correction(weight * (path_mean - means[..., None] + within), weight, leverage)
