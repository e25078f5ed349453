"""Calling a user's generator: for a study's trials, and under each regime to find the truth."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np

from estimators.outcomes import analysis_of
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, collect_notices, keyword, listing, notify
from smartsim.tree.design import Design
from smartsim.tree.trials import Draws, Trials
from studies.engine.execution.replicates import reason
from studies.engine.execution.streams import BatchRandom, Streams, all_seeded_by
from studies.engine.user_code.assign import Assign
from studies.engine.user_code.batched import is_batched
from studies.engine.user_code.coding import coding_of
from studies.engine.user_code.generated import Generated
from studies.engine.user_code.returned import received

Generator = Callable[..., Any]

TRUTH_SAMPLES = 40
"""The truth's people come in this many samples, whose spread gives its Monte Carlo error."""

_SMALLER, _BEYOND_CHANCE = 20, 5
"""The truth is checked in samples so many times smaller, to within so many Monte Carlo errors."""

_CENSORING = ("event", "status", "censored", "censor", "cnsr")


def draw_generated(generator: Generator, design: Design, n: int, draws: Draws) -> list[Generated]:
    """Return what a generator gives for each trial of ``draws``."""
    if is_batched(generator) and isinstance(draws, Streams):
        coding, shape = coding_of(design), (len(draws.generators), n)
        assign = Assign(coding, shape, draws, None)
        return received(generator(shape, BatchRandom(draws.generators, n), assign), coding, assign)
    return _one_by_one(generator, design, n, np.atleast_2d(draws.random(4)), None)


def draw_trials(generator: Generator, design: Design, n: int, draws: Draws) -> Trials:
    """Return the same as one batch."""
    parts = draw_generated(generator, design, n, draws)
    if len({part.form for part in parts}) > 1:
        raise InputError("The generator's trials differ in size, which only a study allows.")
    return Generated.together(parts)


