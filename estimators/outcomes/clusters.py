"""People in clusters, summed into one weighted record for each cluster.

A record has its cluster's path, and its members' mean outcome and mean covariates. Its weight is
the number of members if people count equally, and otherwise 1.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.fitting.covariates import check_levels, missing, values
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import unless_it_explains_dropout, with_columns
from estimators.outcomes.members import Membership, standing_for_leavers
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing, notify
from smartsim.tree.trials import Trials, Visit

SIZE = "the size of the cluster"

PseudoOutcome = Callable[[Array], Array]


def records(trials: Trials, estimator: Estimator) -> Trials:
    """Return the trials with one row for each of what was randomised."""
    if trials.cluster is None:
        return trials
    members, measured = Membership(trials), trials.measured
    if estimator.dropout == "refuse":
        _refuse_gaps(trials)

    weighted = estimator.dropout == "weight"

    def summed(visit: Visit) -> Visit:
        # Under weighting, a cluster's observed members stand for all of it.
        counted = ~np.isnan(visit.outcome) | weighted
        weight = trials.design.kind.grouping.weights(members.total(counted))
        exposure = visit.exposure
        if exposure is not None:
            exposure = members.mean(np.where(np.isnan(visit.outcome), np.nan, exposure))
        return Visit(visit.name, members.mean(visit.outcome), exposure, weight)

    if weighted:
        measured = standing_for_leavers(trials, estimator, measured)
    visits, seen = [summed(visit) for visit in measured], np.any(_seen(trials), axis=0)
    people = members.total(seen)
    counted = seen | members.of_members(people == 0) | weighted
    return Trials(
        trials.design,
        members.highest(trials.place),
        visits[-1].outcome,
        {name: _covariate(x, members, counted) for name, x in trials.covariates.items()},
        None if trials.rows is None else _first_rows(trials.rows, members),
        visits=tuple(visits) if trials.visits else (),
        exposure=visits[-1].exposure,
        probabilities=tuple(map(members.mean, trials.probabilities)),
        people=people,
        weight=visits[-1].weight,
    )


def with_indicators(trials: Trials, estimator: Estimator) -> tuple[Trials, Estimator]:
    """Turn each category that varies within clusters into indicators, which have cluster means."""
    if trials.cluster is None or not estimator.covariate_names:
        return trials, estimator
    members, columns = Membership(trials), {}
    for name in estimator.covariate_names:
        if (x := values(trials, name)).dtype != object:
            continue
        codes, levels = _codes(x)
        if ((codes >= 0) & (codes != members.of_members(members.highest(codes)))).any():
            check_levels(name, len(levels))
            names = [name, *(f"{name}={level}" for level in levels[2:])]
            columns[name] = {
                new: np.where(codes < 0, np.nan, codes == k) for k, new in enumerate(names, 1)
            }
    return with_columns(trials, estimator, columns) if columns else (trials, estimator)


def with_size(trials: Trials, estimator: Estimator) -> tuple[Trials, Estimator]:
    """Make the size of a cluster a baseline covariate, where AIPW weights for members who left.

    A cluster then counts by the number that it enrolled, which was known before it was randomised.
    A mean over few clusters with such weights is biased if size predicts the outcome, and adjusting
    for size removes most of that.
    """
    default_models = estimator.method == "aipw" and not estimator.working_models
    if trials.cluster is None or estimator.dropout != "weight" or not default_models:
        return trials, estimator
    members = Membership(trials)
    size = trials.design.kind.grouping.weights(members.total(np.ones(trials.place.shape)))
    some_left = np.any(~_seen(trials) & (trials.headcount > 0), axis=(0, 2))[:, None]
    if size is None or not np.ptp(size * some_left, axis=1).any():
        return trials, estimator
    first, *later = estimator.covariates or ((),)
    covariates = {**trials.covariates, SIZE: members.of_members(size * some_left)}
    return replace(trials, covariates=covariates), replace(
        estimator,
        covariates=[(*first, SIZE), *later],
        dropout_covariates=estimator.dropout_covariates or estimator.covariates,
    )


def by_members(
    trials: Trials, estimator: Estimator, pseudo_outcome: PseudoOutcome
) -> PseudoOutcome:
    """Turn a pseudo-outcome of people into one of records, whose members share their weight."""
    if trials.cluster is None:
        return pseudo_outcome
    members = Membership(trials)
    share = trials.complete / members.of_members(members.total(trials.complete)).clip(1)

    def averaged(weights: Array) -> Array:
        own = np.take_along_axis(weights, members.cluster[:, None], axis=2)
        pseudo = pseudo_outcome(own * (share * trials.headcount)[:, None])
        each = [Visit("", np.where(trials.complete, x, np.nan)) for x in pseudo.swapaxes(0, 1)]
        if estimator.dropout == "weight":
            each = [standing_for_leavers(trials, estimator, [one])[0] for one in each]
        return np.nan_to_num(np.stack([members.mean(one.outcome) for one in each], axis=1))

    return averaged


def note_members(trials: Trials, estimator: Estimator) -> None:
    """Say what stands in for the values that some members of a single trial's clusters lack."""
    if trials.cluster is None:
        return
    members, seen = Membership(trials), _seen(trials)
    have_mates = np.array([members.anyone(x) for x in seen])
    if lost := (~seen & have_mates).any(axis=0).sum():
        when = " at the visits that they missed" if trials.visits else ""
        fate = f"They are left out{when}, which assumes that dropout is completely at random"
        if estimator.dropout == "weight":
            known = [*estimator.covariate_names, *["their earlier visits"] * bool(trials.visits)]
            given = f", given {listing(known)}" if known else ""
            fate = (
                f"The other members stand for them{when}, which assumes that dropout within a "
                f"cluster is at random{given}"
            )
        notify(f"{lost:,} people with incomplete records are in clusters with outcomes. {fate}.")
    if SIZE in with_size(trials, estimator)[0].covariates:
        notify("Clusters count by the number that they enrolled, and AIPW adjusts for that number.")
    for name, x in trials.covariates.items():
        counted = seen.any(axis=0) | (estimator.dropout == "weight")
        gaps = missing(x) & counted & members.anyone(~missing(x))
        if gaps.any():
            notify(
                f"The covariate {name} is missing in {trials.cite(0, gaps[0])}. Each cluster's "
                f"value comes from its other members.{unless_it_explains_dropout(estimator)}"
            )


