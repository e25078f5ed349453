"""The members of clusters: sums over them, and what stands for those who dropped out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.fitting.covariates import values
from estimators.fitting.dropout import ARM_SLOPES
from estimators.fitting.estimator import Estimator
from estimators.fitting.regression import regress
from smartsim.checks import Array
from smartsim.errors import notify
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials, Visit


class Membership:
    """Sums the rows (B, N) of a batch's people within their clusters (B, n).

    Members mostly come together, so each run of rows in one cluster is summed first. That is three
    times quicker than adding the rows one by one.
    """

    def __init__(self, trials: Trials) -> None:
        assert trials.cluster is not None
        self.cluster, self._people = trials.cluster, trials.people
        count, rows = self.cluster.shape
        self._shape = count, trials.n
        starts_run = np.ones((count, rows), bool)
        starts_run[:, 1:] = self.cluster[:, 1:] != self.cluster[:, :-1]
        self._starts = np.flatnonzero(starts_run)
        self._lengths = np.diff(self._starts, append=starts_run.size)
        trial, row = np.divmod(self._starts, rows)
        self._cluster_of_run = self._shape[1] * trial + self.cluster[trial, row]

    def total(self, values: Array) -> Array:
        if self._people is None and values.dtype == bool and values.all():
            by_run = self._lengths
        else:
            weighted = values if self._people is None else values * self._people
            by_run = np.add.reduceat(weighted.ravel(), self._starts, dtype=float)
        return np.bincount(self._cluster_of_run, by_run, np.prod(self._shape)).reshape(self._shape)

    def mean(self, values: Array) -> Array:
        """Average the members who have a value. It is NaN where none has."""
        known = ~np.isnan(values)
        count = self.total(known)
        total = self.total(values if known.all() else np.where(known, values, 0))
        return total / np.where(count > 0, count, np.nan)

    def highest(self, codes: Array) -> Array:
        found = np.full(np.prod(self._shape), -1)
        by_run = np.maximum.reduceat(codes.ravel(), self._starts)
        np.maximum.at(found, self._cluster_of_run, by_run)
        return found.reshape(self._shape)

    def anyone(self, marked: Array) -> Array:
        """Whether anyone in each member's cluster is marked."""
        return self.of_members(self.total(marked) > 0)

    def of_members(self, values: Array) -> Array:
        """Give each member their cluster's value."""
        by_run = values.take(self._cluster_of_run)
        return by_run.repeat(self._lengths).reshape(self.cluster.shape)


def standing_for_leavers(
    trials: Trials, estimator: Estimator, visits: Sequence[Visit]
) -> tuple[Visit, ...]:
    """Return the visits with values whose mean in a cluster estimates that of all its members.

    A missing member gets the prediction Q = ȳ + β′(x − x̄), with the means over the cluster's
    observed members. An observed one gets y + (y − Q)·(1 − π)/π, where π is their chance of
    staying. That is AIPW, and is right if either the linear model Q or the logistic model π is.

    x has the member's covariates, previous visit, and mean of the visits before that. A visit
    before the last has only the baseline covariates, as it may itself precede a randomisation.
    Each first-stage arm has its own models. They are our own, and the variance takes them as known.
    """
    members, due = Membership(trials), estimator.stage_due
    # A category that is still one is the cluster's own, and says nothing within it.
    numeric = [name for name in due if values(trials, name).dtype != object]
    earlier: list[Array] = []
    found = []
    for visit in visits:
        names = [name for name in numeric if due[name] == 0 or visit is visits[-1]]
        columns = [*earlier[-1:], *(trials.covariates[name] for name in names)]
        columns += [np.mean(earlier[:-1], axis=0)] if earlier[:-1] else []
        completed = visit.outcome
        if columns and (np.isnan(visit.outcome) & (trials.headcount > 0)).any():
            model = _MemberModel(trials, members, ~np.isnan(visit.outcome), columns)
            completed, outcome = model.completed(visit.outcome)
            # A member's value may stray from the outcome's range, but a cluster's mean must not.
            mean = members.of_members(members.mean(outcome))
            outcome += mean.clip(*trials.design.kind.family.bounds) - mean
            exposure = None if visit.exposure is None else model.completed(visit.exposure)[1]
            visit = replace(visit, outcome=outcome, exposure=exposure)
        earlier.append(completed)
        found.append(visit)
    return tuple(found)


