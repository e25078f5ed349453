"""Resampling what a trial randomised, and the size that each resample would call for."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.aims import primary_aim
from estimators.analysis import Analysis
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from estimators.outcomes.clusters import records
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, collect_notices, notify
from smartsim.mcb import normal
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.critical import quasi_critical_values
from smartsim.mcb.curves import exclusion_curves
from smartsim.mcb.effects import is_inferior
from smartsim.mcb.sizing import PowerCurves, best_set_curves, rounded_up
from smartsim.tree.trials import Draws, Trials
from studies.planning.aims.criterion import Criterion, Rule
from studies.planning.allowance.analysis import SimulatedAnalysis
from studies.planning.allowance.ladder import Allowance, smallest_size

RESAMPLES = 1000
FEWEST, MOST = 100, 100_000

_DIRECTIONS, _POINTS = 2**10, 2**12
_CELLS = 2**18
_EMPTY = "A regime had nobody on one of its paths, or no finite log odds."

Resample = tuple[Array, Array, Array]
"""The estimates (K,), Σ (K, K), and each person's influence (K, n)."""


@dataclass(frozen=True)
class MainTrial:
    """What the trial being sized is to do: exclude the inferior regimes, with ``power``."""

    delta: Array
    min_delta: float
    power: float
    alpha: float

    @property
    def inferior(self) -> Array:
        return is_inferior(self.delta, self.min_delta)

    def curves(self, cov: Array) -> PowerCurves:
        """Return its power against n, if its estimates have this Σ."""
        return best_set_curves(cov, self.delta, self.min_delta, self.alpha)

    def sizes(self, cov: Array) -> Array:
        """Return the bound's size and the exact one, by :func:`quick_sizer`."""
        return quick_sizer(cov, self.power, self.alpha)(self.delta, self.inferior)

    def has_variance(self, cov: Array) -> bool:
        """Whether each inferior regime's difference from the best varies."""
        return bool(pair_sd(cov)[self.delta == 0][:, self.inferior].all())


def refits(
    trial: Trials,
    estimator: Estimator,
    regimes: Array,
    resamples: int,
    rng: np.random.Generator,
    failures: Counter[str],
) -> Iterator[Resample]:
    """Yield the whole analysis of each resample, for the marked ``regimes``.

    Whole records (people with all their visits, or clusters with all their people) are drawn with
    replacement, whatever their path, so the paths' counts vary as they do between trials. A
    resample that cannot be analysed is counted in ``failures``, by its reason.
    """
    order = _canonical_order(records(trial, estimator))
    step = max(_CELLS // (trial.place.size * len(regimes)), 1)
    for start in range(0, resamples, step):
        people = order[rng.integers(len(order), size=(min(step, resamples - start), len(order)))]
        with collect_notices():  # They would be about data that the user does not have.
            fits = fit(trial.resample(people), estimator)
        for b, reason in enumerate(fits.failures):
            theta = fits.theta[b, regimes]
            if reason or np.isnan(theta).any():
                failures[reason or _EMPTY] += 1
            else:
                cov = fits.n[b] * fits.vcov[b][np.ix_(regimes, regimes)]
                yield theta, cov, fits.influence[b, regimes]


def quick_sizer(cov: Array, power: float, alpha: float) -> Callable[[Array, Array], Array]:
    """Return the function from Δ and the inferior regimes to the bound's and the exact size.

    They are unrounded, and from few points: their error of about 1% is far below the spread
    between resamples.
    """
    critical = quasi_critical_values(cov, alpha, _DIRECTIONS)
    draws = normal.points(normal.reduced_factor(cov).shape[1], _POINTS)
    return lambda delta, inferior: np.array(
        [c.size(power) for c in exclusion_curves(cov, delta, inferior, critical, draws)]
    )


def recommended_size(analysis: Analysis, main: MainTrial, size: float, kept: float = 1) -> int:
    """Add the allowance for a small trial to ``size``, the bound's unrounded number to enrol.

    It is a plan's allowance (:mod:`studies.planning.allowance`), for trials that are resamples of
    this one. Their effects are the main trial's, scaled so that large-sample theory needs just that
    size for them. ``kept`` is the share of those enrolled who are analysed.
    """
    trial, estimator = analysis.trials, analysis.estimator
    known, order = np.flatnonzero(~np.isnan(analysis.theta)), _canonical_order(analysis.records)

    def draw(n: int, draws: Draws) -> Trials:
        return trial.resample(order[(draws.random(n) * len(order)).astype(int)][None])

    resampled = SimulatedAnalysis(draw, estimator)
    kept *= trial.n / analysis.n  # Complete cases are counted, but whole records are drawn.
    with collect_notices():  # They would be about data that the user does not have.
        cov = trial.n * resampled.sandwich_fit(trial, None).vcov[0][np.ix_(known, known)]
        as_stated = main.curves(cov)
        factor = math.sqrt(as_stated.size(main.power).n_bound_unrounded / (size * kept))
        delta, critical = factor * main.delta, as_stated.critical_values
        curves = best_set_curves(cov, delta, factor * main.min_delta, main.alpha, critical=critical)
    lower = analysis.lower_is_better
    criterion = Criterion(
        Rule.EXCLUDE,
        delta if lower else -delta,
        cov,
        main.alpha,
        lower,
        main.inferior,
        critical,
        estimator.scale,
        primary_aim(trial.design),
        tuple(known.tolist()),
    )
    allowance = Allowance(resampled, criterion, curves)
    large_sample = rounded_up(size)
    try:
        return smallest_size(allowance.power, main.power, large_sample, kept)
    except InputError:
        notify(
            Caution(
                "Too many resamples of these data cannot be analysed, so the recommended size has "
                "no allowance for a small trial. Try an analysis with fewer covariates."
            )
        )
        return large_sample


def quantile(values: Array, shares: Array | float) -> Array:
    """Return quantiles over axis 0 at the rank (B + 1)·share, for B values (NumPy's "weibull")."""
    return np.quantile(values, shares, axis=0, method="weibull")


def failure_text(failures: Mapping[str, int], total: int) -> str:
    """Say how many could not be analysed, and why."""
    reasons = " ".join(f"In {count:,}: {reason}" for reason, count in failures.items())
    return f"{sum(failures.values()):,} of {total:,} resamples could not be analysed. {reasons}"


def _canonical_order(trial: Trials) -> Array:
    """Sort records by all that is known of them, so that the file's row order cannot matter."""
    for_ties = (trial.weight, trial.people, trial.event, *(x.outcome for x in trial.visits))
    columns = [x for x in for_ties if x is not None]
    columns += [trial.place, trial.outcome, *(x for _, x in sorted(trial.covariates.items()))]
    keys = (x[0] for x in columns)
    return np.lexsort([pd.factorize(key, sort=True)[0] for key in keys])
