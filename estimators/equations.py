"""IPW and AIPW as estimating equations, solved for a batch of trials at once.

Both solve Σ_k D_k Σ_i (u_ik − v_ik·m_k) = 0, where m = D′β is the marginal structural model.
For IPW u = w·Y and v = w. For AIPW u is the augmented outcome and v = 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators import aipw
from estimators.estimator import Estimator
from estimators.leverage import Correction, Thinness, inflate
from estimators.msm import msm_matrix
from estimators.regression import regress
from estimators.targets import Targets, look_up, regime_targets
from estimators.weights import STAYING, Weights, fit_weights
from smartsim.checks import Array
from smartsim.design import Design
from smartsim.errors import InputError
from smartsim.trials import Trials

MAX_CELLS = 50_000_000
"""The limit on people times regimes, which keeps an analysis within a few gigabytes."""


@dataclass(frozen=True)
class Fit:
    """Estimates for B trials.

    Attributes
    ----------
    theta
        (B, K). NaN for a target that is not estimable, and throughout a trial that failed.
    vcov
        (B, K, K): the covariance of the estimates, which is Σ / n. It is 0 where theta is NaN.
    influence
        (B, K, n): each person's share of the error, so that ``vcov`` is its cross-product.
    n
        (B,): the number of people analysed.
    failures
        For each trial, why it could not be analysed, or "".
    """

    theta: Array
    vcov: Array
    influence: Array
    n: Array
    failures: Sequence[str]
    thinness: Thinness | None = None

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        """Return (B, C) for the contrasts (C, K). They are infinite for the sandwich."""
        if self.thinness is None:
            return np.full((len(self.theta), len(contrasts)), np.inf)
        return self.thinness.degrees_of_freedom(self.influence, contrasts)


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the regime means, or other targets, in every trial of a batch."""
    check_fits(estimator, trials.design, trials.place.shape[1])
    estimator = estimator.suited_to(trials.outcome)
    model = np.eye(len(targets.needs)) if targets else msm_matrix(trials.design, estimator.msm)
    targets = targets or regime_targets(trials.design)
    weights = fit_weights(trials, estimator)
    complete = weights.staying > 0
    outcome = np.where(complete, trials.outcome, 0)
    failures = _outcome_failures(outcome, complete) | _weight_failures(weights)

    base = (weights.staying * targets.population.take(trials.place))[:, None]
    stage_weights, cumulative = [], base
    for stage, follows in zip(targets.stages, targets.follows, strict=True):
        cumulative = cumulative * weights.treatment[stage.index][:, None]
        stage_weights.append(cumulative * look_up(follows, trials.place))

    # Both are Σ mass·(lead − m) + Σ_t steps_t, in which IPW has no steps.
    fits: list[aipw.StageFit] = []
    mass, lead = stage_weights[-1], outcome[:, None]
    if estimator.method == "aipw":
        fits, broken = aipw.fit_stages(trials, estimator, targets, outcome, weights.staying)
        mass, lead, failures = base, fits[0].value, broken | failures
    steps = [w * (f.response - f.value) for w, f in zip(stage_weights, fits, strict=False)]

    counts = _complete_counts(trials, complete)
    estimable = ~((counts @ targets.groups.T == 0) @ targets.needs.T)
    total = mass.sum(axis=2) * estimable
    sums = np.vecdot(mass, lead) + sum(step.sum(axis=2) for step in steps)
    theta, means, solve = _solve(model, sums, total, estimable, estimator.scale == "log-odds")

    leading = mass * (lead - means[..., None])
    terms = leading + sum(steps) if steps else leading
    shift = _weight_estimation(weights, targets, terms, steps)
    correction = None
    if estimator.variance == "corrected":
        if fits:
            correction = aipw.correct(fits, stage_weights, base)
            terms = leading + correction.terms
        else:
            correction = _correct_ipw(trials, outcome, complete, counts, mass, means, weights)
            terms = correction.terms
    n = (
        complete.sum(axis=1)
        if estimator.dropout == "complete-cases"
        else np.full(len(theta), outcome.shape[1])
    )
    if shift is not None:
        terms = terms - shift
    if correction and (slopes := sum(model.slopes for model in weights.models)):
        terms = terms * np.sqrt(n / (n - slopes).clip(1))[:, None, None]

    reasons = np.select(list(failures.values())[::-1], list(failures)[::-1], "")
    theta[reasons != ""] = np.nan
    solve[np.isnan(theta)] = 0
    influence = solve @ terms
    vcov = _without_rounding(influence @ influence.mT, solve, total, outcome, complete)
    thinness = None
    if correction:
        spare = (1 - correction.leverage) * complete[:, None]
        thinness = Thinness(trials.place, solve @ correction.loadings, spare)
    return Fit(theta, vcov, influence, n, reasons.tolist(), thinness)


