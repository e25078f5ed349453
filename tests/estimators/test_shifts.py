"""Shifts of the missing outcomes, against trials whose missing outcomes really are shifted."""

import numpy as np
import pandas as pd
import pytest

import smartsim
from smartsim import analyze
from tests.estimators.kinds import STORED, TREE, trial

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.errors.Notice")


def with_dropout(data, options):
    """Lose outcomes by arm and response. Some leave before their response, unless in clusters."""
    rng, outcomes = np.random.default_rng(5), list(np.ravel(options["outcome"]))
    early = (rng.random(len(data)) < 0.1) & ("cluster" not in options)
    lost = early | (rng.random(len(data)) < 0.1 + 0.2 * (data.A1 == "a") + 0.1 * (data.R == "no"))
    seen = data.copy()
    seen.loc[lost, outcomes[-1]] = np.nan
    seen.loc[early, [*outcomes[1:], "R", "A2"]] = None
    return seen, lost, outcomes[-1]


@pytest.mark.parametrize(
    ("kind", "n", "shift"),
    [
        ("once", 10_000, 2),
        ("odds", 20_000, 0.3),
        ("rate", 10_000, 1),
        ("change", 5000, -2),
        ("clusters", 2000, 2),
        ("clustered visits", 5000, 0.3),
    ],
)
@pytest.mark.parametrize("among", [None, "A1=a"])
def test_the_true_shift_recovers_the_complete_data(kind, n, shift, among):
    data, options = trial(kind, n)
    rng = np.random.default_rng(6)
    if kind == "rate":  # Exposure differs by arm, and is not recorded for those who are lost.
        data["weeks"] *= np.where(data.A1 == "a", 2, 1)
    seen, lost, last = with_dropout(data, options)
    seen["weeks"] = seen["weeks"].mask(lost)
    moved = lost & ((data.A1 == "a") | (among is None))
    if kind == "rate":
        data[last] += moved * rng.poisson(shift * data["weeks"])
    elif 0 < shift < 1:
        risk = data.groupby(["A1", "R", "A2"], dropna=False)[last].transform("mean")
        data[last] = np.where(moved, rng.random(len(data)) < risk + shift, data[last])
    else:
        data[last] += moved * shift
    options["aim"] = "first-stage"
    truth = analyze(data, **options)
    found = analyze(seen, **options, dropout="weight", shift=[0, shift], shift_among=among)
    at_random, shifted = (x for _, x in found.shifts.regimes.groupby("shift", sort=False))
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(at_random[columns], found.to_frame()[columns], 1e-9)
    assert np.abs((shifted["estimate"] - truth.theta) / shifted["se"]).max() < 2.5
    assert np.abs((found.theta - truth.theta) / found.se)[:2].min() > 8
    primary = found.shifts.comparisons.iloc[1]
    assert abs(primary["estimate"] - truth.primary.estimate) < 2.5 * primary["se"]


@pytest.mark.parametrize("kind", ["once", "odds"])
def test_the_error_of_a_shifted_estimate_is_the_jackknifes(kind):
    data, options = trial(kind, 1500)
    seen, lost, _ = with_dropout(data, options)
    shift = {"once": 6, "odds": 0.5}[kind]
    found = analyze(seen, **options, dropout="weight", shift=shift, variance="sandwich").shifts

    # The first regime by hand, from each person's weight.
    arm, responds = (seen.A1 == "a").to_numpy(), (seen.R == "yes").to_numpy()
    waits, follows = (seen.R == "no").to_numpy(), (seen.A2 == "c").to_numpy()
    lost, outcome = lost.to_numpy(), seen.Y.astype(float).fillna(0).to_numpy()
    own = arm * np.where(waits, 2 * follows, 1)

    def estimate(w):
        staying = sum(
            (path & ~lost) * w[arm & path].sum() / w[arm & path & ~lost].sum()
            for path in (responds, follows)
        )
        mean = np.average(outcome, weights=w * own * staying)
        value = mean + shift * np.average(lost, weights=w * own)
        return value if kind == "once" else np.log(value / (1 - value))

    whole = estimate(np.ones(1500))
    influence = [(estimate(1 + 1e-6 * row) - whole) / 1e-6 for row in np.eye(1500)]
    first = found.regimes.iloc[0]
    assert first["estimate"] == pytest.approx(whole)
    assert first["se"] == pytest.approx(np.linalg.norm(influence), rel=0.01)


@pytest.mark.parametrize(
    "aim",
    [{}, {"aim": "first-stage"}, {"aim": "first-stage", "margin": 0.1}, {"aim": "any-difference"}],
)
def test_the_conclusion_changes_at_the_tipping_point_and_not_before(aim):
    data, options = trial("once", 400)
    options |= aim | {"dropout": "weight", "shift_among": "A1=a"}
    seen = with_dropout(data, options)[0]
    (point,) = analyze(seen, **options, shift=-1.5).shifts.tipping_points
    assert analyze(seen, **options, shift=0.999 * point).shifts.tipping_points == ()
    around = analyze(seen, **options, shift=[0, 0.999 * point, point]).shifts
    if "first-stage" in aim.values():
        assert around.comparisons["p_value"][2] == pytest.approx(0.05, abs=1e-4)
    elif not aim:
        at_random, before, after = around.regimes["in_best_set"].to_numpy().reshape(3, 4).tolist()
        assert at_random == before != after
    assert f"{-point:.3g} lower" in around.finding and "those given a" in around.finding


def test_imputed_outcomes_are_shifted_as_if_in_the_file():
    data, options = pd.read_csv(STORED / "imputed.csv"), {"imputation": ".imp", **TREE}
    imputed = np.tile(data.y[:160].isna(), 5)
    by_hand = analyze(data.assign(y=data.y + 2 * imputed), "y", **options)
    found = analyze(data, "y", **options, shift=2).shifts.regimes
    np.testing.assert_allclose(found[["estimate", "se"]], by_hand.to_frame()[["estimate", "se"]])
    for without_original in data[160:], pd.concat([data[:160][::-1], data[160:]]):
        with pytest.raises(smartsim.InputError, match="as copy 0"):
            analyze(without_original, "y", **options, shift=2)


def test_a_missing_baseline_is_not_shifted():
    data, options = trial("change")
    data.loc[:20, "Y0"] = np.nan
    found = analyze(data, **options, dropout="weight", shift=5)
    assert list(found.shifts.regimes["estimate"]) == pytest.approx(found.theta)
    assert any("changes nothing" in notice for notice in found.notices)


@pytest.mark.parametrize(
    ("kind", "given", "cause"),
    [
        ("survival", {}, "censored time"),
        ("once", {"dropout": "complete-cases"}, "complete cases"),
        ("odds", {"shift": 2}, "difference in the risk"),
        ("once", {"shift_among": "sex=F"}, "no path"),
    ],
)
def test_a_shift_with_no_meaning_is_refused(kind, given, cause):
    data, options = trial(kind)
    with pytest.raises(smartsim.InputError, match=cause):
        analyze(data, **options, **{"shift": 0.1} | given)
