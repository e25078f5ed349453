"""IPW and AIPW as estimating equations, solved for a batch of trials at once.

Both solve Σ_k D_k Σ_i (u_ik − v_ik·m_k) = 0, where m = D′β is the marginal structural model.
For IPW u = w·Y and v = w. For AIPW u is the augmented outcome and v = 1. With an exposure E, v is
to E as u is to Y, so m is a rate: for IPW, this is the weighted Poisson equation with an offset.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.fitting import aipw, ipw
from estimators.fitting.estimator import Estimator
from estimators.fitting.msm import msm_matrix, solve_msm
from estimators.fitting.path_records import PathRecords
from estimators.fitting.variance import Equation, covariance
from estimators.fitting.weights import STAYING, Weights, fit_weights
from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.mcb.shape import Shape
from smartsim.tree.design import Design
from smartsim.tree.scales import LINKS
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Memo, Trials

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
        (B, K, n): each person's share of the error, so that ``vcov`` is its cross-product,
        plus that of ``assumed``.
    n
        (B,): the number of people analysed.
    failures
        For each trial, why it could not be analysed, or "".
    by_path
        What the corrected variance needs for its degrees of freedom and skewness, if it is used.
    assumed
        (B, K, places), with the corrected variance: the share of the error that is assumed of
        records that are fitted exactly. See :func:`estimators.fitting.variance.inflate`.
    """

    theta: Array
    vcov: Array
    influence: Array
    n: Array
    failures: Sequence[str]
    by_path: PathRecords | None = None
    assumed: Array | None = None

    @property
    def errors(self) -> Array:
        """The influences and then anything assumed, whose cross-product is ``vcov``."""
        if self.assumed is None:
            return self.influence
        return np.concatenate([self.influence, self.assumed], axis=2)

    @classmethod
    def from_summaries(cls, theta: Array, vcov: Array, n: int) -> "Fit":
        """Wrap estimates (B, K) made elsewhere, whose limits then use normal quantiles."""
        return cls(
            theta, vcov, np.empty((*theta.shape, 0)), np.full(len(theta), n), [""] * len(theta)
        )

    def failing(self, trials: Array, reason: str) -> "Fit":
        """Return the fit with the marked trials (B,) failed, unless they had failed already."""
        if not trials.any():
            return self
        kept = ~trials[:, None, None]
        return replace(
            self,
            theta=np.where(kept[:, 0], self.theta, np.nan),
            vcov=self.vcov * kept,
            influence=self.influence * kept,
            assumed=None if self.assumed is None else self.assumed * kept,
            failures=[
                old or reason * bool(x) for old, x in zip(self.failures, trials, strict=True)
            ],
        )

    def shape(self, contrasts: Array) -> Shape:
        """Say how far contrasts (C, K) or (B, C, K) are from normal. The sandwich's are not."""
        if self.by_path is None or self.assumed is None:
            return Shape.symmetric(np.full((len(self.theta), contrasts.shape[-2]), np.inf))
        return self.by_path.shape(self.influence, self.assumed, contrasts)


def solve(
    trials: Trials,
    estimator: Estimator,
    targets: Targets,
    pseudo_outcome: Callable[[Array], Array] | None = None,
    *,
    may_be_constant: bool = False,
    memo: Memo | None = None,
) -> Fit:
    """Solve the estimating equations of every trial in a batch, and return the influences.

    The rows must be independent records, and the estimator's scale settled. A record's influence
    is A⁻¹ times its term of the equation, where A is the equation's derivative, so the influences'
    cross-product is the sandwich variance. With ``pseudo_outcome``, the values are what that
    makes of the weights, both (B, K, n). One visit of several ``may_be_constant``, and shares a
    ``memo`` with the others.
    """
    model = (
        msm_matrix(trials.design, estimator.msm) if targets.regimes else np.eye(len(targets.needs))
    )
    weights = fit_weights(trials, estimator, memo)
    complete = trials.complete
    outcome = np.where(complete, trials.outcome, 0)

    def equation_for(values: Array) -> Equation:
        if estimator.method == "aipw":
            if pseudo_outcome:
                values = pseudo_outcome(weights.cumulative(targets, trials))
            return aipw.equation(trials, estimator, targets, values, weights)
        return ipw.equation(trials, targets, values, weights, pseudo_outcome)

    equation = equation_for(outcome[:, None])
    counts = trials.counts(None if complete.all() else complete)
    estimable = ~((counts @ targets.groups.T == 0) @ targets.needs.T)
    estimable &= ~(weights.abandoned @ (targets.follows[-1] & targets.population).T)
    total = equation.weight.sum(axis=2) * estimable
    if trials.exposure is None:
        theta, means, bread = solve_msm(model, equation.sums(), total, estimator.scale)
        centre, compared = means, outcome
    else:  # The equation is linear in the values, so this solves it for Y − m·E.
        exposure = np.where(complete, trials.exposure, 0)[:, None]
        exposed = equation_for(exposure).sums() * estimable
        theta, means, bread = solve_msm(model, equation.sums(), exposed, estimator.scale)
        equation = equation_for(outcome[:, None] - means[..., None] * exposure)
        centre = np.zeros(means.shape)
        compared = trials.outcome / np.where(complete, trials.exposure, 1)
    failures = {} if may_be_constant else _constant(compared, complete)
    failures |= {**weights.failures(), **equation.failures}
    reasons = [""] * len(theta)
    for reason, failed in reversed(failures.items()):
        for b in np.flatnonzero(failed):
            reasons[b], theta[b] = reason, np.nan
    bread[np.isnan(theta)] = 0

    n = np.where(estimator.dropout == "complete-cases", counts.sum(axis=1), complete.shape[1])
    by_path = assumed = None
    if estimator.variance == "corrected":
        correction = equation.correct(centre)
        terms, residual_df = correction.terms, (1 - correction.leverage) * complete[:, None]
        curvature = LINKS[estimator.scale].curvature(means) if estimator.scale in LINKS else None
        loadings, assumed = bread @ correction.loadings, bread @ correction.assumed
        by_path = PathRecords(trials, loadings, residual_df, curvature, estimator.ignore_skewness)
    else:
        terms = equation.terms(centre)
    if weights.models:
        terms = terms - _weight_estimation(weights, targets, equation, centre)
        if assumed is not None:
            slopes = sum(model.slopes for model in weights.models)
            spent = np.sqrt(n / (n - slopes).clip(1))[:, None, None]
            terms *= spent
            assumed *= spent
    influence = bread @ terms
    vcov = _without_rounding(
        covariance(influence, assumed),
        bread,
        total,
        equation.response.mean(axis=1) if pseudo_outcome else outcome,
        complete,
    )
    return Fit(theta, vcov, influence, n, reasons, by_path, assumed)


