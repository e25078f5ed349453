"""Dropout from simulated trials: completely at random, or at random given the arm and X1."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.tree.design import Design, History
from smartsim.tree.trials import Draws, Trials


def drop_out(trials: Trials, draws: Draws) -> Trials:
    """Take the outcome from those who leave, and the rest of the path from those who leave early.

    Everyone has the same number of chances to leave, whatever their path: one at the end, or one
    after each stage. At each, the log odds of leaving are linear in X1.
    """
    design, place, settings = trials.design, trials.place, trials.design.simulation
    early = settings.dropout_timing == "throughout"
    chances = len(design.treatments) if early else 1
    shares, slopes = (settings.by_path(key, design) for key in ("dropout", "dropout_slope"))
    intercepts = [_intercept(*pair, chances) for pair in zip(shares, slopes, strict=True)]
    baseline = trials.covariates["X1"] if any(slopes) else 0.0
    stays = special.expit(-np.take(intercepts, place) - np.take(slopes, place) * baseline)
    luck = draws.random(place.shape[1])
    stayed = sum(luck < stays**k for k in range(1, chances + 1))
    return replace(
        trials,
        place=_last_places(design)[place, stayed] if early else place,
        outcome=np.where(stayed == chances, trials.outcome, np.nan),
    )


@cache
def _intercept(share: float, slope: float, chances: int) -> float:
    """Return the log odds of leaving at X1 = 0 at which this share of people leave in all."""
    from scipy import optimize

    if not share:
        return -np.inf
    x = np.linspace(-9, 9, 1801)
    density = special.softmax(-(x**2) / 2)

    def excess(intercept: float) -> float:
        return -np.expm1(chances * special.log_expit(-intercept - slope * x)) @ density - share

    return optimize.brentq(excess, -1000, 1000)


def _last_places(design: Design) -> Array:
    """Return where each path's record ends (paths, stages + 1), by the stages stayed through."""
    number = {history: index for index, history in enumerate(design.places)}

    def last(path: History, stayed: int) -> int:
        later = design.treatments[stayed:]
        steps = next((k + 1 for k, (name, _) in enumerate(path) if name in later), len(path))
        return number[path[:steps]]

    stages = range(len(design.treatments) + 1)
    return np.array([[last(path.history, k) for k in stages] for path in design.paths])
