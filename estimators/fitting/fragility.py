"""Notices for where no rule keeps the error rates: few events, and thin paths with a long tail.

They read the records alone, so every estimator gives the same ones.
"""

from collections.abc import Mapping

import numpy as np

from smartsim.checks import Array
from smartsim.errors import Caution, listing, notify
from smartsim.tree.design import Design
from smartsim.tree.parts import Family
from smartsim.tree.targets import regime_targets
from smartsim.tree.trials import Trials

FEW_EVENTS = 5
THIN_PATH = 20
"""A path with this many complete records is never called thin."""

_CLEAR = 4
"""How many standard errors from 0 a skewness must be. Normal outcomes then draw no notice."""


def note_fragile(trials: Trials, family: Family) -> None:
    """Say which regimes of one trial's records rest on too little of a rare or skewed outcome."""
    if not family.bounded:
        _note_thin_and_skewed(trials)
    people = trials.complete * trials.headcount
    totals = np.rint(trials.counts(np.nan_to_num(trials.outcome) * people)[0])
    events = family.events(totals, trials.counts(people)[0])
    note_few_events(trials, events)
    if (alike := _needed(trials) & np.any([x == 0 for x in events.values()], axis=0)).any():
        words = ["no events" if total == 0 else "only events" for total in totals]
        notify(
            Caution(
                f"{_resting_on(trials, alike)} on a path where everyone has the same outcome: "
                f"{_paths(trials, alike, words)}. Such a path shows no variance, so the standard "
                "errors are too small."
            )
        )


def note_few_events(trials: Trials, events: Mapping[str, Array]) -> None:
    """Name the regimes with few of any of the ``events``, which are counted for each place."""
    found = []
    for name, by_place in events.items():
        by_regime = trials.design.consistent @ by_place
        if (few := (by_regime < FEW_EVENTS) & estimable(trials)).any():
            counts = listing(f"{count:.0f}" for count in by_regime[few])
            found.append(f"{_rest(few)} on very few events ({name}: {counts}).")
    if found:
        notify(
            Caution(
                f"{' '.join(found)} With under {FEW_EVENTS}, intervals, tests and the set of best "
                "may err more often than stated, so report the counts too."
            )
        )


def _note_thin_and_skewed(trials: Trials) -> None:
    """About one record in skewness² is from the long tail. A path should have met a few."""
    count, skewness = trials.counts(trials.complete)[0], _clear_skewness(trials)
    if (thin := _needed(trials) & (count < np.minimum(FEW_EVENTS * skewness**2, THIN_PATH))).any():
        notify(
            Caution(
                f"{_resting_on(trials, thin)} on a small path, and the outcome is skewed (skewness "
                f"{max(skewness[thin], key=abs):.1f}): {_paths(trials, thin)}. Intervals "
                "and the set of best may then err more often than stated, so do not rule a regime "
                "out on those comparisons alone."
            )
        )


def _clear_skewness(trials: Trials) -> Array:
    """Return each place's skewness: its own, its arm's or the trial's, whichever is largest.

    Each path is standardised alone, so unequal means and spreads do not pass for skewness.
    """
    place, complete = trials.place, trials.complete
    m = trials.counts(complete)[0].astype(float)
    outcome = np.nan_to_num(trials.outcome)
    residuals = (outcome - (trials.counts(outcome)[0] / m.clip(1))[place]) * complete
    squares = residuals**2
    second, third = (trials.counts(x)[0] / m.clip(1) for x in (squares, squares * residuals))
    usable = (m >= 4) & (second > 1e-24 * np.max(outcome**2))
    m, second = np.where(usable, m, 4), np.where(usable, second, 1)
    # Fisher's G1, weighted by the inverse of its variance in normal data.
    own = third / second**1.5 * np.sqrt(m * (m - 1)) / (m - 2)
    precision = usable * (m - 2) * (m + 1) * (m + 3) / (6 * m * (m - 1))
    pools = _pools(trials.design)
    total = (pools @ precision).clip(1e-300)
    skewness = pools @ (precision * own) / total
    skewness *= np.abs(skewness) * np.sqrt(total) > _CLEAR
    return np.take_along_axis(skewness, np.abs(skewness).argmax(axis=0)[None], axis=0)[0]


def _pools(design: Design) -> Array:
    """Return (3, places, places): each place's fellows in the trial, in its arm, and itself."""
    arm = np.array([str(dict(place).get(design.treatments[0])) for place in design.places])
    return np.array([np.ones((len(arm), len(arm))), arm[:, None] == arm, np.eye(len(arm))])


def estimable(trials: Trials) -> Array:
    """Mark the regimes that have a complete record on each path that they need."""
    empty = trials.counts(trials.complete)[0, : len(trials.design.paths)] == 0
    return ~(regime_targets(trials.design).needs @ empty)


def _needed(trials: Trials) -> Array:
    """Mark the places that some estimable regime needs."""
    targets = regime_targets(trials.design)
    return estimable(trials) @ targets.needs @ targets.groups


def _resting_on(trials: Trials, places: Array) -> str:
    return _rest(trials.design.consistent @ places & estimable(trials))


def _rest(regimes: Array) -> str:
    numbers = np.flatnonzero(regimes) + 1
    return f"Regime {numbers[0]} rests" if len(numbers) == 1 else f"Regimes {listing(numbers)} rest"


def _paths(trials: Trials, marked: Array, words: list[str] | None = None) -> str:
    design = trials.design
    count, records = trials.counts(trials.complete)[0], design.kind.grouping.records
    return listing(
        (
            f"({design.in_words(design.places[p])}) has {f'{words[p]} in ' if words else ''}"
            f"{count[p]} {records[:-1] if count[p] == 1 else records}"
            for p in np.flatnonzero(marked)
        ),
        most=4,
    )
