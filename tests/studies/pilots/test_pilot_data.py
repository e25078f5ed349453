"""Sizes from a pilot's data, simulated pilots, and ``smartsim pilot``."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import estimators
import smartsim
import studies
from studies.cli import main

DATA = smartsim.simulate("design1", 100, seed=1)
DELTA = [0, 0.5, 0.125, 0.625]
TWO_ARMS = {"treatments": ["A"], "A": {"x": {"mean": 1, "sd": 2}, "y": {"mean": 0, "sd": 2}}}
ON_PATH = DATA.index[(DATA.A1 == "1") & (DATA.A2 == "1")]


def sized(data=DATA, delta=DELTA, min_delta=0.5, **options):
    pilot = estimators.analyze(data, "Y", design="design1")
    return studies.size_from_pilot(pilot, delta, min_delta, resamples=100, **options)


def run(words):
    return CliRunner().invoke(main, ["pilot", *words.split()])


def answer(words):
    result = run(f"{words} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("pilot.csv", index=False)
    DATA.drop(ON_PATH[1:]).to_csv("thin.csv", index=False)


def test_two_normal_arms_give_the_chi_square_limit():
    scores = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    data = pd.DataFrame({"A": np.repeat(["x", "y"], 100), "Y": np.tile(scores, 2)})
    estimator = estimators.Estimator(probabilities="observed")
    pilot = estimators.analyze(data, "Y", treatments="A", estimator=estimator)
    result = studies.size_from_pilot(pilot, [0, 0.1], 0.1, assurance=0.9)
    textbook = 4 * scores.var(ddof=1) * stats.norm.ppf([0.95, 0.8]).sum() ** 2 / 0.1**2
    assert result.n_bound_plug_in == pytest.approx(textbook, rel=0.005)
    assert result.n_bound == pytest.approx(textbook * 198 / stats.chi2.ppf(0.1, 198), rel=0.025)


def test_the_assured_size_keeps_its_promise_and_the_plug_in_does_not():
    row = studies.pilot_assurance("design1", 100, resamples=100, reps=100, jobs=1).rows.iloc[0]
    # 100 pilots have a Monte Carlo error of 0.04. docs/verification.md has the full run.
    assert [row.assured_bound, row.assured_exact] == pytest.approx([0.8, 0.8], abs=0.1)
    assert row.plug_in_bound < row.assured_bound - 0.1


def test_accuracy_follows_the_chi_square_law():
    estimator = estimators.Estimator(probabilities="observed")
    options = {"min_delta": 1, "estimator": estimator, "reps": 400, "jobs": 1}
    result = studies.pilot_accuracy(TWO_ARMS, 0.2, 0.8, n=[40, 160], **options)
    rng, law = np.random.default_rng(0), []
    for n in result.rows.n:  # The size is proportional to the sum of s² / m over arms of m people.
        first = rng.binomial(n, 0.5, 50_000)
        m = np.array([first, n - first])
        ratio = n / 4 * (rng.chisquare(m - 1) / (m - 1) / m).sum(axis=0)
        law.append(np.mean(abs(ratio - 1) <= 0.2))
    assert (abs(result.rows.bound - law) < 3 * result.rows.bound_mcse).all()
    assert result.pilot_bound == 160


def test_a_row_depends_on_neither_the_other_sizes_nor_the_workers():
    both = studies.pilot_accuracy("design1", n=[20, 60], reps=50, jobs=1).rows
    alone = studies.pilot_accuracy("design1", n=60, reps=50, jobs=2).rows
    assert both.iloc[1].equals(alone.iloc[0])
    assert both.failed[0] > 0 and both.bound[0] <= 1 - both.failed[0] / 50


def test_order_unit_assurance_and_attrition():
    size = sized().n_bound
    assert sized(DATA[::-1]).n_bound == size
    assert sized(DATA.assign(Y=DATA.Y / 1024), np.divide(DELTA, 1024), 0.5 / 1024).n_bound == size
    assert sized(assurance=0.6).n_bound < size < sized(assurance=0.95).n_bound
    assert sized(attrition=0.5).n_bound == pytest.approx(2 * size, abs=1)


def test_a_thin_pilot_is_told_so(folder):
    DATA.drop(ON_PATH[3:]).to_csv("three.csv", index=False)
    result = answer("data three.csv --outcome Y --design design1 --delta 0,1,1,1 --min-delta 1")
    assert any("The pilot has small paths: 3 on" in notice for notice in result["notices"])
    assert sum(result["failures"].values()) / 1000 == pytest.approx(0.97**100, abs=0.025)
    with pytest.raises(smartsim.InputError, match=r"too small.*resamples could not be analysed"):
        sized(DATA.fillna("").groupby(["A1", "A2"]).head(2))


def test_the_commands_agree_with_the_library(folder):
    flags = "data pilot.csv --outcome Y --design design1 --min-delta 0.5 --resamples 100"
    by_means = answer(f"{flags} --theta 1,1.5,1.125,1.625 --lower-is-better")
    assert by_means["n_exact"] == sized().n_exact
    assert "With 80% assurance" in run(f"{flags} --delta 0,0.5,0.125,0.625").stdout
    assert answer("paths prototypical --per-path 4")["n"] == smartsim.pilot_size("prototypical", 4)
    searched = answer("accuracy design1 --accuracy 0.5 --reps 25 --jobs 1")
    assert searched["rows"][-1]["n"] == max(searched["pilot_bound"], searched["pilot_exact"])
    assert searched["n_bound"] == pytest.approx(427, abs=3)
    assert "Assured, bound" in run("check design1 --n 60 --reps 2 --jobs 1").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("data pilot.csv --min-delta 1", "State the effects"),
        ("data pilot.csv --delta 0,1,1,1", "State the effects"),
        ("data pilot.csv --theta 0,1 --min-delta 1", "theta has length 2"),
        ("data pilot.csv --delta 0,0,0,0 --min-delta 1", "No regime is inferior"),
        ("data pilot.csv --delta 0,1,1,1 --min-delta 1 --assurance 1", "assurance is 1"),
        ("data pilot.csv --delta 0,1,1,1 --min-delta 1 --power 1", "power is 1"),
        ("data thin.csv --delta 0,1,1,1 --min-delta 1", "too small"),
        ("paths prototypical --probability 1", "probability is 1"),
        ("accuracy prototypical", "--min-delta is not given"),
        ("accuracy design1 --accuracy 20", "accuracy is 20"),
        ("check design1 --n 100 --delta 0", "No regime is inferior"),
        ("check design1 --n 100 --reps 0", "reps is 0"),
    ],
)
def test_bad_input_exits_2_with_its_cause(folder, words, cause):
    result = run(words + " --outcome Y --design design1" * words.startswith("data"))
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_a_dropout_whom_a_covariate_singles_out_does_not_stop_the_sizing():
    data = smartsim.simulate("prototypical", 200, seed=1)
    data["X"] = np.random.default_rng(0).normal(size=200)
    data["site"] = np.where(data.index == 0, "annex", "main")
    data.loc[::5, "Y"] = np.nan
    options = {"design": "prototypical", "covariates": [["X", "site"]], "dropout": "weight"}
    with smartsim.errors.collect_notices() as notices:
        pilot = estimators.analyze(data, "Y", **options)
        result = studies.size_from_pilot(pilot, [0, 2, 2, 2], 2, resamples=100)
    assert result.n_bound_plug_in < result.n_bound < 2 * result.n_bound_plug_in
    assert result.n_recommended >= result.n_bound
    assert any("no allowance for a small trial" in notice for notice in notices)