def check_fits(estimator: Estimator, design: Design, n: int) -> None:
    """Refuse settings that do not suit the design, or a problem too large to hold."""
    stages, models = len(design.treatments), estimator.working_models
    if len(estimator.covariates) > stages:
        raise InputError(
            f"There are {len(estimator.covariates)} lists of covariates, but {stages} stages. "
            "Give one comma-separated list for each stage."
        )
    if models and len(models) != stages:
        raise InputError(
            f"There are {len(models)} working models, but {stages} stages. Give one each."
        )
    taken = {name.casefold() for name in design.variables}
    if clash := [name for name in estimator.covariate_names if name.casefold() in taken]:
        raise InputError(
            f"{clash[0]} is in the design, so the models have it. Drop it as a covariate."
        )
    if n * max(len(design.regimes), len(design.paths)) > MAX_CELLS:
        raise InputError(
            f"{n:,} people times {len(design.regimes)} regimes (or {len(design.paths)} paths) is "
            f"over the limit of {MAX_CELLS:,}. Use fewer people, or a smaller design."
        )


def _outcome_failures(outcome: Array, complete: Array) -> dict[str, Array]:
    first = np.take_along_axis(outcome, complete.argmax(axis=1)[:, None], axis=1)
    constant = ~((outcome != first) & complete).any(axis=1)
    return {
        "The outcome is constant, so the regimes cannot be compared. Check its column.": constant
    }


def _weight_failures(weights: Weights) -> dict[str, Array]:
    failures: dict[str, Array] = {}
    for model in weights.models:
        what = (
            "who dropped out" if model.stage == STAYING else f"stage {model.stage + 1}'s treatment"
        )
        reason = f"Separation: the covariates predict {what} perfectly. Use fewer covariates."
        failures[reason] = failures.get(reason, False) | model.separated
    return failures


def _complete_counts(trials: Trials, complete: Array, of: Array | None = None) -> Array:
    """Count the complete records at each place (B, places), or sum ``of`` over them."""
    batch, places = len(complete), len(trials.design.places)
    flat = (trials.place + places * np.arange(batch)[:, None]).ravel()
    amounts = complete if of is None else of * complete
    return np.bincount(flat, amounts.ravel(), batch * places).reshape(batch, places)


def _solve(
    model: Array, sums: Array, total: Array, estimable: Array, logit: bool
) -> tuple[Array, Array, Array]:
    """Fit the marginal structural model to each target's equation.

    Return the estimates, the same as means, and the map (B, K, K) from equations to estimates.
    """
    raw = np.divide(sums, total, out=np.zeros(sums.shape), where=estimable)
    features = np.broadcast_to(model, (len(sums), *model.shape))
    regression = regress(features, raw[:, None], total, logistic=logit)
    theta = regression.coefficients[:, 0] @ model
    means = special.expit(theta) if logit else theta
    if regression.diverging is not None:
        estimable = estimable & ~regression.diverging[:, 0]
    solve = model.T @ regression.inverse[:, 0] @ model * (total > 0)[:, None]
    return np.where(estimable, theta, np.nan), means, solve


def _weight_estimation(
    weights: Weights, targets: Targets, terms: Array, steps: Sequence[Array]
) -> Array | None:
    """Stack the probabilities' equations: project out their scores from the terms they weight."""
    weighted = {STAYING: terms}
    for t, stage in enumerate(targets.stages if weights.models else ()):
        weighted[stage.index] = np.sum(steps[t:], axis=0) if steps else terms
    shift = None
    for model in weights.models:
        if model.stage in weighted:
            projection = model.projection(weighted[model.stage])
            shift = projection if shift is None else shift + projection
    return shift


def _correct_ipw(
    trials: Trials,
    outcome: Array,
    complete: Array,
    counts: Array,
    weight: Array,
    means: Array,
    weights: Weights,
) -> Correction:
    """Known weights fit one mean for a regime. Estimated ones in effect fit one for each path."""
    residuals = outcome[:, None] - means[..., None]
    if not weights.models:
        leverage = weight / weight.sum(axis=2, keepdims=True).clip(1e-300)
        # The mean is a ratio with random weights, so this is the whole delete-one jackknife.
        terms = weight * inflate(residuals, 1 - (1 - leverage) ** 2, complete)
        return Correction(terms, weight, leverage.max(axis=1, keepdims=True))
    size = np.take_along_axis(counts, trials.place, axis=1).clip(1)
    path_sum = np.take_along_axis(_complete_counts(trials, complete, outcome), trials.place, axis=1)
    within, leverage = (outcome - path_sum / size)[:, None], (complete / size)[:, None]
    terms = weight * (residuals - within + inflate(within, leverage, complete))
    return Correction(terms, weight, leverage)


def _without_rounding(
    vcov: Array, solve: Array, total: Array, outcome: Array, complete: Array
) -> Array:
    """Set to exactly 0 a variance that is only rounding error, as when all outcomes are equal."""
    people = complete.sum(axis=1, keepdims=True).clip(1)
    centred = (outcome - outcome.sum(axis=1, keepdims=True) / people) * complete
    usual = np.vecdot(centred, centred)[:, None] / people**2
    gain = np.vecdot(solve, total[:, None])  # 1 for means, and 1 / (p·(1 − p)) for log odds.
    real = np.diagonal(vcov, axis1=1, axis2=2) > 1e-13 * usual * gain**2
    return vcov * (real[:, :, None] & real[:, None, :])
