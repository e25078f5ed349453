"""Notices for few events and thin skewed paths, and silence on clean trials."""

import numpy as np
import pandas as pd
import pytest
from builders import end, prototypical

import smartsim
from estimators import Estimator, analyze
from estimators.outcomes.once import note_fragile
from smartsim.errors import Caution, collect_notices

NORMAL = prototypical(end(0, 1), end(0, 1), end(0, 1))
ESTIMATORS = [
    Estimator(),
    Estimator(variance="sandwich"),
    Estimator(method="aipw"),
    Estimator(probabilities="observed"),
    Estimator(scale="mean"),
]
DESIGN = {"treatments": ["A1", "A2"], "tailoring": "R"}


def trial(*outcomes):
    """Paths in the order of: responders, c and d in arm a, and then the same in arm b."""
    paths = [(a, *rest) for a in "ab" for rest in (("yes", None), ("no", "c"), ("no", "d"))]
    rows = [(*path, y) for path, ys in zip(paths, outcomes, strict=True) for y in ys]
    return pd.DataFrame(rows, columns=["A1", "R", "A2", "Y"])


def events(count, of):
    return [1] * count + [0] * (of - count)


def cautions(data, estimator=None):
    with collect_notices():
        found = analyze(data, "Y", estimator=estimator, **DESIGN)
    return [x for x in found.notices if isinstance(x, Caution) and " rest" in x]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("rare", [1, 0])
def test_few_events_are_counted_for_each_regime(estimator, rare):
    data = trial(events(2, 40), events(2, 30), events(3, 30), events(9, 40), *[events(6, 30)] * 2)
    (notice,) = cautions(data.assign(Y=data.Y if rare else 1 - data.Y), estimator)
    assert notice.startswith(f"Regime 1 rests on very few events (outcomes of {rare}: 4)")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_path_without_events_is_named(estimator):
    data = trial(events(9, 40), events(0, 30), events(6, 30), events(9, 40), *[events(6, 30)] * 2)
    (notice,) = cautions(data, estimator)
    assert notice.startswith("Regime 1 rests")
    assert "(a, non-responders, then c) has no events in 30 records" in notice


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_thin_path_is_named_though_only_the_others_show_the_skew(estimator, sign):
    rng = np.random.default_rng(1)
    thick = [sign * rng.lognormal(size=n) for n in (60, 30, 60, 30, 30)]
    (notice,) = cautions(trial(thick[0], [1, 2, 3, 4, 5, 6], *thick[1:]), estimator)
    assert notice.startswith("Regime 1 rests on a small path")
    assert "(a, non-responders, then c) has 6 records. " in notice


@pytest.mark.parametrize(
    ("design", "n"),
    [
        (NORMAL, 40),
        (prototypical(end(50, 1), end(0, 20), end(-9, 3)), 80),
        (prototypical({"success": 0.6}, {"success": 0.3}, {"success": 0.45}), 300),
    ],
)
def test_clean_trials_draw_no_notice(design, n):
    scenario, rng = smartsim.load_scenario(design), np.random.default_rng(2)
    noticed = 0
    for _ in range(200):
        with collect_notices() as notices:
            note_fragile(scenario.generate(n, rng), smartsim.Estimator())
        noticed += bool(notices)
    assert noticed <= 2


def test_skew_alone_draws_no_notice():
    rng = np.random.default_rng(3)
    assert not cautions(trial(*(rng.lognormal(size=n) for n in (80, 60, 60) * 2)))


@pytest.mark.parametrize(("median", "noticed"), [(20, False), (900, True)])
def test_times_to_an_event_are_judged_by_their_events_and_not_their_skew(median, noticed):
    design = smartsim.change_design("survival", {"*.median": median})
    with collect_notices():
        found = analyze(
            smartsim.simulate(design, 200, seed=4), "time", event="event", design=design
        )
    assert ["very few events (by the horizon" in x for x in found.notices if " rest" in x] == [
        True
    ] * noticed
