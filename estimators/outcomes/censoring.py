"""Censoring that depends on the path so far and on covariates: a doubly robust pseudo-outcome.

V is the value compared: the time without the event up to the horizon, or 1 for reaching it. Going
back through the times t at which anyone was censored, the V of each person at risk becomes

    m + Δ·(V − m)/(1 − λ),

where Δ is 1 unless they were censored at t, λ is their hazard of that, and m is the expected V of
someone like them who is still without the event at t. This leaves the mean of V as it would be with
no censoring, if either λ or m is right. Both come from Cox models, fitted apart for each history
between one randomisation and the next. The recursion is that of dropout in
:mod:`estimators.fitting.aipw`; its models and its grid are our own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.fitting.cox import RiskSets, cox
from estimators.fitting.estimator import Estimator
from estimators.fitting.missing_covariates import filled_columns
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing
from smartsim.outcomes.schedules import life_table
from smartsim.tree.cuts import cut_places
from smartsim.tree.trials import Trials

MOST_TIMES = 64
"""A stage with more times of censoring has them gathered into so many, each at its mean."""

EVEN_TIMES = 24
"""The grid also has so many even steps, so that the model of events is never coarse."""


@dataclass(frozen=True)
class Period:
    """The time from one stage's randomisation to the next. Arrays are (B, n).

    Attributes
    ----------
    history
        The place that each person had come to, or −1 if they never entered the period.
    start, end
        When they entered it, and when they went on to a later one. The end is ∞ if they did not.
    """

    stage: int
    history: Array
    start: Array
    end: Array


def periods(trials: Trials, since: int) -> Iterator[Period]:
    """Yield the periods from the last back to that of the stage ``since``.

    A person enters one if their path grows there, and they are still followed at its time.
    """
    design, stages = trials.design, len(trials.design.treatments)
    places = [cut_places(design, stage + 1)[trials.place] for stage in range(stages)]
    end = np.full(trials.place.shape, np.inf)
    for stage in reversed(range(since, stages)):
        entered, start = trials.complete & (trials.headcount > 0), np.zeros(end.shape)
        if stage:
            entered &= places[stage] != places[stage - 1]
            start = randomisation_times(trials, stage, places[stage], entered)
            if stage == since:  # There is no earlier period for them to stay in.
                start = np.minimum(start, trials.outcome)
            entered &= start <= trials.outcome
        yield Period(stage, np.where(entered, places[stage], -1), start, end)
        end = np.where(entered, start, end)


def randomisation_times(trials: Trials, stage: int, place: Array, needed: Array) -> Array:
    """Return when each person met a stage's decision: as given, or else as the design states."""
    treatments = trials.design.treatments
    if len(trials.randomized_at) == len(treatments):
        times = trials.randomized_at[stage]
    elif trials.design.has_outcomes and not trials.randomized_at:
        times = life_table.decision_times(trials.design)[place]
    else:
        raise InputError(
            f"Weights for censoring need to know when each of {listing(treatments)} was "
            f"randomised. Give {keyword('randomized_at')}: for each a time, or a column of times, "
            "as in 0,3.",
            option="randomized_at",
        )
    if (blank := needed & ~(times >= 0)).any():
        trial = blank.any(axis=1).argmax()
        raise InputError(
            f"The time of {treatments[stage]} is blank or negative in "
            f"{trials.cite(trial, blank[trial])}, though those paths go on. For someone who was "
            "not randomised then, give the time when that was decided.",
            option="randomized_at",
        )
    return times


