"""The regimes' values over time, as one long table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators import inference
from estimators.fitting.equations import Fit, solve
from estimators.fitting.estimator import Estimator
from estimators.outcomes.survival import KaplanMeier, from_here_on
from estimators.outcomes.visits import fit_visit, visits_of
from smartsim.checks import Array
from smartsim.outcomes.survival import Survival
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials

_CURVE_CELLS = 20_000_000
"""The limit on times, regimes and people, multiplied, for which a curve gets its errors."""


def trajectories(trials: Trials, estimator: Estimator, alpha: float) -> pd.DataFrame | None:
    """Return each regime's mean, or risk, at each visit of a single trial, if it has visits."""
    if (visits := visits_of(trials.design)) is None:
        return None
    if estimator.binary:
        estimator = replace(estimator, scale="risk")
    targets, span = regime_targets(trials.design), visits.each.span(estimator.binary)
    fits = (fit_visit(trials, estimator, targets, t) for t in range(len(visits.times)))
    values = np.concatenate([_with_limits(one, alpha, span) for one in fits], axis=1)
    return _long_table(np.array(visits.times), values)


def survival_curves(trials: Trials, estimator: Estimator, alpha: float) -> pd.DataFrame | None:
    """Return each regime's curve and number at risk in a single trial of times to an event.

    There are rows at 0, at each time observed before the horizon, and at the horizon. In a very
    large trial only some of them, evenly spread, have errors and limits.
    """
    if not isinstance(kind := trials.design.kind, Survival):
        return None
    estimator = replace(estimator, msm=None)
    whole = KaplanMeier(trials, kind.horizon, "survival")
    lost = np.isnan(solve(trials, estimator, None, whole).theta[0])
    seen, (regimes, n) = whole.time[0, 0], whole.weight[0].shape
    times = np.unique([0, *seen[seen < kind.horizon], kind.horizon])
    values = np.full((4, len(times), regimes), np.nan)
    most = max(_CURVE_CELLS // (regimes * n), 5)
    chosen = np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int))
    for some in np.array_split(chosen, min(len(chosen), len(chosen) * regimes * n // 2**20 + 1)):
        copies = trials.take(np.zeros((len(some), 1), int), np.arange(n))
        one = solve(copies, estimator, None, KaplanMeier(copies, times[some], "survival"))
        values[:, some] = _with_limits(one, alpha, (0, 1))
    curve = np.pad(whole.curve[0], ((0, 0), (1, 0)), constant_values=1)
    values[0] = np.where(lost, np.nan, curve[:, np.searchsorted(seen, times, side="right")].T)
    following = np.pad(from_here_on(whole.weight[0] > 0), ((0, 0), (0, 1)))
    return _long_table(times, values, at_risk=following[:, np.searchsorted(seen, times)].T)


def at_round_times(curves: pd.DataFrame) -> pd.DataFrame:
    """Read :func:`survival_curves` at 0, at a few round times, and at the horizon."""
    seen = curves["time"].unique()
    steps = 10 ** np.floor(np.log10(seen[-1] / 6)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(steps >= seen[-1] / 6)]
    times = np.append(np.arange(0, seen[-1] - 0.45 * step, step).round(12), seen[-1])
    estimate, at_risk = (
        curves[name].to_numpy().reshape(-1, len(seen)) for name in ("estimate", "at_risk")
    )
    # Survival holds from the time before, and nobody leaves until the time after.
    before, after = np.searchsorted(seen, times, "right") - 1, np.searchsorted(seen, times)
    regime, time = np.meshgrid(curves["regime"].unique(), times, indexing="ij")
    columns = {"regime": regime, "time": time}
    columns |= {"estimate": estimate[:, before], "at_risk": at_risk[:, after]}
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()})


def _with_limits(fit: Fit, alpha: float, span: tuple[float, float]) -> Array:
    """Return (4, B, K): the estimates, their errors, and their limits kept within a span."""
    found = inference.regimes(fit)
    limits = np.where(found.se > 0, np.clip(found.limits(alpha), *span), np.nan)
    return np.array([found.estimate, found.se, *limits])


def _long_table(times: Array, values: Array, **more: Array) -> pd.DataFrame:
    """Lay out :func:`_with_limits` for T times, and more columns (T, K), regime by regime."""
    columns = dict(zip(("estimate", "se", "lower", "upper"), values, strict=True)) | more
    regime, time = np.meshgrid(np.arange(values.shape[2]) + 1, times)
    columns = {"regime": regime, "time": time, **columns}
    return pd.DataFrame({name: x.T.ravel() for name, x in columns.items()})
