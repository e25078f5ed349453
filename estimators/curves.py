"""The regimes' values over time, as one long table."""

import numpy as np
import pandas as pd

from estimators import inference
from estimators.fitting.estimator import Estimator
from estimators.outcomes import analysis_of, prepared
from estimators.outcomes.course import round_times
from smartsim.tree.trials import Trials


def over_time(trials: Trials, estimator: Estimator, alpha: float) -> pd.DataFrame | None:
    """Return each regime's estimate, standard error and pointwise limits at each time.

    It is None for an outcome that is measured once. Survival curves also have the number at risk.
    """
    if (course := analysis_of(trials).course(*prepared(trials, estimator))) is None:
        return None
    se, lower, upper = np.full((3, *course.estimates.shape), np.nan)
    for at, fit in course.fits:
        found = inference.regimes(fit)
        limits = np.clip(found.limits(alpha), *course.bounds)
        se[at], (lower[at], upper[at]) = found.se, np.where(found.se > 0, limits, np.nan)
    regime, time = np.meshgrid(np.arange(se.shape[1]) + 1, course.times)
    columns = {"regime": regime, "time": time, "estimate": course.estimates, "se": se}
    columns |= {"lower": lower, "upper": upper, "at_risk": course.at_risk}
    return pd.DataFrame({name: x.T.ravel() for name, x in columns.items() if x is not None})


def at_round_times(curves: pd.DataFrame) -> pd.DataFrame:
    """Read survival curves at 0, at a few round times, and at the horizon."""
    seen = curves["time"].unique()
    times = round_times(seen[-1])
    estimate, at_risk = (
        curves[name].to_numpy().reshape(-1, len(seen)) for name in ("estimate", "at_risk")
    )
    # Survival holds from the time before, and nobody leaves until the time after.
    before, after = np.searchsorted(seen, times, "right") - 1, np.searchsorted(seen, times)
    regime, time = np.meshgrid(curves["regime"].unique(), times, indexing="ij")
    columns = {"regime": regime, "time": time}
    columns |= {"estimate": estimate[:, before], "at_risk": at_risk[:, after]}
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()})
