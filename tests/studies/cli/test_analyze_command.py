"""``smartsim analyze``, from a user's file to its output."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from shared_files import expected, shared

import smartsim
from studies.cli import main

STANDARD = "--outcome Y --treatments A1,A2 --tailoring R"
FLAGS = {
    "adhd": STANDARD,
    "autism": STANDARD,
    "adhd_filled": "--outcome y --treatments a1,a2 --tailoring r --rerandomized r=0",
    "bmi": "--outcome month12BMI --treatments A1,A2",
    "codiacs": "--outcome Y --treatments A1,A2 --tailoring O2 --probabilities observed",
    "three_arm": "--outcome response_stageII --treatments treatment_stageI,treatment_stageII "
    "--tailoring response_stageI --dropout complete-cases",
}


def run(file, flags, *more):
    return CliRunner().invoke(main, ["analyze", str(file), *flags.split(), *map(str, more)])


def answer(file, flags, *more):
    result = run(file, flags, *more, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


def column(result, key):
    return [regime[key] for regime in result["regimes"]]


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smartsim.simulate("design1", 200, seed=1).to_csv("trial.csv", index=False)
    return tmp_path / "trial.csv"


@pytest.mark.parametrize("name", FLAGS)
def test_public_trials_match_gee(name):
    result = answer(shared(f"trials/{name}.csv"), FLAGS[name], "--variance", "sandwich")
    gee = expected(name)
    assert result["n"] == gee["n"]
    np.testing.assert_allclose(column(result, "estimate"), gee["mean"], rtol=0, atol=1e-6)
    if name != "codiacs":  # Its stored errors take the estimated weights as known.
        np.testing.assert_allclose(column(result, "se"), gee["se"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(np.divide(result["cov"], gee["n"]), gee["cov"], atol=1e-6)
    else:
        assert result["global_test"]["df"] == 5


def test_power_follows_from_the_stored_estimates():
    gee = expected("adhd")
    flags = f"{STANDARD} --variance sandwich --min-delta 0.7 --power 0.9 --resamples 100"
    result = answer(shared("trials/adhd.csv"), flags)
    question = 150 * np.array(gee["cov"]), smartsim.distance_from_best(gee["mean"]), 0.7
    assert result["bound"] == pytest.approx(smartsim.power(*question, 150).bound, abs=0.002)
    assert result["n_exact"] == pytest.approx(smartsim.sample_size(*question, 0.9).n_exact, abs=1)
    low, high = result["bootstrap"]["effects_held"]["n_bound"]
    assert low < result["n_bound"] < high
    assert set(result["curves"]) == {"n", "min_delta", "uniform_effect"}
    assert "no evidence about this one" in result["caveat"]


def test_aipw_uses_a_covariate_that_only_non_responders_have():
    flags = f"{STANDARD} --covariates O11,O12,O13,O14 --covariates O21,O22"
    result, gee = answer(shared("trials/adhd.csv"), flags), expected("adhd")
    assert (result["estimator"]["method"], result["n"]) == ("aipw", 150)
    assert (
        np.abs(np.subtract(column(result, "estimate"), gee["mean"])) < 2 * np.array(gee["se"])
    ).all()
    assert np.mean(column(result, "se")) < np.mean(gee["se"])


def test_no_inferior_regime_still_gives_the_analysis(trial):
    result = answer(trial, STANDARD, "--min-delta", 50)
    assert [result[key] for key in ("bound", "exact", "n_bound", "n_exact")] == [None] * 4
    text = " ".join(run(trial, STANDARD, "--min-delta", 50).stdout.split())
    for words in ("Could be best", "People", "Stage effects", "Any difference", "none is inferior"):
        assert words in text


def test_a_regime_that_is_not_estimable_is_null(trial):
    data = pd.read_csv(trial)
    data[~((data.A1 == 1) & (data.A2 == 1))].to_csv(trial, index=False)
    result = answer(trial, "--outcome Y --design design1 --min-delta 0.01 --resamples 100")
    lost = [r for r in result["regimes"] if not r["estimable"]]
    assert [(r["regime"], r["estimate"], r["se"], r["in_best_set"]) for r in lost] == [
        (1, None, None, None)
    ]
    assert 1 not in result["inferior"]
    assert any("estimable regimes alone" in notice for notice in result["notices"])


def test_contrasts_and_pairs(trial):
    result = answer(trial, STANDARD, "--contrast", "1,-1,0,0", "--contrast", "-1,0,0,1", "--pairs")
    a, b, _, d = column(result, "estimate")
    assert [row["estimate"] for row in result["contrasts"]] == pytest.approx([a - b, d - a])
    assert len(result["pairs"]) == 6
    assert result["pairs"][0]["lower"] < result["contrasts"][0]["lower"]


def test_a_failed_extra_does_not_stop_the_analysis(trial, monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError("No convergence.")

    monkeypatch.setattr("estimators.comparisons.stage_effects", broken)
    result = answer(trial, STANDARD)
    assert result["stage_effects"] is None and result["global_test"]["df"] == 3
    assert "The stage effects could not be computed. No convergence." in result["notices"]


@pytest.mark.parametrize(
    "text",
    [
        "1,1,1\n1,-1,1\n1,1,-1\n1,-1,-1\n",
        '"","one","A1","A2"\n"1",1,1,1\n"2",1,-1,1\n"3",1,1,-1\n"4",1,-1,-1\n',
        "one;A1;A2\n1;0,5;1\n1;-0,5;1\n1;0,5;-1\n1;-0,5;-1\n",
    ],
)
def test_msm_from_a_file_equals_its_formula(trial, text):
    trial.with_name("msm.csv").write_text(text)
    flags = "--outcome Y --design design1 --msm"
    by_formula = column(answer(trial, flags, "A1 + A2"), "estimate")
    assert column(answer(trial, flags, "msm.csv"), "estimate") == pytest.approx(by_formula)


def test_a_saved_design_gives_the_same_answer(trial):
    first = answer(trial, STANDARD, "--save-design", "saved.toml")
    assert answer(trial, "--outcome Y --design saved.toml")["regimes"] == first["regimes"]


@pytest.mark.parametrize("flag", ["--report", "--save-design"])
@pytest.mark.parametrize("name", ["trial.csv", "design.toml", "link.html"])
def test_an_output_never_replaces_an_input(trial, flag, name):
    design = trial.with_name("design.toml")
    design.write_text("# Mine\n" + smartsim.design_toml(smartsim.load_design("design1")))
    trial.with_name("link.html").hardlink_to(trial)
    before = trial.read_bytes(), design.read_bytes()
    result = run(trial, "--outcome Y --design design.toml", flag, name)
    assert result.exit_code == 2 and name in result.stderr
    assert (trial.read_bytes(), design.read_bytes()) == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--outcome Y", "The design is not given"),
        ("--outcome Z --design design1", "no column 'Z'"),
        (f"{STANDARD} --contrast 1,-1", "length 2"),
        (f"{STANDARD} --contrast 1,-1,0,0 --contrast 1,0", "equal length"),
        (f"{STANDARD} --min-delta nan", "--min-delta"),
        (f"{STANDARD} --min-delta -1", "--min-delta"),
        (f"{STANDARD} --min-delta 0.1 --power 1", "power is 1"),
        (f"{STANDARD} --min-delta 0.1 --resamples 5", "resamples is 5"),
        (f"{STANDARD} --power 0.9", "--min-delta"),
        (f"{STANDARD} --alpha 2", "alpha"),
        (f"{STANDARD} --msm missing.csv", "does not exist"),
        (f"{STANDARD} --msm trial.csv", "Row"),
        (f"{STANDARD} --working-model A1", "working models"),
        (f"{STANDARD} --scale risk", "0 or 1"),
        (f"{STANDARD} --report nowhere/a.html", "does not exist"),
        (f"{STANDARD} --report a.toml --save-design a.toml", "one file"),
    ],
)
def test_bad_input_exits_2_with_its_cause(trial, flags, cause):
    result = run(trial, flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr and "Traceback" not in result.stderr