class _MemberModel:
    """The models of one visit, at which the members who are ``seen`` (B, N) have an outcome."""

    def __init__(
        self, trials: Trials, members: Membership, seen: Array, columns: Sequence[Array]
    ) -> None:
        self._members, self._seen = members, seen
        x = np.stack(columns, axis=1)
        rounding = 1e-10 * np.fmax.reduce(np.abs(x), axis=2, keepdims=True)
        within = x - np.stack([self._observed_mean(column) for column in columns], axis=1)
        self._features = np.where(np.abs(within) > rounding, within, 0)  # 0 too for no value.

        observed = members.of_members(members.total(seen))
        first = design_stages(trials.design)[0]
        arm = (first.fork * (first.option.max() + 1) + first.option)[trials.place]
        self._arms = [(arm == one) * (observed > 0) * trials.headcount for one in np.unique(arm)]
        self._residual_df = seen * (1 - 1 / observed.clip(1))  # A cluster spends one on its mean.

        left = ~seen & (observed > 0) & (trials.headcount > 0)
        self._odds = _odds_of_leaving(x, left, members, self._arms)

    def completed(self, y: Array) -> tuple[Array, Array]:
        """Return the values with predictions for those missing, and those with AIPW's term too."""
        prediction = self._observed_mean(y)
        residuals = np.where(self._seen, y - prediction, 0)[:, None]
        for people in self._arms:
            fit = regress(self._features, residuals, people * self._seen, logistic=False)
            slopes = (~fit.aliased).sum(axis=1)
            enough = np.vecdot(self._residual_df, people) >= ARM_SLOPES * slopes
            if (people * ~self._seen)[~enough].any():
                notify(
                    "In some arm too few members remain to predict the others from their "
                    "covariates, so only the weights allow for those. Use fewer covariates."
                )
            prediction += (fit.coefficients @ self._features)[:, 0] * (people > 0) * enough[:, None]
        completed = np.where(self._seen, y, prediction)
        return completed, completed + self._odds * (completed - prediction)

    def _observed_mean(self, x: Array) -> Array:
        return self._members.of_members(self._members.mean(np.where(self._seen, x, np.nan)))


def _odds_of_leaving(x: Array, left: Array, members: Membership, arms: Sequence[Array]) -> Array:
    """Return (1 − π)/π for the members (B, N) who stayed, given the columns ``x`` (B, p, N).

    What a leaver lacks cannot explain why they left, but can still explain why others did. So, as
    for people, those who lack a column are taken to have left first: in a wave for each column,
    from the one that the fewest lack. A wave's logistic model has the columns that all its leavers
    have, and the members who have those. π is the product of the waves' chances of staying.
    """
    absent, count = np.isnan(x), x.shape[1]
    mean = np.nansum(x, axis=2, keepdims=True) / (~absent).sum(axis=2, keepdims=True).clip(1)
    centred, lacks = np.where(absent, 0, x - mean), absent
    levels = [np.ones_like(x[:, :1])]
    # A column that no member of a cluster has is 0 there, with a level of its own.
    if absent.any():
        has = [members.anyone(~own) for own in absent.swapaxes(0, 1)]
        lacks = absent & np.stack(has, axis=1)
        levels.append(absent & ~lacks)
    order = (lacks & left[:, None]).sum(axis=2).argsort(axis=1, kind="stable")
    wave = np.where(lacks, order.argsort(axis=1)[..., None], count).min(axis=1)

    inverse_chance = np.ones(left.shape)
    for number in np.unique(wave[left]):
        gone = left & (wave == number)
        used = ~(lacks & gone[:, None]).any(axis=2, keepdims=True)
        at_risk = (~left | (wave >= number)) & ~(lacks & used).any(axis=1)
        features = np.concatenate([*levels, centred * used], axis=1)
        for people in arms:
            counted = people * at_risk * (gone * people).any(axis=1, keepdims=True)
            fit = regress(features, gone[:, None] * 1.0, counted, logistic=True)
            log_odds = (fit.coefficients @ features)[:, 0]
            inverse_chance *= 1 + np.exp(np.where(~left & (counted > 0), log_odds, -np.inf))
    return inverse_chance - 1
