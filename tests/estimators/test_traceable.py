"""A reader can work out each p-value from its row, or is told why not."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import smartsim
from studies.cli import main

TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}


def trial(seed, skewed=True):
    rng, n = np.random.default_rng(seed), 120
    responded = rng.integers(2, size=n)
    second = np.where(responded, np.nan, rng.integers(2, size=n))
    noise = rng.lognormal(size=n) if skewed else rng.normal(size=n)
    columns = {"A1": rng.integers(2, size=n), "R": responded, "A2": second}
    return pd.DataFrame(columns | {"Y": noise * (1 + (second == 1))})


def students(table):
    """The p-value and the interval's half-width, from a row's estimate, error and df."""
    p_value = 2 * stats.t.sf(np.abs(table["estimate"] / table["se"]), table["df"])
    return p_value, stats.t.ppf(0.975, table["df"]) * table["se"]


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_ignoring_skewness_gives_students_results_with_the_same_errors_and_df(method):
    usual, plain = (
        smartsim.analyze(trial(1), "Y", **TREE, method=method, ignore_skewness=off).stage_effects()
        for off in (False, True)
    )
    same = ["estimate", "se", "df"]
    pd.testing.assert_frame_equal(usual[same], plain[same])
    p_value, half = students(plain)
    assert plain["p_value"].to_numpy() == pytest.approx(p_value)
    assert np.allclose([plain["upper"] - half, plain["lower"] + half], plain["estimate"])
    assert usual["skewness_adjusted"].any() and not plain["skewness_adjusted"].any()


def test_a_row_is_marked_just_when_it_is_not_students():
    marks = []
    for seed in range(12):
        analysis = smartsim.analyze(trial(seed, skewed=seed % 2), "Y", **TREE)
        table = pd.concat([analysis.stage_effects(), analysis.contrast([1, 0, 0, -1])])
        p_value, half = students(table)
        traceable = np.isclose(table["p_value"], p_value, rtol=0.01, atol=5e-5)
        for reach in (table["upper"] - table["estimate"], table["estimate"] - table["lower"]):
            traceable &= np.isclose(reach, half, rtol=0.01, atol=0)
        assert list(table["skewness_adjusted"]) == list(~traceable)
        marks += list(~traceable)
    assert 0.2 < np.mean(marks) < 0.9


def test_the_command_prints_df_and_explains_its_mark(tmp_path):
    trial(1).to_csv(file := tmp_path / "trial.csv", index=False)

    def printed(flags=""):
        line = f"analyze {file} --outcome Y --treatments A1,A2 --tailoring R --pairs {flags}"
        return CliRunner().invoke(main, f"{line} --contrast 1,0,0,-1").stdout

    headers = [line.split() for line in printed().splitlines() if " SE " in line]
    assert len(headers) >= 4 and all("df" in header for header in headers)
    assert "† Adjusted for skewness. --ignore-skewness" in printed()
    assert "†" not in printed("--ignore-skewness") + printed("--variance sandwich")
    assert "no allowance for skewness" in " ".join(printed("--ignore-skewness").split())
    usual, plain = (json.loads(printed(f"--json {x}")) for x in ("", "--ignore-skewness"))
    assert usual["global_test"]["skewness_adjusted"]
    assert plain["global_test"]["p_value"] < usual["global_test"]["p_value"]
    assert not any(row["skewness_adjusted"] for row in plain["pairs"] + plain["regimes"])


def test_a_study_can_ignore_skewness():
    methods = {"usual": smartsim.Estimator(), "t": smartsim.Estimator(ignore_skewness=True)}
    study = smartsim.Study("prototypical", n=100, reps=20, estimators=methods, min_delta=1.5)
    trials = smartsim.run_study(study, jobs=1).trials
    widths = (trials["upper"] - trials["lower"]).groupby(trials["estimator"], observed=True).mean()
    assert widths["t"] < widths["usual"]
