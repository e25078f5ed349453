"""Covariates that some people lack: the missing-indicator method.

A gap gets the covariate's mean, and a further covariate marks it. Whatever is known before a
randomisation, and so whether a value is missing then, is independent of the treatment drawn. So
this leaves the estimates unbiased even if the value itself decides who lacks it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.fitting.covariates import anyone, main_effects, missing, values
from estimators.fitting.dropout import gap_marker
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import listing, notify
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials

MISSING_LEVEL = "(missing)"


def gaps(trials: Trials, estimator: Estimator) -> dict[str, Array]:
    """Return, for each covariate that is to be filled, the rows (B, n) where.

    Those are the people who met a randomisation after it was due, where others have it. If only
    dropouts lack it, it may be missing because they left, and it stays so.
    """
    found = {}
    for name, due in estimator.stage_due.items():
        if not (absent := missing(values(trials, name))).any():
            continue
        if trials.cluster is not None:  # A cluster has the value of any member who has one.
            absent &= ~anyone(~absent, trials.cluster)
        needed = np.zeros(absent.shape, bool)
        for stage in design_stages(trials.design):
            if stage.index >= due:
                fork = stage.fork.take(trials.place)
                needed |= absent & (fork >= 0) & anyone(~absent, fork)
        if due == 0:
            needed = absent & needed.any(axis=1, keepdims=True)
        needed &= (needed & trials.complete).any(axis=1, keepdims=True)
        if needed.any():
            found[name] = needed
    return found


def with_gaps_filled(trials: Trials, estimator: Estimator) -> tuple[Trials, Estimator]:
    """Return the trials with their covariates filled, and the estimator with their markers."""
    if not (found := gaps(trials, estimator)):
        return trials, estimator
    covariates = dict(trials.covariates)
    for name, where in found.items():
        covariates |= filled(name, covariates[name], where)
    marked = [name for name in found if gap_marker(name) in covariates]

    def with_markers(stages: Sequence[Sequence[str]]) -> list[list[str]]:
        return [[*names, *(gap_marker(x) for x in names if x in marked)] for names in stages]

    def with_terms(formula: str) -> str:
        used = [name for name in marked if formula and name in formula]
        return (
            " + ".join([formula, *(f"`{gap_marker(name)}`" for name in used)]) if used else formula
        )

    return replace(trials, covariates=covariates), replace(
        estimator,
        covariates=with_markers(estimator.covariates),
        dropout_covariates=estimator.dropout_covariates
        and with_markers(estimator.dropout_covariates),
        working_models=estimator.working_models and list(map(with_terms, estimator.working_models)),
    )


def filled(name: str, x: Array, where: Array) -> dict[str, Array]:
    """Return a covariate with its mean ``where`` it is marked, and the marker, both by name.

    A category needs no marker: its gaps become one more level.
    """
    if x.dtype == object:
        return {name: np.where(where, MISSING_LEVEL, x)}
    known = ~np.isnan(x)
    mean = np.nansum(x, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    return {
        name: np.where(where, mean, x),
        gap_marker(name): np.where(known | where, where, np.nan),
    }


def filled_columns(trials: Trials, names: Sequence[str], group: Array) -> list[Array]:
    """Return :func:`main_effects` of some covariates, with any gaps that are left filled."""
    covariates: dict[str, Array] = {}
    for name in names:
        x = values(trials, name)
        absent = missing(x) & (group >= 0)
        covariates |= filled(name, x, absent) if absent.any() else {name: x}
    return main_effects(replace(trials, covariates=covariates), [*covariates], group)[1]


def note_filled(trials: Trials, estimator: Estimator) -> None:
    """Count the values that were filled in a single trial."""
    if found := gaps(trials, estimator):
        counts = listing(f"{name} for {where.sum():,}" for name, where in found.items())
        notify(
            f"Covariates are missing: {counts} of {trials.place.size:,} people. Each gap is filled "
            "and marked by an indicator, which is unbiased unless it arose after the randomisation."
        )
