"""The power of a planned analysis in a trial of finite size, from the real generator and fit.

The method is our own. A batch of B trials of size n is drawn as one trial of B·n, and cut up. The
fit of the whole gives each record's influence, so a trial's sum of influences is the error that
large-sample theory ascribes to it. Whether that error would meet the aim is a control variate: its
mean is the large-sample power, and it agrees with the real analysis on most trials. A few hundred
trials then do the work of many thousands. The control fails, as the analysis does, in a trial that
leaves one of the :mod:`~studies.planning.allowance.rare_paths` empty.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.fitting.equations import Fit
from estimators.inference import contrasts
from estimators.outcomes import fit
from estimators.selection import deficits as trailing_scores
from estimators.selection import membership
from smartsim.checks import Array
from smartsim.errors import collect_notices
from smartsim.mcb.covariance import pair_sd
from smartsim.mcb.shape import ratio
from studies.planning.aims.criterion import Criterion, Rule
from studies.planning.allowance.analysis import SimulatedAnalysis
from studies.planning.allowance.rare_paths import RARE, RarePaths

_EFFORT = ((0.0035, 2_000_000), (0.007, 12_000_000))
"""Monte Carlo errors of a power to aim for, each with the most work that it may take. Work is
counted as in :attr:`SimulatedAnalysis.cost`."""

_BATCH_COST = 600_000
_SMALLEST_BATCH, _LARGEST_BATCH, _MOST_TRIALS = 12, 500, 6000

_ENDLESS = 10**18
"""A size at which any effect is found."""

_RAMP = 0.35
"""A trial counts from 0 to 1 as its score rises from this far below the critical value to as far
above. That takes out most of the noise of counting, and its bias cancels against the control's."""


class Delivered(NamedTuple):
    """An estimated power, and the share of trials that fail other than for an empty rare path."""

    power: float
    failed: float


class _Batch(NamedTuple):
    """How far each trial (B,) passes its critical value: really, and in large-sample theory."""

    real: Array
    ideal: Array

    @property
    def lacks_a_rare_path(self) -> Array:
        return np.isneginf(self.ideal)


