"""The regimes' values over time, as one long table."""

from dataclasses import astuple, fields

import numpy as np
import pandas as pd

from estimators import inference
from estimators.fitting.estimator import Estimator
from estimators.inference import Contrasts
from estimators.outcomes import analysis_of, prepared
from estimators.outcomes.course import Course, round_times
from estimators.pooling import Copies, pooled_contrasts
from smartsim.checks import Array


def over_time(copies: Copies, estimator: Estimator, alpha: float) -> pd.DataFrame | None:
    """Return each regime's estimate, standard error and pointwise limits at each time.

    It is None for an outcome that is measured once. Survival curves also have the number at risk.
    Imputed copies are pooled by Rubin's rules, at the times of the first.
    """
    every = (analysis_of(trials).course(*prepared(trials, estimator)) for trials in copies)
    if not (courses := [course for course in every if course is not None]):
        return None
    times, bounds = courses[0].times, courses[0].bounds
    found = pooled_contrasts([_read_at(times, course) for course in courses])
    lower, upper = np.where(found.se > 0, np.clip(found.limits(alpha), *bounds), np.nan)
    regime, time = np.meshgrid(np.arange(found.se.shape[1]) + 1, times)
    columns = {"regime": regime, "time": time, "estimate": found.estimate, "se": found.se}
    columns |= {"lower": lower, "upper": upper}
    at_risk = [x.at_risk[np.searchsorted(x.times, times)] for x in courses if x.at_risk is not None]
    if at_risk:
        columns["at_risk"] = np.mean(at_risk, axis=0).round().astype(int)
        certain = (time == 0) & (found.se == 0)  # Every curve starts from 1.
        lower[certain] = upper[certain] = found.estimate[certain]
    return pd.DataFrame({name: x.T.ravel() for name, x in columns.items()})


def _read_at(times: Array, course: Course) -> Contrasts:
    """Return the values (T, K) that hold at these times. Those not fitted have no error."""
    parts = np.full((len(fields(Contrasts)), *course.estimates.shape), np.nan)
    for at, fit in course.fits:
        parts[:, at] = astuple(inference.regimes(fit))
    parts[0] = course.estimates
    return Contrasts(*parts[:, np.searchsorted(course.times, times, "right") - 1])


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
