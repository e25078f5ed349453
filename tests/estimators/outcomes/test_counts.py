"""Counts, exposures and the log scale."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smartsim
from smartsim.errors import collect_notices
from tests.builders import end

FOLDER = Path(__file__).parents[2] / "fixtures/counts"
TRIAL = pd.read_csv(FOLDER / "trial.csv")
TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}
RATES = {"outcome": "count", "family": "count", "exposure": "weeks"}
CASES = {
    "counts": {"outcome": "count", "family": "count"},
    "rates": RATES,
    "main effects": RATES | {"msm": "A1 + A2"},
    "clusters": RATES | {"cluster": "cluster"},
    "risks": {"outcome": "any"},
}


@pytest.mark.parametrize("case", CASES)
def test_the_log_scale_is_geepacks_weighted_poisson_fit(case):
    expected = pd.read_csv(FOLDER / "expected.csv").query("case == @case")
    found = smartsim.analyze(TRIAL, **TREE, **CASES[case], scale="log", variance="sandwich")
    np.testing.assert_allclose(found.theta, expected["theta"], atol=1e-8)
    np.testing.assert_allclose(found.cov / found.n, expected.filter(like="cov"), atol=1e-8)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_exposure_only_scales_the_rates(method, unit):
    other = TRIAL.assign(weeks=TRIAL.weeks * unit)
    one, scaled = (smartsim.analyze(x, **TREE, **RATES, method=method) for x in (TRIAL, other))
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(scaled.to_frame()[columns] * unit, one.to_frame()[columns])
    logs = smartsim.analyze(other, **TREE, **RATES, method=method, scale="log")
    np.testing.assert_allclose(logs.theta, np.log(scaled.theta))
    np.testing.assert_allclose(logs.se, scaled.se / scaled.theta)


def test_aipw_is_unbiased_when_treatment_changes_the_exposure():
    rng, n = np.random.default_rng(0), 40_000
    frail, arm = rng.integers(2, size=n), rng.integers(2, size=n)
    weeks = np.where((arm == 1) & (frail == 1), 1.0, 10.0)
    data = {"A": arm, "X": frail, "weeks": weeks, "count": rng.poisson((1 + 4 * frail) * weeks)}
    found = smartsim.analyze(data, treatments="A", covariates=[["X"]], **RATES)
    assert np.abs((found.theta - [60 / 20, 15 / 11]) / found.se).max() < 3


def test_each_visit_has_its_own_exposure():
    data = TRIAL.assign(before=TRIAL["count"].to_numpy()[::-1], run_in=2.0)
    how = {"times": [0, 8], "randomized_at": [0, 4], "family": "count", "method": "ipw"}
    found = smartsim.analyze(data, "before,count", **TREE, **how, exposure=["run_in", "weeks"])
    np.testing.assert_allclose(found.theta, smartsim.analyze(data, **TREE, **RATES).theta)
    np.testing.assert_allclose(found.trajectories.estimate[0], data.before.mean() / 2, rtol=0.2)


def test_a_regime_with_no_events_has_no_log():
    data = TRIAL.assign(count=TRIAL["count"] * (TRIAL.A1 == 1))
    with collect_notices() as notices:
        found = smartsim.analyze(data, **TREE, **RATES, scale="log")
    assert np.isnan(found.theta).tolist() == [True, True, False, False]
    assert any("not estimable as log" in notice for notice in notices)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("count", -1, "-1 in row 4, but must be a whole number"),
        ("count", 2.5, "2.5 in row 4, but must be a whole number"),
        ("weeks", 0, "exposure is 0 in row 4"),
        ("weeks", -2, "exposure is -2 in row 4"),
        ("weeks", np.nan, "exposure is blank in row 4"),
    ],
)
def test_a_wrong_count_or_exposure_is_refused_by_row(column, value, message):
    data = TRIAL.astype({column: float}).set_axis(TRIAL.index + 1)
    data.loc[4, column] = value
    with pytest.raises(smartsim.InputError, match=message):
        smartsim.analyze(data, **TREE, **RATES)


def test_an_exposure_needs_a_count():
    with pytest.raises(smartsim.InputError, match="exposure goes with a count"):
        smartsim.analyze(TRIAL, "count", **TREE, exposure="weeks")


def test_a_design_states_a_counts_mean_and_spread():
    table = {"treatments": ["A"], "family": "count", "A": {"a": end(2, 1.41), "b": end(3, 4)}}
    data = smartsim.simulate(table, 100_000, seed=0)
    moments = data.groupby("A").Y.agg(["mean", "var"])
    np.testing.assert_allclose(moments, [[2, 2], [3, 16]], rtol=0.04)
    assert (data.Y == data.Y.round()).all() and data.Y.min() == 0
    with pytest.raises(smartsim.InputError, match="at least a Poisson count's, 2"):
        smartsim.load_design(table | {"A": {"a": end(4, 1), "b": end(3, 4)}})
