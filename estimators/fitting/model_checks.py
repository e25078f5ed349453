"""A stage's regression, with what can go wrong in it: too many coefficients, and separation."""

from collections.abc import Sequence

import numpy as np

from estimators.fitting.covariates import anyone, gap_marker
from estimators.fitting.regression import Regression, regress
from estimators.fitting.working_model import Features
from smartsim.checks import Array
from smartsim.errors import listing, notify
from smartsim.tree.targets import Stage


def fit_checked(
    stage: Stage,
    place: Array,
    features: Features,
    response: Array,
    weights: Array,
    visits: Sequence[str],
    *,
    logistic: bool,
) -> tuple[Regression, dict[str, Array]]:
    """Return a stage's regression, and the trials (B,) that it fails, by reason.

    A trial that would fail is first tried again without the features of the named ``visits``.
    """
    name, people = f"The working model of stage {stage.index + 1}", weights > 0

    def attempt(x: Array) -> tuple[Regression, dict[str, Array]]:
        regression = regress(x, response, weights, logistic=logistic)
        count, size = people.sum(axis=1), (~regression.aliased).sum(axis=1)
        failed = {"has as many coefficients as people": (count > 0) & (size >= count)}
        if any(features.labels) and regression.diverging is not None and regression.diverging.any():
            cell = stage.fork * (stage.option.max() + 1) + stage.option + 1
            cell = np.where(people, (cell * stage.randomised).take(place), -1)
            why = "shows separation: its covariates predict most outcomes perfectly"
            failed[why] = _mostly_separated(regression.diverging, response, cell)
        return regression, {
            f"{name} {why}. Use fewer covariates, or IPW.": marked for why, marked in failed.items()
        }

    regression, failures = attempt(features.observed)
    unasked = {"", *map(gap_marker, features.labels)}
    of_visits = {*visits, *map(gap_marker, visits)}
    optional = [label in of_visits for label in features.labels]
    if any(optional) and (failed := np.any([*failures.values()], axis=0)).any():
        notify(
            f"{name} leaves out the earlier visits: there are too few people or events for them."
        )
        regression, failures = attempt(features.observed * ~np.outer(failed, optional)[..., None])
        unasked |= set(visits)
    dropped = zip(features.labels, np.any(regression.aliased, axis=0), strict=True)
    if labels := dict.fromkeys(label for label, gone in dropped if gone and label not in unasked):
        notify(f"{name} leaves out terms in {listing(labels)}: constant, or spanned by the rest.")
    if regression.diverging is not None and regression.diverging.any():
        notify(
            f"{name} shows separation: for some people it predicts the outcome with certainty, "
            "as when all on a path succeed. They add no variance, so the errors may be too small."
        )
    return regression, failures


def _mostly_separated(diverging: Array, response: Array, cell: Array) -> Array:
    """A path with one outcome is natural. Covariates that separate the rest leave no variance."""
    most = np.zeros(len(cell), bool)
    for own, values in zip(diverging.swapaxes(0, 1), response.swapaxes(0, 1), strict=True):
        mixed = (cell >= 0) & anyone(values > 1e-6, cell) & anyone(values < 1 - 1e-6, cell)
        most |= (own & mixed).sum(axis=1) > mixed.sum(axis=1) / 2
    return most
