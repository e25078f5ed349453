"""When people leave a simulated trial: completely at random, or at random given the arm and X1."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.trials import Draws, Trials


def chances_stayed(trials: Trials, draws: Draws, chances: int) -> Array:
    """Return how many of so many equal chances to leave each person (B, n) stays through.

    At each, the log odds of leaving are linear in X1.
    """
    stays = special.expit(-_predictor(trials, _log_staying, chances))
    uniform = draws.random(trials.place.shape[1])
    return np.sum([uniform < stays**k for k in range(1, chances + 1)], axis=0)


def hazard_of_leaving(trials: Trials) -> Array:
    """Return each person's cumulative hazard of leaving (B, n), whose log is linear in X1."""
    return np.exp(_predictor(trials, _log_surviving, 1))


def _log_staying(log_odds: Array) -> Array:
    return special.log_expit(-log_odds)


def _log_surviving(log_hazard: Array) -> Array:
    return -np.exp(log_hazard.clip(max=700))


def _predictor(trials: Trials, log_chance: Callable[[Array], Array], chances: int) -> Array:
    """Return intercept + slope·X1, such that the stated share of each arm leaves in all."""
    design, place = trials.design, trials.design.first_paths[trials.place]
    shares, slopes = (design.simulation.by_path(x, design) for x in ("dropout", "dropout_slope"))
    each = zip(shares, slopes, strict=True)
    intercepts = [_intercept(share, slope, log_chance, chances) for share, slope in each]
    baseline = trials.covariates["X1"] if any(slopes) else 0.0
    return np.take(intercepts, place) + np.take(slopes, place) * baseline


@cache
def _intercept(
    share: float, slope: float, log_chance: Callable[[Array], Array], chances: int
) -> float:
    from scipy import optimize

    if not share:
        return -np.inf
    x = np.linspace(-9, 9, 1801)
    density = special.softmax(-(x**2) / 2)

    def excess(intercept: float) -> float:
        return -np.expm1(chances * log_chance(intercept + slope * x)) @ density - share

    return optimize.brentq(excess, -1000, 1000)


def last_places(trials: Trials, stayed: Array) -> Array:
    """Return where records end if their people stay through so many stages (B, n).

    A leaver has the treatment of the stage that they leave in. A cluster goes on without them.
    """
    if trials.design.kind.grouping.outlasts_people:
        return trials.place
    return _ends(trials.design)[trials.place, stayed]


def _ends(design: Design) -> Array:
    def last(path: History, stayed: int) -> int:
        later = design.treatments[stayed:]
        steps = next((k + 1 for k, (name, _) in enumerate(path) if name in later), len(path))
        return design.place_number[path[:steps]]

    stages = range(len(design.treatments) + 1)
    return np.array([[last(path.history, k) for k in stages] for path in design.paths])
