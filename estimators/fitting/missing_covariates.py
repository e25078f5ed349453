"""Covariates that some people lack: the missing-indicator method.

A gap gets the covariate's mean, and a further covariate marks it. Whatever is known before a
randomisation, and so whether a value is missing then, is independent of the treatment drawn. So
this leaves the estimates unbiased even if the value itself decides who lacks it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.fitting.covariates import anyone, gap_marker, main_effects, missing, values
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import listing, notify
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials

MISSING_LEVEL = "(missing)"


def gaps(trials: Trials, estimator: Estimator) -> dict[str, Array]:
    """Return, for each covariate that is to be filled, the rows (B, n) where.

    Those are the people who met a randomisation after it was due, where others have it. But
    dropouts may lack it because they left. So theirs stays missing if most of them lack it, or
    only they do.
    """
    found = {}
    for name, due in estimator.stage_due.items():
        if not (absent := missing(values(trials, name))).any():
            continue
        absent &= ~anyone(~absent, trials.record)  # A cluster has it if any member has.
        due_for = np.zeros(absent.shape, bool)
        for stage in design_stages(trials.design):
            if stage.index >= due:
                fork = stage.fork.take(trials.place)
                due_for |= (fork >= 0) & anyone(~absent, fork)
        if due == 0:  # A baseline is due for everyone.
            due_for |= (due_for & absent).any(axis=1, keepdims=True)
        needed = due_for & absent
        left = due_for & ~trials.complete
        mostly = (needed & left).sum(axis=1, keepdims=True) > left.sum(axis=1, keepdims=True) / 2
        needed &= trials.complete | ~mostly
        needed &= (needed & trials.complete).any(axis=1, keepdims=True)
        if needed.any():
            found[name] = needed
    return found


def with_gaps_filled(trials: Trials, estimator: Estimator) -> tuple[Trials, Estimator]:
    """Return the trials with their covariates filled, and the estimator with their markers."""
    if not (found := gaps(trials, estimator)):
        return trials, estimator
    columns = {name: filled(name, trials.covariates[name], where) for name, where in found.items()}
    return with_columns(trials, estimator, columns)


def with_columns(
    trials: Trials, estimator: Estimator, columns: Mapping[str, Mapping[str, Array]]
) -> tuple[Trials, Estimator]:
    """Replace some covariates, each by several columns, in the trials and in every model.

    A formula that names a covariate gains a term for each of its new columns.
    """

    def lists(stages: Sequence[Sequence[str]]) -> list[list[str]]:
        return [[new for name in names for new in columns.get(name, [name])] for names in stages]

    def extended(formula: str) -> str:
        named = (
            name
            for name in columns
            if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", formula or "")
        )
        terms = [f"`{new}`" for name in named for new in columns[name] if new != name]
        return " + ".join([formula, *terms]) if terms else formula

    covariates = dict(trials.covariates)
    for own in columns.values():
        covariates |= own
    models, of_dropout = estimator.working_models, estimator.dropout_covariates
    return replace(trials, covariates=covariates), replace(
        estimator,
        covariates=lists(estimator.covariates),
        dropout_covariates=None if of_dropout is None else lists(of_dropout),
        working_models=models and [extended(formula) for formula in models],
    )


def filled(name: str, x: Array, where: Array) -> dict[str, Array]:
    """Return a covariate with its mean ``where`` it is marked, and the marker, both by name.

    A category needs no marker: its gaps become one more level.
    """
    if not where.any():
        return {name: x}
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
        covariates |= filled(name, x, missing(x) & (group >= 0))
    return main_effects(replace(trials, covariates=covariates), [*covariates], group)[1]


def note_filled(trials: Trials, estimator: Estimator) -> None:
    """Count the values that were filled in a single trial."""
    if found := gaps(trials, estimator):
        counts = listing(f"{name} for {where.sum():,}" for name, where in found.items())
        notify(
            f"Covariates are missing: {counts} of {trials.place.size:,} people. Each gap is filled "
            "and marked by an indicator, which is unbiased unless it arose after the randomisation."
            + unless_it_explains_dropout(estimator)
        )


def unless_it_explains_dropout(estimator: Estimator) -> str:
    """Return the sentence that a notice of missing covariates needs under weights for dropout."""
    weighted = "weight" in (estimator.dropout, estimator.censoring)
    return " The weights cannot allow for dropout that depends on those values." if weighted else ""
