"""What a reader of one trial's survival curves should be told: few events, and uneven censoring."""

import numpy as np
from scipy import special

from estimators.fitting import fragility
from estimators.fitting.estimator import Estimator
from estimators.fitting.weights import LARGE_WEIGHT
from estimators.outcomes import censoring
from smartsim.checks import Array
from smartsim.errors import Caution, keyword, listing, notify
from smartsim.tree.cuts import cut_places
from smartsim.tree.design import Design
from smartsim.tree.parts import in_time
from smartsim.tree.trials import Trials

FEW_AT_RISK = 10
FALSE_ALARMS = 0.01

_MANY_LEFT = 0.2
_LEAST_EXPECTED = 2
_MISTIMED = 0.05
"""A time of randomisation is doubted if more than this share of the paths contradict it."""


def note_all(trials: Trials, estimator: Estimator, horizon: float) -> None:
    """Give every notice that a single trial's times call for."""
    assert trials.event is not None
    censored = trials.complete & ~trials.event & (trials.outcome < horizon)
    _note_few(trials, horizon)
    _note_cut_short(trials, horizon)
    if estimator.censoring == "weight":
        _note_mistimed(trials)
        _note_weights(trials, estimator, horizon)
    elif uneven := _uneven_censoring(trials, censored[0], horizon):
        notify(
            Caution(
                f"Censoring differs by path far beyond chance, and is highest on ({uneven}), so "
                f"the curves may be biased. {keyword('censoring', 'weight')} allows for that."
            )
        )


def _note_few(trials: Trials, horizon: float) -> None:
    design = trials.design
    assert trials.event is not None
    events = trials.counts(trials.event & (trials.outcome <= horizon))[0]
    fragility.note_few_events(trials, {"by the horizon": events})
    at_risk = design.consistent @ trials.counts(trials.outcome >= horizon)[0]
    if (few := fragility.estimable(trials) & (at_risk < FEW_AT_RISK)).any():
        counts = listing(f"{at_risk[k]} under regime {k + 1}" for k in np.flatnonzero(few))
        message = (
            f"Few people remain at risk at the horizon ({in_time(horizon, design.time_unit)}): "
            f"{counts}. Standard errors at the ends of those curves may be too small, so an "
            "earlier horizon is safer."
        )
        # A restricted mean owes little to the curve's end.
        at_the_end = design.kind.schedule.settings()["summary"] == "survival"
        notify(Caution(message) if at_the_end else message)


def _note_cut_short(trials: Trials, horizon: float) -> None:
    """No weight can stand for a path that nobody is followed on."""
    assert trials.event is not None
    for p, path in enumerate(trials.design.paths):
        own = (trials.place[0] == p) & trials.complete[0]
        time, event = trials.outcome[0, own], trials.event[0, own]
        if (~event).sum() < FEW_AT_RISK or time.max() >= horizon:
            continue
        alive = np.prod(1 - event[np.lexsort((~event, time))] / np.arange(len(time), 0, -1))
        if alive >= _MANY_LEFT:
            last = in_time(time.max(), trials.design.time_unit)
            notify(
                Caution(
                    f"Nobody on the path ({trials.design.in_words(path.history)}) is followed "
                    f"beyond {last}, when about {alive:.0%} of them were still without the event. "
                    "Follow everyone up, or choose an earlier horizon."
                )
            )


def _uneven_censoring(trials: Trials, censored: Array, horizon: float) -> str | None:
    """Name the most censored group, if log-rank tests of censoring tell the groups apart.

    First-stage arms are compared from the start. Nobody on a path was censored before its last
    decision, so paths are compared from the time by which nine in ten early records had ended.
    """
    design, place, time = trials.design, trials.place[0], trials.outcome[0].clip(max=horizon)
    complete, early = trials.complete[0], place >= len(design.paths)
    ends = (time[complete & (place == fork)] for fork in np.unique(place[complete & early]))
    decided = max((np.quantile(times, 0.9) for times in ends), default=0)
    comparisons = (
        (place, complete & ~early & (time > decided)),
        (cut_places(design, 1)[place], complete),
    )
    for group, used in comparisons:
        p_value, worst = _log_rank(design, group[used], time[used], censored[used])
        if p_value < FALSE_ALARMS / len(comparisons):
            return design.in_words(design.places[worst])
    return None


def _log_rank(design: Design, group: Array, time: Array, event: Array) -> tuple[float, int]:
    """Return the p-value of Σ(O − E)²/E, and the group that is farthest above its E.

    That is the conservative form of the log-rank test. Groups that expect hardly any are left out.
    """
    times, step, people = np.unique(time, return_inverse=True, return_counts=True)
    hazard = np.bincount(step, event, len(times)) / people[::-1].cumsum()[::-1]
    observed = np.bincount(group, event, len(design.places))
    expected = np.bincount(group, hazard.cumsum()[step], len(design.places))
    if (used := expected >= _LEAST_EXPECTED).sum() < 2:
        return 1.0, 0
    scores = (observed - expected) / np.sqrt(np.where(used, expected, np.inf))
    return float(special.chdtrc(used.sum() - 1, scores @ scores)), int(scores.argmax())


def _note_mistimed(trials: Trials) -> None:
    """People who end before a decision's time must lack it, and those who outlast it have it."""
    design = trials.design
    if design.kind.grouping.outlasts_people:
        return
    for stage, treatment in list(enumerate(design.treatments))[1:]:
        before, after = (cut_places(design, k)[trials.place] for k in (stage, stage + 1))
        entered = trials.complete & (before != after)
        waiting = trials.complete & ~entered & (trials.place >= len(design.paths))
        start = censoring.randomisation_times(trials, stage, after, entered)
        latest = start[entered].max(initial=0)
        odd = (entered & (trials.outcome < start)) | (waiting & (trials.outcome > latest))
        if odd.sum() > max(_MISTIMED * (entered | waiting).sum(), 2):
            notify(
                Caution(
                    f"The time of {treatment} contradicts the paths in {trials.cite(0, odd[0])}: "
                    "they end before it with a decision, or after it with none. Check "
                    f"{keyword('randomized_at')}, on which the weights for censoring rest."
                )
            )


def _note_weights(trials: Trials, estimator: Estimator, horizon: float) -> None:
    largest = censoring.uncensored_values(trials, estimator, horizon, "survival")[1].max()
    if largest > LARGE_WEIGHT:
        notify(
            Caution(
                f"One person stands for {largest:,.0f}, because nearly all like them were "
                "censored. The estimates rest on few people, and their errors may be too small."
            )
        )