def uncensored_values(
    trials: Trials, estimator: Estimator, horizon: Array | float, summary: str, since: int = 0
) -> tuple[Array, Array]:
    """Return each person's pseudo-outcome (B, n), and their weight: 1 over the chance of staying.

    Each trial may have its own ``horizon`` (B,). The weight is 0 for those censored before it.
    Only censoring from the stage ``since`` on is allowed for.
    """
    assert trials.event is not None
    horizon = np.broadcast_to(np.reshape(horizon, (-1, 1)), (len(trials.place), 1))
    time, event = trials.outcome, trials.event & (trials.outcome <= horizon)
    censored = ~trials.event & (time < horizon)
    value = np.minimum(time, horizon) if summary == "rmst" else 1.0 - event
    weight = 1.0 - censored
    for period in periods(trials, since):
        own = censored & (period.history >= 0) & np.isinf(period.end)
        if not own.any():
            continue
        grid, gathered = _grid(np.where(own, time, np.nan), horizon)
        exit_step = _steps(grid, np.where(own, gathered, time), "left")
        first = np.minimum(_steps(grid, period.start, "left"), exit_step)
        # At a tie, events come first, then censoring, and then the next randomisation.
        last = np.minimum(exit_step - event, _steps(grid, period.end, "right") - 1)

        names = estimator.explaining_dropout(period.stage), estimator.known_by(period.stage)
        staying = _Hazard(trials, period, names[0], first, last, own, grid.shape[1])
        surviving = _Hazard(trials, period, names[1], first, exit_step, event, grid.shape[1])
        middles = (grid + np.pad(grid[:, :-1], ((0, 0), (1, 0)))) / 2
        expected = np.broadcast_to(horizon if summary == "rmst" else 1.0, time.shape)
        for step in reversed(range(grid.shape[1])):
            at_risk, leaves = (first <= step) & (step <= last), own & (step == last)
            stays = np.where(at_risk & ~leaves, staying.chance(step), 1)
            value = np.where(leaves, expected, value + (value - expected) * (1 / stays - 1))
            weight /= stays
            at_event = middles[:, [step]] if summary == "rmst" else 0.0
            expected = at_event + surviving.chance(step) * (expected - at_event)
    return np.where(trials.complete, value, np.nan), weight * trials.complete


class _Hazard:
    """A Cox model for each trial and history, of people at risk from step ``first`` to ``last``."""

    def __init__(
        self,
        trials: Trials,
        period: Period,
        names: Sequence[str],
        first: Array,
        last: Array,
        event: Array,
        steps: int,
    ) -> None:
        used = (period.history >= 0) & (first <= last)
        columns = filled_columns(trials, names, np.where(used, period.history, -1))
        trial = np.arange(len(used))[:, None]
        cells, group = np.unique(
            (trial * len(trials.design.places) + period.history)[used], return_inverse=True
        )
        sets = RiskSets(group, first[used], last[used], event[used], (len(cells), steps))
        hazard, risk = cox(sets, np.array([x[used] for x in columns]))
        self._by_step = np.ascontiguousarray(hazard.T)
        self._group, self._risk = np.zeros(used.shape, int), np.zeros(used.shape)
        self._group[used], self._risk[used] = group, risk
        self._by_step[np.isinf(self._by_step)] = 1e300

    def chance(self, step: int) -> Array:
        """Return everyone's chance (B, n) of passing a step, which is 1 outside the model."""
        return np.exp(-self._by_step[step].take(self._group) * self._risk)


def _grid(times: Array, horizon: Array) -> tuple[Array, Array]:
    """Return each trial's grid (B, J), and the times of censoring (B, n) as they lie on it."""
    gathered, grids = times.copy(), []
    for row, end in zip(gathered, horizon[:, 0], strict=True):
        known = ~np.isnan(row)
        distinct, which = np.unique(row[known], return_inverse=True)
        if len(distinct) > MOST_TIMES:
            which = which * MOST_TIMES // len(distinct)
            distinct = np.bincount(which, row[known]) / np.bincount(which)
            row[known] = distinct[which]
        grids.append(np.union1d(distinct, np.linspace(0, end, EVEN_TIMES + 1)[1:]))
    longest = max(map(len, grids))
    return np.array([np.pad(x, (0, longest - len(x)), mode="edge") for x in grids]), gathered


def _steps(grid: Array, times: Array, side: Literal["left", "right"]) -> Array:
    """Find each trial's times in its own grid. None lies beyond the horizon's own step."""
    each = zip(grid, np.minimum(times, grid[:, -1:]), strict=True)
    return np.array([np.searchsorted(own, some, side) for own, some in each])