def weighted_sum(coefficients: Sequence[float], fits: Sequence[Fit], n: Array) -> Fit:
    """Add fits of the same records. Their influences add as their estimates do."""

    def added(arrays: Iterable[Array]) -> Array:
        return np.sum([c * x for c, x in zip(coefficients, arrays, strict=True)], axis=0)

    theta = added(one.theta for one in fits)
    known = ~np.isnan(theta)[..., None]
    influence = added(one.influence for one in fits) * known
    # What is assumed has no sign, and so must not cancel in a difference.
    each = zip(np.abs(coefficients), fits, strict=True)
    parts = [size * one.assumed for size, one in each if one.assumed is not None]
    assumed = np.sum(parts, axis=0) * known if parts else None
    failures = [
        next(filter(None, each), "") for each in zip(*(x.failures for x in fits), strict=True)
    ]
    # The last fit has the most stages, and so the fewest people on each path.
    vcov = covariance(influence, assumed)
    return Fit(theta, vcov, influence, n, failures, fits[-1].by_path, assumed)


def check_fits(estimator: Estimator, design: Design, n: int) -> None:
    """Refuse settings that do not suit the design, or a problem too large to hold."""
    stages, models = len(design.treatments), estimator.working_models
    if (lists := max(len(estimator.covariates), len(estimator.dropout_covariates or ()))) > stages:
        raise InputError(
            f"There are {lists} lists of covariates, but {stages} stages. "
            "Give one comma-separated list for each stage.",
            option="covariates",
        )
    if models and len(models) != stages:
        raise InputError(
            f"There are {len(models)} working models, but {stages} stages. "
            f"Give {keyword('working_models')} for each stage.",
            option="working_models",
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


def _constant(outcome: Array, complete: Array) -> dict[str, Array]:
    first = np.take_along_axis(outcome, complete.argmax(axis=1)[:, None], axis=1)
    constant = ~((outcome != first) & complete).any(axis=1)
    return {
        "The outcome is constant, so the regimes cannot be compared. Check its column.": constant
    }


def _weight_estimation(
    weights: Weights, targets: Targets, equation: Equation, means: Array
) -> Array:
    """Stack the probabilities' equations: project the terms that they weight on their scores."""
    stages = {STAYING, *(stage.index for stage in targets.stages)}
    involved = [model for model in weights.models if model.stage in stages]
    terms = dict(equation.weighted)
    if throughout := [model for model in involved if model not in terms]:
        terms |= dict.fromkeys(throughout, equation.terms(means))
    return sum((model.projection(terms[model]) for model in involved), np.zeros(()))


def _without_rounding(
    vcov: Array, bread: Array, total: Array, outcome: Array, complete: Array
) -> Array:
    """Set to exactly 0 a variance that is only rounding error, as when all outcomes are equal."""
    people = complete.sum(axis=1, keepdims=True).clip(1)
    mean = outcome.sum(axis=1, keepdims=True) / people
    centred = outcome - mean
    centred[~complete] = 0
    usual = np.vecdot(centred, centred)[:, None] / people**2 + 1e-15 * mean**2
    gain = np.vecdot(bread, total[:, None])  # The slope of the link.
    real = np.diagonal(vcov, axis1=1, axis2=2) > 1e-13 * usual * gain**2
    return vcov * (real[:, :, None] & real[:, None, :])
