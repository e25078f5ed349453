"""Times to an event: weighted Kaplan–Meier, as a pseudo-outcome that IPW averages.

A person's influence on a regime's estimate θ is w·g. So the weighted mean of θ + g·Σw is θ, and
its variance is Kaplan–Meier's.
"""

from dataclasses import replace
from decimal import ROUND_DOWN, Context

import numpy as np

from estimators.fitting import fragility
from estimators.fitting.equations import Fit, solve
from estimators.fitting.estimator import Estimator
from smartsim.checks import Array
from smartsim.errors import Caution, InputError, listing, notify
from smartsim.outcomes.survival import Survival
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Trials

FEW_AT_RISK = 10
_MANY_LEFT = 0.2


class KaplanMeier:
    """The curves of a batch of trials, each up to its own horizon (B, 1).

    Once called with the weights it keeps them, with ``time`` (B, 1, n) and the curves after each
    record (B, K, n), in the order of time. At a tie, events come first.
    """

    def __init__(self, trials: Trials, horizon: Array | float, summary: str) -> None:
        time, event = np.nan_to_num(trials.outcome), trials.extras["event"] == 1
        # A positive float's bits sort as it does, and its sign bit is free to break the ties.
        self.order = np.argsort(np.abs(time).view(np.uint64) << np.uint64(1) | ~event)[:, None]
        self.time = np.take_along_axis(time[:, None], self.order, axis=2)
        self.horizon, self.summary = np.reshape(horizon, (-1, 1, 1)), summary
        self.event = np.take_along_axis(event[:, None], self.order, 2) & (self.time <= self.horizon)

    def __call__(self, weight: Array) -> Array:
        self.weight = w = np.take_along_axis(weight, self.order, axis=2)
        at_risk = from_here_on(w)
        inverse = np.divide(1, at_risk, out=np.zeros(w.shape), where=at_risk > 0)
        hazard = self.event * w * inverse
        self.curve = np.cumprod(np.where(self.event & (w > 0) & (w == at_risk), 0, 1 - hazard), 2)
        estimate = effect = self.curve[..., -1:]
        if self.summary == "rmst":
            seen = np.minimum(self.time, self.horizon)
            end = np.broadcast_to(self.horizon, (len(seen), 1, 1))
            effect = from_here_on(self.curve * np.diff(seen, append=end))
            estimate = seen[..., :1] + effect[..., :1]
        g = -(self.event * effect * inverse)
        g[..., 1:] += np.cumsum((effect * hazard)[..., :-1] * inverse[..., 1:], axis=2)
        values = np.empty(w.shape)
        np.put_along_axis(values, self.order, estimate + g * at_risk[..., :1], axis=2)
        return values

    @property
    def last_seen(self) -> Array:
        """(B, K): the longest time that anyone who follows each target was followed for."""
        return ((self.weight > 0) * self.time).max(axis=2)

    @property
    def unknown(self) -> Array:
        """(B, K): whether a curve stops short of the horizon, without having reached 0."""
        return (self.last_seen < self.horizon[..., 0]) & (self.curve[..., -1] > 0)


def fit(trials: Trials, estimator: Estimator, targets: Targets | None = None) -> Fit:
    """Estimate the restricted means, or survival at the horizon."""
    kind = trials.design.kind
    table = KaplanMeier(trials, kind.horizon, kind.summary)
    check(estimator)
    found = solve(trials, replace(estimator, scale="mean"), targets, table).failing(
        ~table.event.any(axis=(1, 2)),
        f"There is no event by the horizon of {kind.horizon:g}, so the regimes cannot be "
        "compared. Choose a later horizon, in the unit of the times.",
    )
    short = table.unknown & ~np.isnan(found.theta)
    reason = (
        f"The horizon {kind.horizon:g} is beyond the follow-up of some regime or option, whose "
        "curve has not reached 0, so its value is unknown. Choose an earlier horizon"
    )
    if len(short) == 1 and short.any():
        latest = Context(6, ROUND_DOWN).create_decimal(str(table.last_seen[short].min()))
        reason += f": {float(latest):g} at most"
    return found.failing(np.any(short, axis=1), f"{reason}.")


def note_fragile(trials: Trials) -> None:
    """Say which regimes' curves rest on few events, or on few people by the horizon."""
    design, kind = trials.design, trials.design.kind
    assert isinstance(kind, Survival)
    horizon = kind.horizon
    events = trials.counts((trials.extras["event"] == 1) & (trials.outcome <= horizon))[0]
    fragility.note_few_events(trials, events, "by the horizon")
    at_risk = design.consistent @ trials.counts(trials.outcome >= horizon)[0]
    if (few := fragility.estimable(trials) & (at_risk < FEW_AT_RISK)).any():
        counts = listing(f"{at_risk[k]} under regime {k + 1}" for k in np.flatnonzero(few))
        message = (
            f"Few people remain at risk at the horizon of {horizon:g}: {counts}. The ends of those "
            "curves are unsure, and their errors may be too small. An earlier horizon is safer."
        )
        # A restricted mean owes little to the curve's end.
        notify(Caution(message) if kind.summary == "survival" else message)
    _note_cut_short(trials, horizon)


def _note_cut_short(trials: Trials, horizon: float) -> None:
    """A regime's curve runs on after a path is censored, as if its other paths stood for it."""
    for p, path in enumerate(trials.design.paths):
        own = (trials.place[0] == p) & trials.complete[0]
        time, event = trials.outcome[0, own], trials.extras["event"][0, own] == 1
        if (~event).sum() < FEW_AT_RISK or time.max() >= horizon:
            continue
        alive = np.prod(1 - event[np.lexsort((~event, time))] / np.arange(len(time), 0, -1))
        if alive >= _MANY_LEFT:
            notify(
                Caution(
                    f"Nobody on the path ({path.label}) is followed beyond {time.max():g}, when "
                    f"about {alive:.0%} of them were still without the event. From then on its "
                    "regimes' curves rest on their other paths, which is biased if censoring "
                    "depends on the path. Follow everyone up, or choose an earlier horizon."
                )
            )


def check(estimator: Estimator) -> None:
    """Refuse the options that do not suit a time to an event."""
    if estimator.method == "aipw" or estimator.covariate_names:
        raise InputError(
            "Covariates and AIPW are not supported for a time to an event. Leave them out: the "
            "observed probabilities recover most of what they would gain."
        )
    if estimator.binary:
        raise InputError(
            f"The scale {estimator.scale} is for an outcome of 0 or 1, and not a time to an event. "
            "Leave it out. The summary survival compares the chances of no event."
        )


def from_here_on(values: Array) -> Array:
    """Sum each record and all that follow it."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
