"""Augmented IPW, whose working models are fitted from the last stage back to the first.

With V after the last stage the outcome, stage t regresses the next V on its features. Its own V
is the prediction under the target's treatment for those randomised there, and the next V for the
rest. A person contributes V_1 + Σ_t w_t·(V_{t+1} − V_t), which for two stages is the paper's
w2·(Y − Q2) + w1·(Q2 − Q1) + Q1.

A wave of dropout is one more such step. Its V is a prediction for those who left, and the next V
for the rest. Their residuals have the weight w·(1/π − 1), where π is their chance of staying, and
all their later weights are divided by π.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from estimators.fitting.covariates import main_effects
from estimators.fitting.dropout import Wave, gap_marker
from estimators.fitting.estimator import Estimator
from estimators.fitting.model_checks import fit_checked
from estimators.fitting.regression import combine, regress
from estimators.fitting.variance import Correction, Equation, inflate
from estimators.fitting.weights import ChanceModel, DropoutModel, Weights
from estimators.fitting.working_model import (
    Features,
    formula_columns,
    other_options,
    stage_features,
)
from smartsim.checks import Array
from smartsim.errors import Caution, notify
from smartsim.tree.targets import Stage, Targets, design_stages
from smartsim.tree.trials import Trials

_PEOPLE_AT_ONCE = 2**13
"""This bounds the memory that leverages take."""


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
        found = np.empty((*self.inverse.shape[:2], self.weights.shape[1]))
        for start in range(0, found.shape[2], _PEOPLE_AT_ONCE):
            people = slice(start, start + _PEOPLE_AT_ONCE)
            x = self.features.observed[..., people]
            for k, one in enumerate(self.inverse.swapaxes(0, 1)):
                found[:, k, people] = np.einsum("bpn,bpn->bn", one @ x, x)
        return found * self.weights[:, None] * (self.slopes[0] if self.slopes else 1)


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
            fit, value = _fit_wave(trials, estimator, step.wave, value, counted * valued)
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
    follows = np.ones((1, len(trials.design.places)), bool)
    for step, fit in zip(steps, fits, strict=True):
        if isinstance(step, DropoutModel):
            stayed, product = product * ~fit.predicted, product * step.weight[:, None]
            on_target = trials.at(follows)
            by_step.append(on_target * (product - stayed))
            own.append((on_target * product, [step.chances]))
        else:
            index, follows = targets.stages[step].index, targets.follows[step]
            product = product * weights.treatment[index][:, None]
            by_step.append(trials.at(follows & targets.stages[step].randomised) * product)
            own.append((by_step[-1], [m for m in weights.models if m.stage == index]))

    correct = partial(_correct, fits, base_weight, value, by_step)
    weighted = _weighted(fits, by_step, own) if weights.models else {}
    if weights.dropout:
        # If the dropout model is wrong, the fitting of the others matters even in a large trial.
        lost = ~np.all(trials.complete, axis=1)[:, None, None]
        effective = [weight for weight, _ in _effective_weights(fits, base_weight, by_step)]
        by_step = [np.where(lost, *pair) for pair in zip(effective, by_step, strict=True)]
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
    trials: Trials, estimator: Estimator, wave: Wave, response: Array, counted: Array
) -> tuple[StepFit, Array]:
    """Return a wave's fit and its V.

    The model has a level for each history, and slopes for the covariates and for the working
    models' functions of them. With slopes by history it spans those models.
    """
    logistic = trials.design.kind.family.binary
    _, columns = main_effects(trials, wave.covariates, wave.history, optional=True)
    if estimator.working_models:
        stages = [
            (stage.index, formula, estimator.known_by(stage.index))
            for stage in design_stages(trials.design)
            if stage.index <= wave.point.known_by
            and (formula := estimator.working_models[stage.index])
        ]
        columns += formula_columns(trials, stages, wave.history, {*wave.covariates, *wave.older})
    needed = len(columns)
    markers = [name for name in map(gap_marker, wave.older) if name in trials.covariates]
    columns += main_effects(trials, [*wave.older, *markers], wave.history)[1]
    weights = counted * (wave.at_risk & ~wave.left)
    events = wave.sums(weights > 0)
    if logistic:
        successes = wave.sums(response.mean(axis=1) * (weights > 0))
        events = np.minimum(successes, events - successes)
    slopes = wave.slopes(columns, events)
    if wave.short_of(slopes, needed):
        notify(
            Caution(
                "Too few people or events remain to predict some dropouts' outcomes from all the "
                "covariates, so AIPW rests on the dropout model there. Use fewer covariates."
            )
        )
    levels, pooled = wave.features(columns, slopes)
    x = np.stack([*levels, *pooled], axis=1, dtype=float)
    regression = regress(x, response, weights, logistic=logistic)
    fitted, gains = regression.coefficients @ x, None
    if logistic:
        fitted = special.expit(fitted)
        gains = (fitted * (1 - fitted),) * 2
    left = (wave.left & wave.at_risk)[:, None]
    features = Features([""] * x.shape[1], x, np.arange(0), [], weights > 0)
    residuals = (response - fitted) * features.fitted_on[:, None]
    fit = StepFit(features, regression.inverse, weights, [], left, residuals, gains)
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
    logistic = trials.design.kind.family.binary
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
    fits: Sequence[StepFit],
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
    each = _effective_weights(fits, base_weight, weights)
    for fit, (effective, passed_on) in zip(fits, each, strict=True):
        leverage = fit.leverage()
        terms += effective * inflate(fit.residuals, leverage, fit.weights > 0)
        loading, highest = passed_on, np.maximum(highest, leverage.max(axis=1, keepdims=True))
    return Correction(terms, loading, highest)


def _effective_weights(
    fits: Sequence[StepFit], loading: Array, weights: Sequence[Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield the weight of each step's residual in the estimate, and that of its response."""
    for fit, weight in zip(fits, weights, strict=True):
        effective = fit.hat_weights(loading * fit.predicted - weight)
        effective += weight
        loading = effective + loading * ~fit.predicted
        yield effective, loading
