"""Augmented IPW, whose working models are fitted from the last stage back to the first.

With V after the last stage the outcome, stage t regresses the next V on its features. Its own V
is the prediction under the target's treatment for those randomised there, and the next V for the
rest. A person contributes V_1 + Σ_t w_t·(V_{t+1} − V_t), which for two stages is the paper's
w2·(Y − Q2) + w1·(Q2 − Q1) + Q1.

A wave of dropout is one more such step. Its V is a prediction for those who left, and the next V
for the rest. Their residuals have the weight w·(1/π − 1), where π is their chance of staying, and
all their later weights are divided by π.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from estimators.fitting.estimator import Estimator
from estimators.fitting.model_checks import fit_checked
from estimators.fitting.regression import combine, leverages
from estimators.fitting.variance import Correction, Equation, inflate
from estimators.fitting.wave_model import predictors
from estimators.fitting.weights import ChanceModel, DropoutModel, Weights
from estimators.fitting.working_model import (
    Features,
    other_options,
    stage_features,
)
from smartsim.checks import Array
from smartsim.tree.targets import Stage, Targets
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class StepFit:
    """The model of a stage, or of a wave of dropout. Arrays are (B, K or 1, n), unless said.

    Attributes
    ----------
    weights
        (B, n): each person's weight in the fit.
    given
        For each option that the person did not draw, whether the target gives it.
    predicted
        Those whose V is a prediction: the randomised, or those who left.
    residuals
        The next V less its fitted value. For those on target, that is V_{t+1} − V_t.
    slopes
        For a logistic model, p·(1 − p) under the observed treatment and under the target's.
    """

    features: Features
    inverse: Array
    weights: Array
    given: Sequence[Array]
    predicted: Array
    residuals: Array
    slopes: tuple[Array, Array] | None
    known_leverage: Array | None = None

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
        """Return the diagonal of the hat matrix."""
        if self.known_leverage is not None:
            return self.known_leverage
        found = leverages(self.features.observed, self.inverse)
        found *= self.weights[:, None]
        return found * self.slopes[0] if self.slopes else found


def equation(
    trials: Trials, estimator: Estimator, targets: Targets, values: Array, weights: Weights
) -> Equation:
    """Build AIPW's estimating equation, Σ_i [V_1 − m_k + Σ_t w_t·(V_{t+1} − V_t)] = 0.

    This is the estimator of Artman et al. (Appendix A), for any number of stages. The
    ``values`` (B, K or 1, n) are the last V.
    """
    steps, counted = _steps(trials, estimator, targets, weights)
    reason = (
        "On some path everyone dropped out, so nobody can stand for them in AIPW, which averages "
        "over all arms. Use IPW, which can still estimate the regimes that avoid that path."
    )
    failures = {reason: weights.abandoned @ targets.population}
    fits: list[StepFit] = []
    value, valued = values, trials.complete
    for step in reversed(steps):
        if isinstance(step, DropoutModel):
            fit, value = _fit_wave(trials, estimator, step, value, counted * valued)
            valued = valued | fit.predicted[:, 0]
        else:
            stage, options = targets.stages[step], targets.given[step]
            # A dropout who was not randomised here may lack the stage's covariates.
            used = valued & (trials.complete | trials.at(stage.randomised))
            staying = counted if used.all() else counted * used
            fit, value, broken = _fit_stage(trials, estimator, stage, options, value, staying)
            failures |= broken
        fits.insert(0, fit)

    base_weight = (counted * trials.at(targets.population))[:, None]
    by_step, product, own = [], base_weight, []
    on_target = product  # The same for those who follow each target, and 0 for the rest.
    for step, fit in zip(steps, fits, strict=True):
        if isinstance(step, DropoutModel):
            stayed = ~fit.predicted
            by_step.append(on_target * (step.weight[:, None] - stayed))
            product, on_target = product * step.weight[:, None], on_target * step.weight[:, None]
            own.append((on_target, [step.chances]))
        else:
            stage = targets.stages[step]
            product = product * weights.treatment[stage.index][:, None]
            if weights.dropout:
                on_target = trials.at(targets.follows[step]) * product
            by_step.append(trials.at(targets.follows[step] & stage.randomised) * product)
            own.append((by_step[-1], [m for m in weights.models if m.stage == stage.index]))

    effective = partial(_effective_weights, fits, base_weight, by_step)
    weighted = _weighted(fits, by_step, own) if weights.models else {}
    if weights.dropout:
        # If the dropout model is wrong, the fitting of the others matters even in a large trial.
        each, lost = list(effective()), ~np.all(trials.complete, axis=1)[:, None, None]
        by_step = [
            weight if lost.all() else np.where(lost, weight, plain)
            for (weight, _), plain in zip(each, by_step, strict=True)
        ]
        effective = partial(iter, each)
    correct = partial(_correct, trials, fits, base_weight, value, effective)
    pairs = [(weight, fit.residuals) for weight, fit in zip(by_step, fits, strict=True)]
    return Equation(base_weight, value, pairs, failures, correct, weighted)


def _steps(
    trials: Trials, estimator: Estimator, targets: Targets, weights: Weights
) -> tuple[list[int | DropoutModel], Array]:
    """Return the stages, by number, and the waves in time order, and how much each record counts.

    Some waves are weighted for but not predicted: those who lack what the working models need, and
    those who left before they could join the targets' population.
    """
    if estimator.dropout != "weight":
        return list(range(len(targets.stages))), weights.staying
    counted = np.ones(trials.place.shape) * (1 if trials.weight is None else trials.weight)
    timed: list[tuple[float, int | DropoutModel]] = [
        (stage.index, number) for number, stage in enumerate(targets.stages)
    ]
    start = -1 if targets.population.all() else targets.stages[0].index
    for model in weights.dropout:
        if model.wave.predictable and model.wave.point.after >= start:
            timed.append((model.wave.point.after + 0.5, model))
        else:
            counted *= model.weight
    return [step for _, step in sorted(timed, key=lambda pair: pair[0])], counted


def _weighted(
    fits: Sequence[StepFit],
    weights: Sequence[Array],
    own: Sequence[tuple[Array, list[ChanceModel]]],
) -> dict[ChanceModel, Array]:
    """Return the terms that each fitted chance divides: part of its own step's, and all later."""
    weighted: dict[ChanceModel, Array] = {}
    later = np.zeros(())
    for fit, weight, (part, models) in reversed(list(zip(fits, weights, own, strict=True))):
        weighted |= dict.fromkeys(models, later + part * fit.residuals)
        later = later + weight * fit.residuals
    return weighted