def simulate_truth(
    generator: Generator, design: Design, people: int, name: str, covariates: Collection[str]
) -> tuple[Array, Array]:
    """Return the regimes' true values, and the Monte Carlo covariance of those.

    This is Monte Carlo integration: each value is that of complete trials in which everyone
    follows the regime, and every regime has the same random numbers.
    """
    seeds = np.random.default_rng(0).random((TRUTH_SAMPLES, 4))

    def sample(size: int, s: int, regime: int) -> tuple[Generated, Trials]:
        try:
            with collect_notices():  # The study's own trials give the same notices.
                (generated,) = _one_by_one(generator, design, size, seeds[[s]], regime)
                return generated, generated.trials()
        except Exception as error:
            raise InputError(
                f"The generator {name} failed while its truth was simulated, with everyone on one "
                f"regime. {reason(error).rstrip('.')}. Mend that, or give {keyword('theta')}."
            ) from error

    size = people // TRUTH_SAMPLES
    if coding_of(design).cluster:  # Then n counts clusters, whose size a small sample shows.
        trial = sample(min(size, 100), 0, 0)[1]
        size = max(size * trial.n // trial.place.shape[1], 10)
    values, followed = np.empty((2, TRUTH_SAMPLES, len(design.rules)))
    for s, k in np.ndindex(values.shape):
        generated, trial = sample(size, s, k)
        if s == k == 0:
            _check_no_censoring(trial, name, covariates)
            # Whole cohorts may not add up to n, which is harmless if no sample stops sooner.
            cohorts = max(map(generated.cohorts.size, design.treatments))
            expected = min(cohorts or size, size)
        _check_sample(generated, trial, expected, k, name)
        values[s, k] = _value(trial)
        followed[s, k] = trial.place.size if trial.exposure is None else trial.exposure.sum()
        if np.isnan(values[s, k]):
            raise InputError(
                f"{name} has dropout or censoring, so its truth cannot be simulated: the value "
                f"among those who remain may be biased. Give {keyword('theta')}, or leave those "
                "out whenever assign.for_truth is True.",
                option="theta",
            )
    _note_unequal_follow_up(followed, name)
    if (fewer := size // _SMALLER) >= 10:
        with suppress(InputError):  # A generator need not be able to make so small a trial.
            small = [_value(sample(fewer, s, k)[1]) for s, k in np.ndindex(values.shape)]
            _note_dependence_on_n(values, np.reshape(small, values.shape), size, name)
    return values.mean(axis=0), np.cov(values.T) / TRUTH_SAMPLES


def _value(trial: Trials) -> float:
    return analysis_of(trial).true_value(trial)


def _note_unequal_follow_up(followed: Array, name: str) -> None:
    """The regimes are tried on the same people, so only dropout should make their totals differ."""
    if not np.allclose(followed, followed[:, :1]):
        notify(
            Caution(
                f"In {name}, the clusters' sizes or the exposures differ by regime. If that is "
                "dropout, the simulated truth may be biased: leave it out whenever "
                f"assign.for_truth is True, or give {keyword('theta')}."
            )
        )


def _note_dependence_on_n(large: Array, small: Array, size: int, name: str) -> None:
    """Compare the regimes' values (samples, K), and their differences, at two sizes of trial."""
    large, small = (np.column_stack([x, x[:, 1:] - x[:, :1]]) for x in (large, small))
    # Small samples of a rare outcome may show too little of their own variance.
    of_small = np.maximum(small.var(axis=0), _SMALLER * large.var(axis=0))
    error = np.sqrt((of_small + large.var(axis=0)) / TRUTH_SAMPLES)
    gap = np.abs(small.mean(axis=0) - large.mean(axis=0))
    if (gap > _BEYOND_CHANCE * error + 1e-6 * np.abs(large).max()).any():
        notify(
            Caution(
                f"The true values of {name} depend on n, as with a trend over time. They were "
                f"simulated at n = {size:,}, and are wrong at other sizes. Give {keyword('theta')}."
            )
        )


def _one_by_one(
    generator: Generator, design: Design, n: int, seeds: Array, regime: int | None
) -> list[Generated]:
    """Treatments have their own stream, so that every regime is tried on the same people."""
    coding, whole, parts = coding_of(design), is_batched(generator), []
    for rng, lots in zip(all_seeded_by(seeds[:, 2:]), all_seeded_by(seeds[:, :2]), strict=True):
        assign = Assign(coding, (1, n) if whole else (n,), lots, regime)
        data = (
            generator((1, n), BatchRandom([rng], n), assign) if whole else generator(n, rng, assign)
        )
        parts += received(data, coding, assign)
    return parts


def _check_sample(generated: Generated, trial: Trials, size: int, regime: int, name: str) -> None:
    """Refuse a sample for the truth that lacks some people, or in which some stray."""
    design = trial.design
    if generated.size != size:
        found = "rows" if trial.cluster is None else design.kind.unit
        raise InputError(
            f"{name} returned {generated.size} {found} of {size} while its truth was simulated, "
            f"and those may be a biased part. Give {keyword('theta')}, or return everyone whenever "
            "assign.for_truth is True.",
            option="theta",
        )
    if (strays := trial.place[~design.consistent[regime, trial.place]]).size:
        raise InputError(
            f"{name} does not follow the regime ({design.regimes[regime]}) when its truth is "
            f"simulated, as for {listing(map('='.join, design.places[strays[0]]))}. Take every "
            f"treatment from assign(treatment, data), or give {keyword('theta')}.",
            option="theta",
        )


def _check_no_censoring(trial: Trials, name: str, covariates: Collection[str]) -> None:
    """Catch a censored time that is returned as a plain outcome, whose mean is not the truth."""
    times = trial.event is None and trial.outcome.min() >= 0 and len(np.unique(trial.outcome)) > 2
    for column, x in trial.covariates.items() if times else ():
        if (
            column.casefold() in _CENSORING
            and column not in covariates
            and len(set(x.ravel())) == 2
        ):
            message = (
                f"{name} returns {column} beside its outcome. If that is a censored time, its mean "
                "is not the truth: give the design a [survival] table, and return time and event. "
                f"If not, list {column} in covariates, or give {keyword('theta')}."
            )
            if column.casefold() == "event":
                raise InputError(message, option="theta")
            notify(Caution(message))