def _seen(trials: Trials) -> Array:
    """(visits, B, N): who has an outcome."""
    return ~np.array([np.isnan(visit.outcome) for visit in trials.measured])


def _refuse_gaps(trials: Trials) -> None:
    lost = ~_seen(trials).all(axis=0) & (trials.headcount > 0)
    if lost.any():
        trial = lost.any(axis=1).argmax()
        raise InputError(
            f"{lost[trial].sum():,} of {trials.headcount[trial].sum():,.0f} people have incomplete "
            f"records ({trials.cite(trial, lost[trial])}). Choose how to treat dropout: "
            f"{keyword('dropout', 'complete-cases')} leaves them out, and "
            f"{keyword('dropout', 'weight')} lets the rest of their cluster stand for them.",
            option="dropout",
        )


def _first_rows(rows: Array, members: Membership) -> Array:
    return rows.max() - members.highest(rows.max() - rows)


def _covariate(x: Array, members: Membership, counted: Array) -> Array:
    """Return a covariate's mean in each cluster or, for a cluster's own category, that."""
    if x.dtype != object:
        return members.mean(np.where(counted, x, np.nan))
    codes, levels = _codes(x)
    return np.array([*levels, None], dtype=object)[members.highest(codes)]


def _codes(x: Array) -> tuple[Array, Array]:
    import pandas as pd  # Here and not above, so that a plan need not wait for it.

    codes, levels = pd.factorize(x.ravel(), sort=True)
    return codes.reshape(x.shape), levels
