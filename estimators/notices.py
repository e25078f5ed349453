"""What a reader of one trial's analysis should be told."""

import numpy as np

from estimators import wording
from estimators.comparisons import MsmTest
from estimators.dropout_checks import note_dropout
from estimators.fitting import working_model
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import note_filled
from estimators.outcomes import analysis_of, clusters
from estimators.pooling import Copies
from estimators.reading.allocation import check_allocation
from smartsim.checks import Array
from smartsim.errors import Caution, keyword, listing, notify
from smartsim.mcb.covariance import pair_sd
from smartsim.tree.scales import LINKS, value_name, value_range
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials

CONTRADICTED = 0.05
"""The p-value below which the data are said to contradict a structural model."""


def note_all(copies: Copies, estimator: Estimator, one: Fit, lack_of_fit: MsmTest | None) -> None:
    """Give every notice that a single trial calls for. Its first copy stands for any others."""
    trials = copies[0]
    records = [clusters.records(x, estimator) for x in copies]
    clusters.note_members(trials, estimator)
    note_filled(trials, estimator)
    check_allocation(records[0], stated=estimator.probabilities == "design")
    note_dropout(trials, estimator)
    note_msm(lack_of_fit, estimator)
    _note_unused_covariates(trials, estimator)
    _note_gaps(records, estimator, one)
    analysis_of(trials).note_fragile(trials, estimator)
    _note_impossible(trials, estimator, one)


def _note_impossible(trials: Trials, estimator: Estimator, one: Fit) -> None:
    low, high = value_range(trials.design.kind, estimator.scale)
    slack = 1e-6 * min(high - low, np.nanmax(np.abs(one.theta), initial=0))
    if (odd := (one.theta[0] < low - slack) | (one.theta[0] > high + slack)).any():
        what, remedy = "risk", f"{keyword('scale', 'log-odds')}, or a simpler analysis"
        if (low, estimator.scale) != (0, "risk"):
            what, remedy = "value", "a simpler analysis"
        notify(
            Caution(
                f"{_regimes(odd)} estimated at a {what} outside {low:g} to {high:g}, which an "
                f"additive model or AIPW in a small trial can give. Use {remedy}."
            )
        )


def note_msm(lack_of_fit: MsmTest | None, estimator: Estimator) -> None:
    """Say so if the data contradict the structural model."""
    if lack_of_fit and (p := lack_of_fit.p_value) < CONTRADICTED:
        model = f" {estimator.msm}" if isinstance(estimator.msm, str) else ""
        notify(
            Caution(
                f"The data contradict the marginal structural model{model} (test against the "
                f"saturated model: {wording.p_is(p)}), so the estimates and the set of best may "
                f"be wrong. Leave out {keyword('msm')}, or add the interactions that it lacks."
            )
        )


def _note_unused_covariates(trials: Trials, estimator: Estimator) -> None:
    weighted = "weight" in (estimator.dropout, estimator.censoring)
    if not any(estimator.covariates) or weighted or estimator.probabilities == "modelled":
        return
    if estimator.method == "ipw":
        notify("IPW with these probabilities does not use the covariates. AIPW would.")
    elif estimator.working_models and (idle := working_model.unused(trials, estimator)):
        notify(
            f"The estimates are not adjusted for {listing(idle)}, which no working model uses. "
            "Add each to a formula, or take it off the list of covariates."
        )


def _note_gaps(records: Copies, estimator: Estimator, one: Fit) -> None:
    """Say which regimes have no estimate, or no variance."""
    design = records[0].design
    needs = regime_targets(design).needs
    fewest = np.min([x.counts(x.complete)[0] for x in records], axis=0)
    empty = fewest[: len(design.paths)] == 0
    cut_off, lost = np.any(needs[:, empty], axis=1), np.isnan(one.theta[0])
    if cut_off.any():
        needed = np.flatnonzero(empty & needs.any(axis=0))
        paths = [f"({design.in_words(design.places[p])})" for p in needed]
        notify(
            Caution(
                f"{_regimes(cut_off)} not estimable, because nobody completed these paths: "
                f"{listing(paths, most=4)}. The comparisons are among the other regimes."
            )
        )
    if (lost & ~cut_off).any():
        why = ", because on some path everyone missed a visit that the summary needs."
        if estimator.scale in LINKS:
            why = (
                f" as {value_name(design.kind, estimator.scale)}, because the estimated "
                f"{design.kind.family.noun} is not above 0, or is a risk of 1 (separation). Leave "
                f"out {keyword('scale')}."
            )
        notify(Caution(f"{_regimes(lost & ~cut_off)} not estimable{why}"))
    if (flat := ~lost & (np.diag(one.vcov[0]) == 0)).any():
        notify(
            Caution(
                f"{_regimes(flat)} estimated with a variance of zero, because the outcome is "
                "constant there. That reflects a small sample, not certainty: distrust those "
                "comparisons."
            )
        )
    same = (pair_sd(one.vcov[0]) == 0) & ~np.eye(len(lost), dtype=bool) & ~(lost | flat)
    if (alike := same.any(axis=1) & ~(lost | flat)).any():
        notify(
            f"{_regimes(alike)} among pairs whose difference has zero variance, so the data or "
            "the model cannot tell them apart."
        )


def _regimes(marked: Array) -> str:
    numbers = np.flatnonzero(marked) + 1
    return f"Regime {numbers[0]} is" if len(numbers) == 1 else f"Regimes {listing(numbers)} are"
