"""Two percentile bootstrap intervals for the size that a finished trial calls for."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.analysis import Analysis
from smartsim.checks import Array
from smartsim.errors import notify
from smartsim.mcb.effects import distance_from_best, is_inferior
from studies import bootstrap


@dataclass(frozen=True)
class SizeInterval:
    """Bootstrap limits for the two sizes, from the ``answered`` resamples that gave a size."""

    n_bound: tuple[int, int] | None
    n_exact: tuple[int, int] | None
    answered: int


@dataclass(frozen=True)
class SizeBootstrap:
    """Percentile intervals for the size of a new trial.

    Attributes
    ----------
    effects_held, effects_resampled
        With only Σ resampled; and with the effects, and so the inferior regimes, resampled too.
    failures
        How many resamples could not be analysed, by reason. They are in neither interval.
    none_inferior
        How many had no regime Δ_min or more behind. They are not in ``effects_resampled``.
    """

    level: float
    resamples: int
    effects_held: SizeInterval
    effects_resampled: SizeInterval
    failures: Mapping[str, int]
    none_inferior: int


def size_intervals(
    analysis: Analysis, main: bootstrap.MainTrial, resamples: int, seed: int
) -> SizeBootstrap:
    """Return two percentile bootstrap intervals for the size of the next trial.

    Each resample is analysed afresh and gives two sizes: from its own Σ with the trial's effects,
    and from its own Σ and effects. The limits are their α/2 and 1 − α/2 quantiles. Only estimable
    regimes count, and some of them must be inferior.
    """
    known, lower = ~np.isnan(analysis.theta), analysis.lower_is_better
    rng = np.random.default_rng(seed)
    failures: Counter[str] = Counter()
    held, moved = [], []
    for theta, cov, _ in bootstrap.refits(
        analysis.trials, analysis.estimator, known, resamples, rng, failures
    ):
        sizes = bootstrap.quick_sizer(cov, main.power, main.alpha)
        held.append(sizes(main.delta, main.inferior))
        delta = distance_from_best(theta, lower_is_better=lower)
        if (behind := is_inferior(delta, main.min_delta)).any():
            moved.append(sizes(delta, behind))
    if failures:
        text = bootstrap.failure_text(failures, resamples)
        notify(f"{text} Any interval for the size is from the rest, and may be too narrow.")
    level = 1 - main.alpha
    first = _interval("effects held", held, level, resamples)
    second = _interval("effects resampled", moved, level, resamples)
    return SizeBootstrap(level, resamples, first, second, dict(failures), len(held) - len(moved))


def _interval(name: str, sizes: list[Array], level: float, resamples: int) -> SizeInterval:
    """Give no limits where most resamples have no size, or too few do to reach the tails."""
    tail = (1 - level) / 2
    if len(sizes) < (fewest := math.ceil(max(resamples / 2, 1 / tail - 1))):
        notify(
            f"The interval with {name} is left out: it needs {fewest:,} resamples that give a "
            f"size, and only {len(sizes):,} of {resamples:,} did."
        )
        return SizeInterval(None, None, len(sizes))
    limits = bootstrap.quantile(np.array(sizes), np.array([tail, 1 - tail]))
    bound, exact = np.ceil(limits).clip(1).astype(int).T.tolist()
    return SizeInterval(tuple(bound), tuple(exact), len(sizes))
