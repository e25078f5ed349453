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

from estimators.covariates import anyone
from estimators.estimator import Estimator
from estimators.regression import Regression, regress
from estimators.targets import Targets, look_up
from estimators.variance import Correction, Equation, inflate
from estimators.working_model import Features, stage_features
from smartsim.checks import Array
from smartsim.errors import listing, notify
from smartsim.trials import Trials


@dataclass(frozen=True)
class StageFit:
    """One stage's working model. Arrays are (B, K or 1, n), unless said.

    Attributes
    ----------
    weights
        (B, n): each person's weight in the fit.
    given
        For each option, whether the target gives it to the person.
    response, fitted, value
        The next V, its fitted value under the observed treatment, and this stage's V.
    """

    features: Features
    regression: Regression
    weights: Array
    given: Sequence[Array]
    randomised: Array
    response: Array
    fitted: Array
    value: Array

    @property
    def logistic(self) -> bool:
        return self.regression.diverging is not None


def equation(
    trials: Trials,
    estimator: Estimator,
    targets: Targets,
    outcome: Array,
    staying: Array,
    weights: Sequence[Array],
) -> Equation:
    """Return the equation, given the weight of V_1 and then each w_t."""
    fits, failures = _fit_stages(trials, estimator, targets, outcome, staying)
    steps = [w * (fit.response - fit.value) for w, fit in zip(weights[1:], fits, strict=True)]
    return Equation(weights[0], fits[0].value, steps, failures, partial(_correct, fits, weights))


def _fit_stages(
    trials: Trials, estimator: Estimator, targets: Targets, outcome: Array, staying: Array
) -> tuple[list[StageFit], dict[str, Array]]:
    """Return each stage's fit, first stage first, and the trials (B,) that failed, by reason."""
    fits: list[StageFit] = []
    failures: dict[str, Array] = {}
    value = outcome[:, None]
    for stage, options in reversed(list(zip(targets.stages, targets.given, strict=True))):
        formula = estimator.working_models[stage.index] if estimator.working_models else None
        known = estimator.known_by(stage.index)
        features = stage_features(trials, stage, known, formula, staying > 0)
        weights = staying * features.fitted_on
        regression = regress(features.observed, value, weights, logistic=estimator.binary)
        fitted = regression.coefficients @ features.observed
        effects = regression.coefficients[..., features.varying]
        given = [look_up(options == o, trials.place) for o in range(len(features.changes))]
        predicted = fitted
        for chosen, change in zip(given, features.changes, strict=True):
            predicted = predicted + chosen * (effects @ change)
        if estimator.binary:
            fitted, predicted = special.expit(fitted), special.expit(predicted)
        randomised = stage.randomised.take(trials.place)[:, None]
        own = predicted if randomised.all() else np.where(randomised, predicted, value)
        fits.insert(
            0, StageFit(features, regression, weights, given, randomised, value, fitted, own)
        )
        cell = (stage.fork * len(given) + stage.option).take(trials.place)
        failures |= _diagnose(fits[0], f"The working model of stage {stage.index + 1}", cell)
        value = own
    return fits, failures


def _correct(fits: Sequence[StageFit], weights: Sequence[Array], means: Array) -> Correction:
    """Allow for the fitting of the working models, which the sandwich takes as known.

    The estimate is a weighted sum of each stage's responses, with a weight that includes the
    person's pull on the coefficients. That weight multiplies the leverage-adjusted residual.
    """
    loading, leverage = weights[0], np.zeros(())
    terms = loading * (fits[0].value - means[..., None])
    for fit, weight in zip(fits, weights[1:], strict=True):
        x, inverse = fit.features.observed, fit.regression.inverse
        direct = weight * fit.randomised
        pull = loading * fit.randomised - direct
        if fit.logistic:
            pull = pull * fit.value * (1 - fit.value)
        gradient = pull @ x.mT
        for chosen, change in zip(fit.given, fit.features.changes, strict=True):
            gradient[..., fit.features.varying] += (pull * chosen) @ change.mT
        through = ((gradient[:, :, None] @ inverse)[:, :, 0] @ x) * fit.weights[:, None]
        hat = np.stack([np.einsum("bpn,bpn->bn", one @ x, x) for one in inverse.swapaxes(0, 1)], 1)
        hat *= fit.weights[:, None] * (fit.fitted * (1 - fit.fitted) if fit.logistic else 1)
        direct += through
        terms += direct * inflate(fit.response - fit.fitted, hat, fit.weights > 0)
        loading = direct + loading * ~fit.randomised
        leverage = np.maximum(leverage, hat.max(axis=1, keepdims=True))
    return Correction(terms, loading, leverage)


def _diagnose(fit: StageFit, name: str, cell: Array) -> dict[str, Array]:
    """Give notice of what bends a fit, and return what breaks it."""
    aliased, people = fit.regression.aliased, fit.weights > 0
    dropped = zip(fit.features.labels, np.any(aliased, axis=0), strict=True)
    if labels := dict.fromkeys(label for label, gone in dropped if gone and label):
        notify(f"{name} leaves out {listing(labels)}: constant, or a combination of other terms.")
    failures = {
        f"{name} has as many coefficients as people. Use fewer covariates, or IPW.": (
            (~aliased).sum(axis=1) >= people.sum(axis=1)
        )
        & people.any(axis=1)
    }
    if fit.regression.diverging is not None and fit.regression.diverging.any():
        notify(
            f"{name} shows separation: for some people it predicts the outcome with certainty, "
            "as when all on a path succeed. They add no variance, so the errors may be too small."
        )
        certain = fit.regression.diverging.any(axis=1)
        mixed = people & _varies_within(fit.response[:, 0], cell, people)
        reason = f"{name} shows separation: its covariates predict most outcomes perfectly."
        failures[f"{reason} Use fewer covariates, or IPW."] = (certain & mixed).sum(axis=1) > (
            mixed.sum(axis=1) / 2
        )
    return failures


def _varies_within(response: Array, cell: Array, people: Array) -> Array:
    group = np.where(people, cell - cell.min(), -1)
    return anyone(response > 1e-6, group) & anyone(response < 1 - 1e-6, group)
