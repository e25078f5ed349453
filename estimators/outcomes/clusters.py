"""People in clusters, summed into one weighted record for each cluster.

A record has its cluster's path, and its members' mean outcome and mean covariates. Its weight is
the number of members if people count equally, and otherwise 1.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from estimators.fitting.covariates import MAX_LEVELS, missing
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, notify
from smartsim.tree.trials import Trials, Visit

PseudoOutcome = Callable[[Array], Array]


class Membership:
    """Sums the rows (B, N) of a batch's people within their clusters (B, n)."""

    def __init__(self, trials: Trials) -> None:
        assert trials.cluster is not None
        self.cluster, self.people = trials.cluster, trials.headcount
        self._shape = len(self.cluster), trials.n
        self._key = (self.cluster + trials.n * np.arange(len(self.cluster))[:, None]).ravel()

    def total(self, values: Array) -> Array:
        sums = np.bincount(self._key, (values * self.people).ravel(), np.prod(self._shape))
        return sums.reshape(self._shape)

    def mean(self, values: Array) -> Array:
        """Average the members who have a value. It is NaN where none has."""
        known = ~np.isnan(values)
        count = self.total(known)
        return self.total(np.where(known, values, 0)) / np.where(count > 0, count, np.nan)

    def highest(self, codes: Array) -> Array:
        found = np.full(np.prod(self._shape), -1)
        np.maximum.at(found, self._key, codes.ravel())
        return found.reshape(self._shape)

    def of_members(self, values: Array) -> Array:
        """Give each member their cluster's value."""
        return values.take(self._key).reshape(self.cluster.shape)


def records(trials: Trials, estimator: Estimator) -> Trials:
    """Return the trials with one row for each of what was randomised."""
    if trials.cluster is None:
        return trials
    members, measured = Membership(trials), _measured(trials)
    if estimator.dropout == "refuse":
        _refuse_gaps(trials)

    def summed(visit: Visit) -> Visit:
        # Under weighting, a cluster's observed members stand for all of it.
        counted = ~np.isnan(visit.outcome) | (estimator.dropout == "weight")
        weight = trials.design.kind.grouping.weights(members.total(counted))
        exposure = visit.exposure
        if exposure is not None:
            exposure = members.mean(np.where(np.isnan(visit.outcome), np.nan, exposure))
        return Visit(visit.name, members.mean(visit.outcome), exposure, weight)

    visits, seen = [summed(visit) for visit in measured], np.logical_or.reduce(_seen(trials))
    people = members.total(seen)
    counted = seen | members.of_members(people == 0)
    return Trials(
        trials.design,
        members.highest(trials.place),
        visits[-1].outcome,
        {name: _covariate(name, x, members, counted) for name, x in trials.covariates.items()},
        None if trials.rows is None else _first_rows(trials.rows, members),
        visits=tuple(visits) if trials.visits else (),
        exposure=visits[-1].exposure,
        probabilities=tuple(map(members.mean, trials.probabilities)),
        people=people,
        weight=visits[-1].weight,
    )


def by_members(trials: Trials, pseudo_outcome: PseudoOutcome) -> PseudoOutcome:
    """Turn a pseudo-outcome of people into one of records, whose members share their weight."""
    if trials.cluster is None:
        return pseudo_outcome
    members = Membership(trials)
    share = trials.complete / members.of_members(members.total(trials.complete)).clip(1)

    def averaged(weights: Array) -> Array:
        own = np.take_along_axis(weights, members.cluster[:, None], axis=2)
        values = pseudo_outcome(own * (share * members.people)[:, None])
        return np.stack([members.total(share * x) for x in values.swapaxes(0, 1)], axis=1)

    return averaged


def note_members(trials: Trials, estimator: Estimator) -> None:
    """Say what stands in for the values that some members of a single trial's clusters lack."""
    if trials.cluster is None:
        return
    members, seen = Membership(trials), _seen(trials)
    have_mates = np.array([members.of_members(members.total(x) > 0) for x in seen])
    if lost := (~seen & have_mates).any(axis=0).sum():
        fate = "They are left out" if estimator.dropout != "weight" else "Those stand for them"
        when = " at the visits that they missed" if trials.visits else ""
        notify(
            f"{lost:,} people with incomplete records are in clusters that have other outcomes. "
            f"{fate}{when}, which is unbiased only if dropout within a cluster is unrelated to "
            "the outcome."
        )
    for name, x in trials.covariates.items():
        gaps = missing(x) & seen.any(axis=0) & members.of_members(members.total(~missing(x)) > 0)
        if gaps.any():
            notify(
                f"The covariate {name} is missing in {trials.cite(0, gaps[0])}. Each cluster's "
                "value comes from its other members."
            )


def _measured(trials: Trials) -> tuple[Visit, ...]:
    return trials.visits or (Visit("", trials.outcome, trials.exposure),)


def _seen(trials: Trials) -> Array:
    """(visits, B, N): who has an outcome."""
    return ~np.isnan([visit.outcome for visit in _measured(trials)])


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


def _covariate(name: str, x: Array, members: Membership, counted: Array) -> Array:
    """Return a covariate's mean in each cluster or, for a cluster's own category, that."""
    if x.dtype != object:
        return members.mean(np.where(counted, x, np.nan))
    flat, levels = pd.factorize(x.ravel(), sort=True)
    codes = flat.reshape(x.shape)
    highest = members.highest(codes)
    if ((codes < 0) | (codes == members.of_members(highest))).all():
        return np.array([*levels, None], dtype=object)[highest]
    if len(levels) > 2:
        raise InputError(
            f"The covariate {name} has {len(levels):,} categories that vary within clusters, so it "
            f"has no cluster mean. Give a 0/1 column for each category but one (at most "
            f"{MAX_LEVELS}), or leave it out.",
            option="covariates",
        )
    return members.mean(np.where(counted & (codes >= 0), codes, np.nan))
