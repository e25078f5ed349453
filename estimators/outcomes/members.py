"""The members of clusters: sums over them, and predictions for those who dropped out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.fitting.dropout import ARM_SLOPES
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import filled_columns
from estimators.fitting.regression import regress
from smartsim.checks import Array
from smartsim.errors import notify
from smartsim.tree.targets import design_stages
from smartsim.tree.trials import Trials, Visit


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


def predicted_members(
    trials: Trials, estimator: Estimator, members: Membership, visits: Sequence[Visit]
) -> tuple[Visit, ...]:
    """Return the visits with each missing member's outcome predicted, where others have one.

    The prediction is ȳ + β′(x − x̄), with the means over the cluster's observed members, and β from
    the regression within the clusters of each first-stage arm. So it holds whatever makes clusters
    differ. x has the member's covariates, previous visit, and mean of the visits before that.
    A visit before the last has only the baseline covariates, as it may itself precede a
    randomisation. This method is our own, and the variance takes β as known.
    """
    done: list[Visit] = []
    everyone = np.where(trials.headcount > 0, 0, -1)
    for visit in visits:
        if not (np.isnan(visit.outcome) & (everyone == 0)).any():
            done.append(visit)
            continue
        due = estimator.stage_due
        names = [name for name in due if due[name] == 0 or visit is visits[-1]]
        earlier = [x.outcome for x in done]
        columns = [*earlier[-1:], *filled_columns(trials, names, everyone)]
        if earlier[:-1]:
            columns.append(np.mean(earlier[:-1], axis=0))
        done.append(_predicted(trials, members, visit, columns) if columns else visit)
    return tuple(done)


def _predicted(trials: Trials, members: Membership, visit: Visit, columns: list[Array]) -> Visit:
    seen = ~np.isnan(visit.outcome)

    def observed_mean(x: Array) -> Array:
        return members.of_members(members.mean(np.where(seen, x, np.nan)))

    features = np.stack([x - observed_mean(x) for x in columns], axis=1)
    scale = np.stack([np.fmax.reduce(np.abs(x), axis=1) for x in columns], axis=1)[..., None]
    features = np.where(np.abs(features) > 1e-10 * scale, features, 0)  # Rounding, or no value.
    first = design_stages(trials.design)[0]
    arm = (first.fork * (first.option.max() + 1) + first.option)[trials.place]
    # Each cluster spends one of its observed members on its mean.
    spare = seen * trials.headcount * (1 - 1 / members.of_members(members.total(seen)).clip(1))

    def completed(values: Array) -> Array:
        centre = observed_mean(values)
        residuals, prediction = np.where(seen, values - centre, 0)[:, None], centre.copy()
        for one in np.unique(arm):
            here = arm == one
            fit = regress(features, residuals, here * seen * trials.headcount, logistic=False)
            enough = (spare * here).sum(axis=1) >= ARM_SLOPES * (~fit.aliased).sum(axis=1)
            if (here & ~seen & ~np.isnan(centre))[~enough].any():
                notify(
                    "In some arm too few members remain to predict the others from their "
                    "covariates, so their cluster's mean stands for them. Use fewer covariates."
                )
            prediction += (fit.coefficients @ features)[:, 0] * (here & enough[:, None])
        return np.where(seen, values, prediction)

    outcome = completed(visit.outcome)
    if visit.exposure is not None:
        visit = replace(visit, exposure=completed(visit.exposure))
    # A prediction may stray from the outcome's range, but a cluster's mean must not.
    mean = members.of_members(members.mean(outcome))
    return replace(visit, outcome=outcome + (mean.clip(*trials.design.kind.family.bounds) - mean))
