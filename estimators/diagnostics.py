"""Checks of the models behind one trial's analysis: of dropout, and of the regimes' structure."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from estimators import inference, wording
from estimators.comparisons import GlobalTest
from estimators.fitting.dropout import MANY_DROPOUTS
from estimators.fitting.estimator import Estimator
from estimators.fitting.msm import msm_matrix
from estimators.fitting.weights import DropoutModel, fit_weights
from estimators.outcomes import fit
from smartsim.checks import Array
from smartsim.display import figure
from smartsim.errors import Caution, listing, notify
from smartsim.tree.design import describe
from smartsim.tree.trials import Trials

LARGE_WEIGHT = 20
"""The inverse of a 5% chance of staying."""

CONTRADICTED = 0.05
"""The p-value below which the data are said to contradict a structural model."""


@dataclass(frozen=True, repr=False)
class MsmTest(GlobalTest):
    """Wald's test of a marginal structural model against the saturated one."""

    title: ClassVar[str] = "Lack of fit of the structural model"
    untestable: ClassVar[str] = (
        "The structural model cannot be tested: it does not restrict the regimes that have data."
    )


def msm_test(trials: Trials, estimator: Estimator) -> MsmTest:
    """Test, in the saturated fit, the contrasts that the structural model sets to 0."""
    saturated = fit(trials, replace(estimator, msm=None))
    known = ~np.isnan(saturated.theta[0])
    if known.sum() < 2:
        return MsmTest(np.nan, 0, np.nan, np.nan)
    model, free = msm_matrix(trials.design, estimator.msm), trials.design.free_contrasts(known)
    spanned = _basis(model[:, known])
    # Contrasts that the design itself sets to 0 say nothing about the model.
    rows = _basis(free[:, known].T - spanned.T @ spanned @ free[:, known].T) @ free
    if not len(rows):
        return MsmTest(np.nan, 0, np.nan, np.nan)
    return MsmTest(*(x.item() for x in inference.joint_tests(saturated, rows[None])))


def _basis(rows: Array) -> Array:
    """Return orthonormal rows with the same span."""
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[lengths > 1e-9 * max(lengths[0], 1)]


def note_msm(trials: Trials, estimator: Estimator) -> None:
    """Say so if the data contradict the structural model."""
    if estimator.msm is not None and (p := msm_test(trials, estimator).p_value) < CONTRADICTED:
        model = f" {estimator.msm}" if isinstance(estimator.msm, str) else ""
        notify(
            Caution(
                f"The data contradict the marginal structural model{model} (test against the "
                f"saturated model: p {'= ' * (p >= 1e-4)}{wording.p_value(p)}). Its estimates may "
                "be biased, and the set of best may have lost the best regime. Leave out msm, "
                "or add the interactions that it lacks."
            )
        )


def note_dropout(trials: Trials, estimator: Estimator) -> None:
    """Say what was done about incomplete records."""
    if not (lost := int((~trials.complete).sum())):
        return
    count = f"{lost:,} of {trials.outcome.size:,} records are incomplete."
    if estimator.dropout == "complete-cases":
        notify(
            Caution(
                f"{count} They are left out, which is unbiased only if dropout is unrelated to the "
                "path and the outcome."
            )
        )
        return
    weights = fit_weights(replace(trials, weight=None), estimator)
    staying = weights.staying[trials.complete]
    needs = (
        "AIPW also predicts their outcomes from their earlier data, so it needs either the dropout "
        "model or the outcome models to be right."
        if estimator.method == "aipw"
        else "IPW needs the dropout model to be right."
    )
    notify(
        f"{count} Those who stayed are weighted to stand for them, which assumes dropout at random "
        f"given the path so far and the covariates. {needs} The largest weight for dropout is "
        f"{figure(staying.max())}, and the effective n is "
        f"{staying.sum() ** 2 / (staying @ staying):,.0f} of the {len(staying):,} who stayed."
    )
    if weights.dropout:
        each = " ".join(_in_words(model, estimator) for model in weights.dropout)
        notify(f"The dropout model is logistic, with a level for each path so far. {each}")
    if staying.max() > LARGE_WEIGHT:
        notify(
            Caution(
                f"One record stands for {staying.max():,.0f}, because nearly all like it dropped "
                "out. The estimates rest on few people, and their errors may be too small."
            )
        )
    if any(m.wave.sums(m.wave.left)[m.pools < 0].sum() >= MANY_DROPOUTS for m in weights.dropout):
        notify(
            Caution(
                "The dropout model has too many covariates for the dropouts in some arm, so it "
                "uses none there. List fewer covariates."
            )
        )


def _in_words(model: DropoutModel, estimator: Estimator) -> str:
    """Say which slopes a wave's model has, and who shares them."""
    wave, point = model.wave, model.wave.point
    who = f"For the {wave.left.sum():,} who first lack {point.lacks}"
    if not wave.predictable and estimator.method == "aipw":
        who += " and a covariate of a working model, and whom AIPW therefore cannot predict"
    present = np.unique(wave.history[wave.at_risk])
    labels = [
        label if wave.sums(x != 0)[0, present].all() else f"{label} (where everyone has it)"
        for label, x in model.columns.items()
        if x.any()
    ]
    if not labels:
        return f"{who}, it has no covariates."
    pools = model.pools[0, present]
    parts: dict[str, list[str]] = defaultdict(list)
    for pool in np.unique(pools):
        histories = present[pools == pool]
        paths = [f"({describe(point.histories[h]) or 'everyone'})" for h in histories]
        arm = point.arms[histories[0]]
        if pool < 0:
            parts["left out, as too few left or stayed, in"] += paths
        elif len(paths) == 1:
            parts["fitted separately in"] += paths
        elif arm and len(paths) == sum(point.arms[h] == arm for h in present):
            parts["fitted separately in"].append(f"the arm {describe(arm)}")
        else:
            parts[f"shared by {' and '.join(paths)}"] = []
    how = "; ".join(f"{words} {listing(where, 12)}".strip() for words, where in parts.items())
    return f"{who}, its slopes for {listing(labels, 12)} are {how}."
