"""Times to an event: weighted Kaplan–Meier, as a pseudo-outcome that the solver averages.

A person's influence on a regime's estimate θ is w·g. So the weighted mean of θ + g·Σw is θ, and
its variance is Kaplan–Meier's. AIPW augments that mean as it would any other. Weights for
censoring have a pseudo-outcome of their own: see :mod:`estimators.outcomes.censoring`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import ROUND_DOWN, Context

import numpy as np

from estimators.fitting.equations import Fit, solve
from estimators.fitting.estimator import Estimator
from estimators.outcomes import censoring, once, survival_notices
from estimators.outcomes.clusters import by_members, records
from estimators.outcomes.course import Course, round_times
from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.outcomes.schedules.survival import Survival
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets, regime_targets
from smartsim.tree.trials import Trials

_CURVE_CELLS = 20_000_000
"""The limit on times, regimes and people, multiplied, for which a curve gets its errors."""

problems = once.problems
has_own_values = once.has_own_values


class KaplanMeier:
    """The curves of a batch of trials, each up to its own horizon (B, 1).

    Once called with the weights it keeps them, with ``time`` (B, 1, n) and the curves after each
    record (B, K, n), in the order of time. At a tie, events come first.
    """

    def __init__(self, trials: Trials, horizon: Array | float, summary: str) -> None:
        time, event = np.nan_to_num(trials.outcome), trials.event
        assert event is not None
        # A positive float's bits sort as it does, and its sign bit is free to break the ties.
        order = np.argsort(np.abs(time).view(np.uint64) << np.uint64(1) | ~event)
        self._order = order + order.shape[1] * np.arange(len(order))[:, None]  # Through the batch.
        self.time = time.take(self._order)[:, None]
        self.horizon, self.summary = np.reshape(horizon, (-1, 1, 1)), summary
        self.event = event.take(self._order)[:, None] & (self.time <= self.horizon)

    def __call__(self, weight: Array) -> Array:
        """Return the pseudo-outcomes θ + g·Σw (B, K, n) of people with these weights.

        With Y_i = Σ_{m≥i} w_m at risk, the hazard is h_i = δ_i·w_i/Y_i, and S = Π(1 − h_i). Then
        g_i = Σ_{m<i} H_m·h_m/Y_{m+1} − δ_i·H_i/Y_i, where H_i is survival at the horizon, or the
        area under S from person i's time up to it. g_i is the estimate's derivative in w_i, which
        is the infinitesimal jackknife. Passing it to the solver as an outcome is our own device.
        """
        self.weight = w = _reordered(weight, self._order)
        at_risk = from_here_on(w)
        at_risk[at_risk == 0] = np.inf  # So that 0/0 is 0.
        event = self.event.astype(float)
        hazard = event * w / at_risk
        self.curve = np.cumprod(1 - hazard, axis=2)
        estimate = effect = self.curve[..., -1:]
        if self.summary == "rmst":
            seen = np.minimum(self.time, self.horizon)
            end = np.broadcast_to(self.horizon, (len(seen), 1, 1))
            effect = from_here_on(self.curve * np.diff(seen, append=end))
            estimate = seen[..., :1] + effect[..., :1]
        g = -event * effect / at_risk
        g[..., 1:] += np.cumsum((effect * hazard)[..., :-1] / at_risk[..., 1:], axis=2)
        g *= w.sum(axis=2, keepdims=True)
        g += estimate
        rank = np.empty_like(self._order)
        rank.put(self._order, np.arange(rank.size))
        return _reordered(g, rank)

    @property
    def last_seen(self) -> Array:
        """(B, K): the longest time that anyone who follows each target was followed for."""
        return ((self.weight > 0) * self.time).max(axis=2)

    @property
    def unknown(self) -> Array:
        """(B, K): whether a curve stops short of the horizon, without having reached 0."""
        return (self.last_seen < self.horizon[..., 0]) & (self.curve[..., -1] > 0)


def _reordered(values: Array, order: Array) -> Array:
    """Take values (B, K, n) in an order (B, n) that numbers the records through the whole batch."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1).take(order, axis=1).swapaxes(0, 1)


def schedule_of(trials: Trials) -> Survival:
    schedule = trials.design.kind.schedule
    assert isinstance(schedule, Survival)
    return schedule


def fit(trials: Trials, estimator: Estimator, targets: Targets) -> Fit:
    """Estimate the restricted means, or survival at the horizon."""
    schedule = schedule_of(trials)
    table = KaplanMeier(trials, schedule.horizon, schedule.summary)
    found = _solve(trials, estimator, targets, table).failing(
        ~table.event.any(axis=(1, 2)),
        f"There is no event by the horizon of {schedule.horizon:g}, so the regimes cannot be "
        "compared. Choose a later horizon, in the unit of the times.",
    )
    short = table.unknown & ~np.isnan(found.theta)
    reason = (
        f"The horizon {schedule.horizon:g} is beyond the follow-up of some regime or option, whose "
        "curve has not reached 0, so its value is unknown. Choose an earlier horizon"
    )
    if len(short) == 1 and short.any():
        latest = Context(6, ROUND_DOWN).create_decimal(str(table.last_seen[short].min()))
        reason += f": {float(latest):g} at most"
    return found.failing(np.any(short, axis=1), f"{reason}.")


