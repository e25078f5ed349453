"""A clustered trial's people, collapsed to one weighted record for each cluster."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.fitting.covariates import MAX_LEVELS, missing
from estimators.fitting.estimator import Estimator
from estimators.outcomes.merging import common_place
from estimators.reading.groups import firsts
from estimators.reading.trial import PlacedRows
from smartsim.checks import Array
from smartsim.errors import InputError, notify
from smartsim.outcomes.visits import as_extras, by_visit
from smartsim.text import level_key
from smartsim.tree.trials import Trials

_REMEDIES = (
    "A cluster is randomised as a whole, so its members share their treatments. If people were "
    "randomised within sites, the sites are not clusters: leave out cluster, and list the site "
    "among the covariates. If clusters are numbered afresh in each arm, name both columns.",
    "A cluster responds as a whole, so its members share what tailors its treatment. Name the "
    "column with the cluster's own response. People who respond and are re-randomised one by one "
    "within clusters are not supported.",
)


def collapse(records: PlacedRows, estimator: Estimator) -> Trials:
    """Return each cluster's path, its members' mean outcome and covariates, and its weight."""
    people, groups = records.trials, records.groups
    assert groups is not None
    place = common_place(records, _REMEDIES)
    visits = by_visit(people)
    values = np.concatenate([*visits.values()] or [people.outcome])
    seen = ~np.isnan(values)
    counts = np.array([np.bincount(groups, row) for row in seen])
    _check_members(people, seen, counts[:, groups] > 0, estimator.dropout)
    means = np.array([_mean(row, groups) for row in values])

    counted = seen.any(axis=0)
    other = np.full(len(place), np.nan)
    visit, person = np.nonzero(seen & (values != 0) & (values != 1))
    other[groups[person]] = values[visit, person]
    extras = {"size": np.bincount(groups, counted)[None], "not_binary": other[None]}
    extras |= as_extras(dict(zip(visits, means[:, None], strict=False)))
    weight = None
    if people.design.kind.weight_by == "people":
        # Under weighting, a cluster's observed members stand for all of it.
        weights = counts if estimator.dropout != "weight" else np.bincount(groups) + 0 * counts
        weight = weights[-1:]
        extras |= {"weights": weights.T[None]} if visits else {}
    covariates = {
        name: _covariate(records, name, counted | (counts.sum(axis=0) == 0)[groups])[None]
        for name in people.covariates
    }
    rows = None if people.rows is None else people.rows[:, firsts(groups)]
    return replace(
        people,
        place=place[None],
        outcome=means[-1:],
        covariates=covariates,
        rows=rows,
        weight=weight,
        extras=extras,
    )


def _check_members(people: Trials, seen: Array, mates: Array, dropout: str) -> None:
    """Arrays (visits, people) say who has an outcome, and whose cluster has any."""
    if seen.all():
        return
    if dropout == "refuse":
        raise InputError(
            f"{(~seen).sum():,} of {seen.size:,} people have incomplete records "
            f"({people.cite(0, ~seen[0])}). Choose how to treat dropout: "
            'dropout="complete-cases" leaves them out, and dropout="weight" lets the rest of their '
            "cluster stand for them."
        )
    if lost := (~seen & mates).any(axis=0).sum():
        notify(
            f"{lost:,} people with incomplete records are in clusters that have other outcomes. "
            + ("They are left out" if dropout == "complete-cases" else "Those stand for them")
            + " at the visits that they missed" * (len(seen) > 1)
            + ", which is unbiased only if dropout within a cluster is unrelated to the outcome."
        )


def _mean(values: Array, groups: Array) -> Array:
    count = np.bincount(groups, ~np.isnan(values))
    return np.bincount(groups, np.nan_to_num(values)) / np.where(count > 0, count, np.nan)


def _covariate(records: PlacedRows, name: str, counted: Array) -> Array:
    """Return a covariate's mean in each cluster or, for a cluster's own category, that."""
    people, groups = records.trials, records.groups
    assert groups is not None
    if level_key(name) == level_key(str(records.group_column)):
        raise InputError(
            f"{name} names the clusters, so it cannot also be a covariate. Leave it out."
        )
    x = people.covariates[name][0]
    absent = missing(x)
    if (gaps := absent & counted & (np.bincount(groups, ~absent) > 0)[groups]).any():
        notify(
            f"The covariate {name} is missing in {people.cite(0, gaps)}. Each cluster's value "
            "comes from its other members."
        )
    if x.dtype != object:
        return _mean(np.where(counted, x, np.nan), groups)
    codes, levels = pd.factorize(x, sort=True)
    highest = np.full(groups.max() + 1, -1)
    np.maximum.at(highest, groups, codes)
    if (absent | (codes == highest[groups])).all():
        return np.array([*levels, None], dtype=object)[highest]
    if len(levels) > 2:
        raise InputError(
            f"The covariate {name} has {len(levels):,} categories that vary within clusters, so it "
            f"has no cluster mean. Give a 0/1 column for each category but one (at most "
            f"{MAX_LEVELS}), or leave it out."
        )
    return _mean(np.where(counted & ~absent, codes, np.nan), groups)
