"""Rubin's rules, which pool the fits of a trial's imputed copies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import inference
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.inference import Contrasts
from estimators.outcomes import fit
from smartsim.checks import Array
from smartsim.mcb.shape import Shape, ratio
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials

Copies = Sequence[Trials]
"""The imputed copies of a trial, or of a batch. A trial that was not imputed is its only copy."""


@dataclass(frozen=True)
class PooledFit(Fit):
    """The fit of several ``copies``. Each contrast has its own degrees of freedom."""

    copies: Sequence[Fit] = ()

    def shape(self, contrasts: Array) -> Shape:
        found = pooled_contrasts([inference.contrasts(one, contrasts) for one in self.copies])
        return Shape(found.df, found.unseen_variance, found.slope_above, found.slope_below)


def fit_copies(copies: Copies, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Fit each copy, and pool the fits."""
    return pool([fit(trials, estimator, targets) for trials in copies])


def pool(fits: Sequence[Fit]) -> Fit:
    """Pool m fits by Rubin's rules: the mean estimate, with the covariance T = W + (1 + 1/m)·B.

    W is the mean of their covariances, and B the sample covariance of their estimates. A target
    that some copy cannot estimate is not estimable. The influences are those of all the copies and
    then the copies' deviations, scaled so that T is still their cross-product.
    """
    if (m := len(fits)) == 1:
        return fits[0]
    estimates = np.stack([one.theta for one in fits], axis=2)
    theta = estimates.mean(axis=2)
    within = [one.errors / np.sqrt(m) for one in fits]
    between = (estimates - theta[..., None]) * np.sqrt((1 + 1 / m) / (m - 1))
    influence = np.concatenate([*within, between], axis=2)
    influence[np.isnan(theta)] = 0
    failures = [
        next((f"In imputed copy {k}: {why}" for k, why in enumerate(each, 1) if why), "")
        for each in zip(*(one.failures for one in fits), strict=True)
    ]
    return PooledFit(theta, influence @ influence.mT, influence, fits[0].n, failures, copies=fits)


def pooled_contrasts(each: Sequence[Contrasts]) -> Contrasts:
    """Pool contrasts one by one, with Barnard and Rubin's degrees of freedom, as mice::pool does.

    With λ = (1 + 1/m)·B / T, the share of the variance that is due to the missing data::

        1/df = λ² / (m − 1) + (ν + 3) / ((ν + 1)·ν·(1 − λ))

    The complete data's ν is the mean of the copies' own, and is infinite under the sandwich. We
    also average their allowances for skewness, which is our own extension.
    """
    if (m := len(each)) == 1:
        return each[0]

    def mean(arrays: Sequence[Array]) -> Array:
        return np.mean(arrays, axis=0)

    estimates = [one.estimate for one in each]
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = mean([one.se**2 for one in each]) + between
    missing_share = np.nan_to_num(ratio(between, total))
    inverse = 1 / mean([one.df for one in each])
    inverse_observed = ratio(inverse * (1 + 3 * inverse) / (1 + inverse), 1 - missing_share)
    with np.errstate(divide="ignore"):
        df = 1 / (missing_share**2 / (m - 1) + inverse_observed)
    return Contrasts(
        mean(estimates),
        np.sqrt(total),
        df,
        mean([one.unseen_variance for one in each]),
        mean([one.slope_above for one in each]),
        mean([one.slope_below for one in each]),
    )