def delivered_power(
    analysis: SimulatedAnalysis, criterion: Criterion, rare: RarePaths, n: int, control: float
) -> Delivered:
    """Return the chance that the analysis of ``n`` records meets the criterion.

    It is the regression estimator mean(real) − b·(mean(ideal) − ``control``), where ``control`` is
    the known mean of the ideal results, and b is the slope of the real ones on them. The seeds are
    fixed, and depend only on n.
    """
    cost = n * analysis.cost
    size = min(max(round(_BATCH_COST / cost), _SMALLEST_BATCH), _LARGEST_BATCH)
    batches = _batches(analysis, criterion, rare, n, size)
    found = [next(batches)]
    variance = _regression(found[0], control)[1]
    wanted = max(min(variance / error**2, most / cost) for error, most in _EFFORT)
    wanted = min(max(math.ceil(wanted), size), _MOST_TRIALS)
    found += [next(batches) for _ in range((wanted - 1) // size)]
    # Cutting the last batch short lets the estimate move smoothly with the plan.
    trials = _Batch(*np.concatenate(found, axis=1)[:, :wanted])
    power = _regression(trials, control)[0]
    failed = np.isnan(trials.real) & ~trials.lacks_a_rare_path
    return Delivered(min(max(power, 0), 1), float(failed.mean()))


def rare_paths(analysis: SimulatedAnalysis, criterion: Criterion) -> RarePaths:
    """Return the rare paths without which not even an endless trial meets the criterion."""
    groups, needs = criterion.targets.groups, criterion.targets.needs[list(criterion.compared)]
    chances = np.ones(len(groups)) if analysis.chances is None else groups @ analysis.chances
    without_each = np.where(needs.T, np.nan, criterion.effects)
    met_without = _ideal_excess(without_each, criterion, _ENDLESS) > 0
    chosen = needs.any(axis=0) & ~met_without & (chances < RARE)
    return RarePaths(groups[chosen], chances[chosen])


def _regression(trials: _Batch, control: float) -> tuple[float, float]:
    """Return the estimate of the power, and the variance that one trial adds to it."""
    real, ideal = (np.nan_to_num((x / _RAMP + 1).clip(0, 2) / 2) for x in trials)
    if not (real.any() or trials.lacks_a_rare_path.any()):
        return 0.0, 0.0
    cov = np.cov(real, ideal)
    # One more trial's worth of agreement keeps the slope near 1 where the control hardly varies.
    agreement = 0.1 / len(real)
    slope = (cov[0, 1] + agreement) / (cov[1, 1] + agreement)
    adjusted = real - slope * (ideal - control)
    return float(adjusted.mean()), float(adjusted.var())


def _batches(
    analysis: SimulatedAnalysis, criterion: Criterion, rare: RarePaths, n: int, size: int
) -> Iterator[_Batch]:
    """Yield batches of ``size`` trials. Their estimates are centred on the criterion's effects.

    An analysis stops if the regimes cannot be fitted, even if its aim is a stage's effect. That is
    looked for in every batch if it happens in the first.
    """
    compared = list(criterion.compared)
    analysis = replace(analysis, estimator=replace(analysis.estimator, scale=criterion.scale))
    may_stop = not criterion.targets.regimes
    for number in count():
        with collect_notices():  # They would be about trials that the user never sees.
            whole = analysis.trial(size * n, n, number)
            pooled = analysis.sandwich_fit(whole, criterion.targets)
            trials = whole.resample(np.arange(size * n).reshape(size, n))
            real = fit(trials, analysis.estimator, criterion.targets)
            stopped = np.zeros(size, bool)
            if may_stop:
                stopped = np.array(fit(trials, analysis.estimator).failures) != ""
                may_stop = number > 0 or bool(stopped.any())
        theta = np.where(stopped[:, None], np.nan, real.theta - pooled.theta)
        theta[:, compared] += criterion.effects
        errors = size * pooled.influence[0, compared].reshape(-1, size, n).sum(axis=2).T
        ideal = _ideal_excess(criterion.effects + errors, criterion, n)
        yield _Batch(
            _real_excess(replace(real, theta=theta), criterion),
            np.where(rare.any_empty(trials), -np.inf, ideal),
        )


def _ideal_excess(theta: Array, criterion: Criterion, n: int) -> Array:
    """Return how far estimates (B, K) pass, if they are normal and their covariance is known."""
    vcov = criterion.cov / n
    if criterion.rule is Rule.EXCLUDE:
        merit, sd = criterion.merit(theta), pair_sd(vcov)
        deficits = (merit[:, None] - merit[..., None]) / np.where(sd > 0, sd, np.nan)
        rivals = [_best(criterion)] if criterion.by_best_alone else slice(None)
        return _past_known_critical_values(deficits[:, criterion.beaten][..., rivals], criterion)
    known = Fit.from_summaries(theta, np.broadcast_to(vcov, (len(theta), *vcov.shape)), n)
    return _real_excess(known, replace(criterion, compared=tuple(range(len(vcov)))))


def _real_excess(found: Fit, criterion: Criterion) -> Array:
    """Return each trial's normal score less its critical value, or NaN if it has no score."""
    match criterion.rule:
        case Rule.EXCLUDE:
            return _past_own_critical_values(found, criterion)
        case Rule.LEAD:
            return _lead(found, criterion)
        case Rule.EXCEED:
            first, second = np.eye(found.theta.shape[1])[list(criterion.compared)]
            difference = contrasts(found, criterion.merit(first - second)[None])
            score = np.where(difference.se > 0, difference.score(), np.nan)[:, 0]
        case Rule.DIFFER:
            assert criterion.primary is not None
            score = -special.ndtri(criterion.primary.p_values(found, criterion.lower_is_better))
    return score + special.ndtri(criterion.alpha)


def _lead(found: Fit, criterion: Criterion) -> Array:
    """Return the least lead of the best estimate over a beaten one, in its true standard errors."""
    merit = criterion.merit(found.theta)
    best = np.fmax.reduce(merit[:, ~criterion.beaten], axis=1)
    sd = pair_sd(criterion.cov / np.median(found.n))[~criterion.beaten].min(axis=0)
    leads = (best[:, None] - merit) / sd.clip(1e-9 * np.ptp(criterion.effects))
    least = np.fmin.reduce(leads[:, criterion.beaten], axis=1, initial=np.inf)
    return np.where(np.isnan(best), np.nan, least)


def _best(criterion: Criterion) -> int:
    """Return the best regime or, of several, the one whose weakest lead is strongest."""
    merit = criterion.merit(criterion.effects)
    leads = ratio(merit[:, None] - merit, pair_sd(criterion.cov))[:, criterion.beaten].min(axis=1)
    return int(np.where(merit == merit.max(), leads, -np.inf).argmax())


def _past_known_critical_values(deficits: Array, criterion: Criterion) -> Array:
    """Return min_i (max_j deficit_ij − c_i), given the beaten regimes' deficits (B, i, j)."""
    worst = np.fmax.reduce(deficits, axis=2)
    return (worst - criterion.critical[criterion.beaten]).min(axis=1)


def _past_own_critical_values(found: Fit, criterion: Criterion) -> Array:
    """Bisect for how far the deficits could fall before the real set of best kept a beaten regime.

    Only the trials near the ramp need that.
    """
    beaten = criterion.beaten
    if criterion.by_best_alone:
        regimes = np.eye(found.theta.shape[1])[list(criterion.compared)]
        leads = criterion.merit(regimes[_best(criterion)] - regimes[beaten])
        return _past_known_critical_values(contrasts(found, leads).score()[..., None], criterion)
    pairs = np.ix_(range(len(found.theta)), criterion.compared, criterion.compared)
    deficits, vcov = trailing_scores(found, criterion.lower_is_better)[pairs], found.vcov[pairs]
    with_rivals = np.where(np.eye(len(beaten), dtype=bool), np.nan, deficits)
    excess = _past_known_critical_values(with_rivals[:, beaten], criterion)
    # A trial's own critical values are seldom 0.5 from the plan's.
    if not (near := np.abs(excess) < _RAMP + 0.5).any():
        return excess
    deficits, vcov = deficits[near], vcov[near]
    deficits[:, ~beaten] = np.minimum(deficits[:, ~beaten], 0)  # Whether these stay is no matter.
    fall = np.zeros(len(deficits))
    # These steps reach seven evenly spaced thresholds, and end midway between two of them.
    for step in 2 * _RAMP / 7 * np.array([2, 1, 0.5]):
        kept = membership(deficits - fall[:, None, None], vcov, criterion.alpha)
        fall += np.where(kept[:, criterion.beaten].any(axis=1), -step, step)
    excess[near] = fall
    return excess
