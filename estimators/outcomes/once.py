"""One measurement of each person: the solver averages it as it stands."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.fitting import fragility
from estimators.fitting.equations import Fit, solve
from estimators.fitting.estimator import Estimator
from estimators.outcomes.clusters import records
from smartsim.checks import Array
from smartsim.outcomes import family_for
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials


def fit(trials: Trials, estimator: Estimator, targets: Targets) -> Fit:
    """Estimate the targets' means."""
    return solve(records(trials, estimator), estimator, targets)


def problems(trials: Trials, estimator: Estimator) -> Iterator[tuple[Trials, Estimator]]:
    yield records(trials, estimator), estimator


def course(trials: Trials, estimator: Estimator) -> None:
    return None


def missing_outcomes(trials: Trials) -> list[Array]:
    return [~trials.complete]


def has_own_values(trials: Trials, targets: Targets) -> bool:
    return True


def note_fragile(trials: Trials, estimator: Estimator) -> None:
    """Few events matter in an outcome of 0 or 1, even if it is analysed as any other number."""
    fragility.note_fragile(records(trials, estimator), family_for(trials, None))


def path_counts(trials: Trials) -> dict[str, Array]:
    return {}


def known_at(design: Design) -> Array:
    return np.arange(len(design.places))[None] < len(design.paths)


def true_value(trials: Trials) -> float:
    """Return Σ q·Y / Σ q·E over the records, whose weights q and exposures E are 1 by default."""
    if not trials.complete.all():
        return math.nan
    summed = records(trials, Estimator())
    mean = np.average(summed.outcome, weights=summed.weight)
    if summed.exposure is None:
        return float(mean)
    return float(mean / np.average(summed.exposure, weights=summed.weight))