def _solve(trials: Trials, estimator: Estimator, targets: Targets, table: KaplanMeier) -> Fit:
    """Average the pseudo-outcomes up to the table's horizons, and leave its curves filled in."""
    if estimator.censoring != "weight":
        return solve(
            records(trials, estimator), estimator, targets, by_members(trials, estimator, table)
        )
    following = trials.at(targets.follows[-1] & targets.population)
    table(following * (trials.complete * trials.headcount)[:, None])
    # A later stage's options are compared among those who reached it, and so were not censored.
    everyone = targets.regimes or trials.design.kind.grouping.outlasts_people
    since = 0 if everyone else targets.stages[0].index
    values, _ = censoring.uncensored_values(trials, estimator, table.horizon, table.summary, since)
    uncensored = records(replace(trials, outcome=values), estimator)
    return solve(uncensored, estimator, targets, may_be_constant=True)


def known_at(design: Design) -> Array:
    """The event, or censoring, may come before any decision."""
    return np.ones((2, len(design.places)), bool)


def true_value(trials: Trials) -> float:
    """Return the mean of min(T, τ) or of I(T > τ), if nobody is censored before the horizon τ."""
    schedule, time, event = schedule_of(trials), trials.outcome, trials.event
    assert event is not None
    alive = (time > schedule.horizon) | ~event
    values = np.minimum(time, schedule.horizon) if schedule.summary == "rmst" else alive
    unknown = np.isnan(time) | (~event & (time < schedule.horizon))
    return once.true_value(replace(trials, outcome=np.where(unknown, np.nan, values)))


def course(trials: Trials, estimator: Estimator) -> Course:
    """Return the survival curves.

    Kaplan–Meier's are given at 0, at each time seen before the horizon, and at the horizon. In a
    very large trial only some of those, evenly spread, are fitted for their errors. Curves that
    are adjusted take a fit for each time, and so are given at round times.
    """
    horizon, targets = schedule_of(trials).horizon, regime_targets(trials.design)
    estimator = replace(estimator, msm=None, scale="mean")
    whole = KaplanMeier(trials, horizon, "survival")
    lost = np.isnan(_solve(trials, estimator, targets, whole).theta[0])
    seen, (regimes, n) = whole.time[0, 0], whole.weight[0].shape

    def fits(times: Array, chosen: Array) -> Iterator[tuple[Array, Fit]]:
        batches = min(len(chosen), len(chosen) * regimes * n // 2**20 + 1)
        for some in np.array_split(chosen, batches):
            copies = trials.take(np.zeros(len(some), int))
            table = KaplanMeier(copies, times[some], "survival")
            yield some, _solve(copies, estimator, targets, table)

    if estimator.method == "aipw" or estimator.censoring == "weight":
        times = round_times(horizon, parts=10)
        fitted: Iterable[tuple[Array, Fit]] = list(fits(times, np.arange(len(times))))
        estimates = np.concatenate([one.theta for _, one in fitted]).clip(0, 1)
    else:
        times = np.unique([0, *seen[seen < horizon], horizon])
        count = min(max(_CURVE_CELLS // (regimes * n), 5), len(times))
        fitted = fits(times, np.unique(np.linspace(0, len(times) - 1, count).round().astype(int)))
        curve = np.pad(whole.curve[0], ((0, 0), (1, 0)), constant_values=1)
        estimates = curve[:, np.searchsorted(seen, times, side="right")].T
    following = np.pad(from_here_on(whole.weight[0] > 0), ((0, 0), (0, 1)))
    at_risk = following[:, np.searchsorted(seen, times)].T
    return Course(times, np.where(lost, np.nan, estimates), (0, 1), fitted, at_risk)


def missing_outcomes(trials: Trials) -> list[Array]:
    raise InputError(
        f"{keyword('shift')} moves missing outcomes, and a censored time is not one: it says that "
        "the event came later. Leave it out for a time to an event.",
        option="shift",
    )


def note_fragile(trials: Trials, estimator: Estimator) -> None:
    people = trials.design.kind.grouping.by_person(trials)
    survival_notices.note_all(people, estimator, schedule_of(trials).horizon)


def path_counts(trials: Trials) -> dict[str, Array]:
    """Count the events by the horizon, and the times that were censored before it."""
    assert trials.event is not None
    horizon = schedule_of(trials).horizon
    return {
        "events": trials.counts(trials.event & (trials.outcome <= horizon))[0],
        "censored": trials.counts(~trials.event & (trials.outcome < horizon))[0],
    }


def from_here_on(values: Array) -> Array:
    """Sum each record and all that follow it."""
    sums = np.empty_like(values, np.result_type(values, int))
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., ::-1])  # So that the result runs forwards.
    return sums