def _fit_wave(
    trials: Trials, estimator: Estimator, model: DropoutModel, response: Array, counted: Array
) -> tuple[StepFit, Array]:
    """Return a wave's fit and its V."""
    logistic = trials.design.kind.family.logistic
    shared = predictors(trials, estimator, model, response, counted)
    regression = shared.fit(response, logistic=logistic)
    fitted, gains = regression.coefficients @ shared.x, None
    if logistic:
        fitted = special.expit(fitted)
        gains = (fitted * (1 - fitted),) * 2
    left, stayed = (model.wave.left & model.wave.at_risk)[:, None], shared.weights > 0
    features = Features([""] * shared.x.shape[1], shared.x, np.arange(0), [], stayed)
    residuals = (response - fitted) * stayed[:, None]
    known = None if logistic else shared.linear_leverage
    fit = StepFit(features, regression.inverse, shared.weights, [], left, residuals, gains, known)
    return fit, np.where(left, fitted, response)


def _fit_stage(
    trials: Trials,
    estimator: Estimator,
    stage: Stage,
    options: Array,
    response: Array,
    staying: Array,
) -> tuple[StepFit, Array, dict[str, Array]]:
    """Return a stage's fit, its V, and the trials (B,) that it fails, by reason."""
    logistic = trials.design.kind.family.logistic
    formula = estimator.working_models[stage.index] if estimator.working_models else None
    features = stage_features(trials, stage, estimator.known_by(stage.index), formula, staying > 0)
    weights = staying if features.fitted_on.all() else staying * features.fitted_on
    # Earlier visits are in the default model unasked, so they give way where it cannot be fitted.
    optional = [] if formula else [visit.name for visit in trials.visits]
    regression, failures = fit_checked(
        stage, trials.place, features, response, weights, optional, logistic=logistic
    )
    fitted = combine(regression.coefficients, features.observed)
    effects = regression.coefficients[..., features.varying]
    given = [trials.at(options == x) for x in other_options(trials.design, stage)]
    randomised = trials.at(stage.randomised)[:, None]
    # Nothing is added for those who are not randomised, so a linear model can settle them now.
    settled = not logistic and not randomised.all()
    predicted, slopes = np.where(randomised, fitted, response) if settled else fitted, None
    for chosen, change in zip(given, features.changes, strict=True):
        added = combine(effects, change)
        added = np.multiply(added, chosen, out=added if added.shape == chosen.shape else None)
        predicted = np.add(added, predicted, out=added)
    if logistic:
        fitted, predicted = special.expit(fitted), special.expit(predicted)
        slopes = fitted * (1 - fitted), predicted * (1 - predicted)
        predicted = np.where(randomised, predicted, response)
    residuals = np.subtract(response, fitted, out=fitted)
    fit = StepFit(features, regression.inverse, weights, given, randomised, residuals, slopes)
    return fit, predicted, failures


def _correct(
    trials: Trials,
    fits: Sequence[StepFit],
    base_weight: Array,
    prediction: Array,
    effective: Callable[[], Iterator[tuple[Array, Array]]],
    means: Array,
) -> Correction:
    """Allow for the fitting of the working models, which the sandwich takes as known.

    The estimate is a weighted sum of each stage's responses, with a weight that includes the
    person's effect on the coefficients. That weight multiplies the leverage-adjusted residual.
    """
    loading, highest, assumed = base_weight, np.zeros(()), np.zeros(())
    terms = base_weight * (prediction - means[..., None])
    steps = effective()
    for fit in fits:
        weight, loading = next(steps)
        leverage = fit.leverage()
        seen, own = inflate(trials, weight, fit.residuals, leverage, fit.weights > 0)
        terms += seen
        assumed = np.copysign(np.hypot(assumed, own), assumed + own)
        highest = np.maximum(highest, leverage.max(axis=1, keepdims=True))
        del weight, seen  # The next step is the peak of a large trial's memory.
    return Correction(terms, loading, highest, assumed)


def _effective_weights(
    fits: Sequence[StepFit], loading: Array, weights: Sequence[Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield the weight of each step's residual in the estimate, and that of its response."""
    for fit, weight in zip(fits, weights, strict=True):
        predicted = fit.predicted.astype(float)
        effective = fit.hat_weights(loading * predicted - weight)
        effective += weight
        loading = effective + loading * (1 - predicted)
        yield effective, loading
        del effective
