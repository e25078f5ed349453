"""Augmented IPW, whose working models are fitted from the last stage back to the first.

With V after the last stage the outcome, stage t regresses the next V on its features. Its own V
is the prediction under the target's treatment for those randomised there, and the next V for the
rest. A person contributes V_1 + Σ_t w_t·(V_{t+1} − V_t), which for two stages is the paper's
w2·(Y − Q2) + w1·(Q2 − Q1) + Q1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from estimators.fitting.covariates import anyone
from estimators.fitting.estimator import Estimator
from estimators.fitting.regression import regress
from estimators.fitting.variance import Correction, Equation, inflate
from estimators.fitting.weights import Weights
from estimators.fitting.working_model import Features, stage_features
from smartsim.checks import Array
from smartsim.errors import listing, notify
from smartsim.tree.targets import Stage, Targets, look_up
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class StageFit:
    """One stage's working model. Arrays are (B, K or 1, n), unless said.

    Attributes
    ----------
    weights
        (B, n): each person's weight in the fit.
    given
        For each option, whether the target gives it to the person.
    residuals
        The next V less its fitted value. For those on target, that is V_{t+1} − V_t.
    slopes
        For a logistic model, p·(1 − p) under the observed treatment and under the target's.
    """

    features: Features
    inverse: Array
    weights: Array
    given: Sequence[Array]
    randomised: Array
    residuals: Array
    slopes: tuple[Array, Array] | None

    def hat_weights(self, sensitivity: Array) -> Array:
        """Return how each response moves Σ sensitivity·prediction, through the coefficients."""
        x = self.features.observed
        if self.slopes:
            sensitivity = sensitivity * self.slopes[1]
        gradient = sensitivity @ x.mT
        for chosen, change in zip(self.given, self.features.changes, strict=True):
            gradient[..., self.features.varying] += (sensitivity * chosen) @ change.mT
        hat = (gradient[:, :, None] @ self.inverse)[:, :, 0] @ x
        hat *= self.weights[:, None]
        return hat

    def leverage(self) -> Array:
        x = self.features.observed
        each = [np.einsum("bpn,bpn->bn", one @ x, x) for one in self.inverse.swapaxes(0, 1)]
        return np.stack(each, 1) * self.weights[:, None] * (self.slopes[0] if self.slopes else 1)


def equation(
    trials: Trials, estimator: Estimator, targets: Targets, outcome: Array, weights: Weights
) -> Equation:
    """Fit the working models, and return the equation."""
    fits: list[StageFit] = []
    reason = (
        "On some path everyone dropped out, so nobody can stand for them in AIPW, which averages "
        "over all arms. Use IPW, which can still estimate the regimes that avoid that path."
    )
    failures = {reason: weights.abandoned @ targets.population}
    value = outcome[:, None]
    for stage, options in reversed(list(zip(targets.stages, targets.given, strict=True))):
        fit, value, broken = _fit_stage(trials, estimator, stage, options, value, weights.staying)
        fits.insert(0, fit)
        failures |= broken
    base_weight, *by_stage = weights.cumulative(targets, trials.place)
    for weight, fit in zip(by_stage, fits, strict=True):
        weight *= fit.randomised
    steps = [(weight, fit.residuals) for weight, fit in zip(by_stage, fits, strict=True)]
    return Equation(
        base_weight, value, steps, failures, partial(_correct, fits, base_weight, value, by_stage)
    )


def _fit_stage(
    trials: Trials,
    estimator: Estimator,
    stage: Stage,
    options: Array,
    response: Array,
    staying: Array,
) -> tuple[StageFit, Array, dict[str, Array]]:
    """Return a stage's fit, its V, and the trials (B,) that it fails, by reason."""
    formula = estimator.working_models[stage.index] if estimator.working_models else None
    features = stage_features(trials, stage, estimator.known_by(stage.index), formula, staying > 0)
    weights = staying * features.fitted_on
    regression = regress(features.observed, response, weights, logistic=estimator.binary)
    fitted = regression.coefficients @ features.observed
    effects = regression.coefficients[..., features.varying]
    given = [look_up(options == option, trials.place) for option in range(len(features.changes))]
    predicted, slopes = fitted, None
    for chosen, change in zip(given, features.changes, strict=True):
        predicted = predicted + chosen * (effects @ change)
    if estimator.binary:
        fitted, predicted = special.expit(fitted), special.expit(predicted)
        slopes = fitted * (1 - fitted), predicted * (1 - predicted)
    randomised = stage.randomised.take(trials.place)[:, None]
    fit = StageFit(
        features, regression.inverse, weights, given, randomised, response - fitted, slopes
    )
    value = predicted if randomised.all() else np.where(randomised, predicted, response)

    name = f"The working model of stage {stage.index + 1}"
    failures = _check_rank(name, features, regression.aliased, weights > 0)
    if regression.diverging is not None and regression.diverging.any():
        cell = np.where(stage.randomised, stage.fork * len(given) + stage.option + 1, 0)
        group = np.where(weights > 0, cell.take(trials.place), -1)
        failures |= _check_separation(name, regression.diverging, response[:, 0], group)
    return fit, value, failures


def _correct(
    fits: Sequence[StageFit],
    base_weight: Array,
    prediction: Array,
    weights: Sequence[Array],
    means: Array,
) -> Correction:
    """Allow for the fitting of the working models, which the sandwich takes as known.

    The estimate is a weighted sum of each stage's responses, with a weight that includes the
    person's effect on the coefficients. That weight multiplies the leverage-adjusted residual.
    """
    loading, highest = base_weight, np.zeros(())
    terms = base_weight * (prediction - means[..., None])
    for fit, weight in zip(fits, weights, strict=True):
        leverage = fit.leverage()
        effective = fit.hat_weights(loading * fit.randomised - weight)
        effective += weight
        terms += effective * inflate(fit.residuals, leverage, fit.weights > 0)
        effective += loading * ~fit.randomised
        loading, highest = effective, np.maximum(highest, leverage.max(axis=1, keepdims=True))
    return Correction(terms, loading, highest)


def _check_rank(name: str, features: Features, aliased: Array, people: Array) -> dict[str, Array]:
    dropped = zip(features.labels, np.any(aliased, axis=0), strict=True)
    if labels := dict.fromkeys(label for label, gone in dropped if gone and label):
        notify(f"{name} leaves out terms in {listing(labels)}: constant, or spanned by the rest.")
    count = people.sum(axis=1)
    reason = f"{name} has as many coefficients as people. Use fewer covariates, or IPW."
    return {reason: (count > 0) & ((~aliased).sum(axis=1) >= count)}


def _check_separation(
    name: str, diverging: Array, response: Array, cell: Array
) -> dict[str, Array]:
    """A path with one outcome is natural. Covariates that separate the rest leave no variance."""
    notify(
        f"{name} shows separation: for some people it predicts the outcome with certainty, "
        "as when all on a path succeed. They add no variance, so the errors may be too small."
    )
    mixed = (cell >= 0) & anyone(response > 1e-6, cell) & anyone(response < 1 - 1e-6, cell)
    most = (diverging.any(axis=1) & mixed).sum(axis=1) > mixed.sum(axis=1) / 2
    reason = f"{name} shows separation: its covariates predict most outcomes perfectly."
    return {f"{reason} Use fewer covariates, or IPW.": most}
