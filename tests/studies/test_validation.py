"""The true Σ, the validation study, and the commands validate, simulate and study."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from shared_files import reference, shared

import smartsim
from studies import Study, true_cov, validate
from studies.cli import main
from studies.truth import own_estimator


def invoke(*arguments):
    return CliRunner().invoke(main, [str(x) for x in arguments], catch_exceptions=False)


def printed(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("method", ["aipw", "ipw"])
@pytest.mark.parametrize("name", ["design1", "design2", "design2-as-printed"])
def test_the_true_covariance_is_the_reference(name, method):
    scenario, expected = smartsim.load_scenario(name), np.array(reference(name)[f"cov_{method}"])
    cov = true_cov(scenario, own_estimator(scenario, method=method))
    np.testing.assert_allclose(cov, expected, atol=0.02 * expected.max())


@pytest.mark.parametrize("options", [{}, {"probabilities": "observed"}, {"method": "aipw"}])
def test_the_closed_form_is_the_large_sample_sandwich(options):
    scenario = smartsim.load_scenario("prototypical")
    opaque = replace(scenario, generate=lambda n, draws: scenario.generate(n, draws))
    estimator = own_estimator(scenario, **options)
    np.testing.assert_allclose(true_cov(opaque, estimator), true_cov(scenario, estimator), atol=0.1)


def test_the_true_covariance_on_the_log_scale_is_the_delta_methods():
    arms = {"x": {"success": 0.2}, "y": {"success": 0.5}}
    scenario = smartsim.load_scenario({"treatments": ["A"], "A": arms})
    cov = true_cov(scenario, own_estimator(scenario, scale="log"))
    assert cov.diagonal() == pytest.approx([2 * 0.8 / 0.2, 2 * 0.5 / 0.5], rel=0.01)


@pytest.mark.parametrize("name", ["design1", "design2"])
def test_empirical_power_is_near_exact_power(name):
    row = validate(name, 500, reps=2000).rows.iloc[0]
    assert abs(row.empirical - row.exact) < 0.035
    assert row.identity > row.exact >= row.bound
    assert row.failed == 0


def test_the_command_predicts_the_reference_powers_and_saves_its_files(tmp_path):
    arguments = ["validate", "design2", "--n", "300,100", "--reps", 40, "--out", tmp_path / "run"]
    result = printed(*arguments, "--plot", tmp_path / "power.svg")
    expected, row = reference("design2"), result["rows"][0]
    assert result["theta"] == expected["theta"]
    assert (row["n"], row["bound"]) == (300, pytest.approx(expected["bound"], abs=0.005))
    blocked = smartsim.nearest_exchangeable(result["cov"], [1, 2, 2, 2, 2])
    delta = smartsim.distance_from_best(result["theta"])
    assert row["exchangeable"] == pytest.approx(smartsim.power(blocked, delta, 0.5, 300).bound)
    assert pd.read_csv(tmp_path / "run" / "validation.csv").empirical[0] == row["empirical"]
    assert (tmp_path / "run" / "power.png").read_bytes().startswith(b"\x89PNG")
    assert "Simulated, with 95% interval" in (tmp_path / "power.svg").read_text()
    assert printed(*arguments, "--plot", tmp_path / "power.svg") == result
    refused = invoke(*arguments, "--seed", 1)
    assert (refused.exit_code, "different settings: seed" in refused.stderr) == (2, True)


def test_a_design_file_is_checked_at_its_recommended_size():
    result = printed(
        "validate", shared("reference/prototypical.toml"), "--min-delta", 1.5, "--reps", 9
    )
    expected = reference("prototypical_design_probabilities")
    np.testing.assert_allclose(result["cov"], expected["cov"], atol=1e-6)
    assert [row["n"] for row in result["rows"]] == [pytest.approx(expected["n_exact"], abs=2)]


@pytest.mark.parametrize("scenario", [["design1", "--delta", 0], ["prototypical"]])
def test_with_no_inferior_regime_the_powers_are_null(scenario):
    (row,) = printed("validate", *scenario, "--n", 200, "--reps", 50)["rows"]
    assert [row[key] for key in ("empirical", "mcse", "bound", "exact")] == [None] * 4
    assert row["best_kept"] > 0.8
    assert "Power needs" in invoke("validate", *scenario, "--n", 200, "--reps", 5).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("validate prototypical", "Give --n"),
        ("validate prototypical --min-delta 99", "No regime is inferior"),
        ("validate prototypical --n 50 --delta 1", "delta belongs"),
        ("validate design1 --min-delta nan", "finite"),
        ("validate design1 --min-delta 0", "above 0"),
        ("validate design1 --alpha 2", "alpha"),
        ("validate design1 --plot power.doc", "image format"),
        ("validate design1 --plot nowhere/power.png", "does not exist"),
        ("simulate design1 --n 9 --out trial.xlsx", "End it in .csv"),
        ("simulate design1 --n 9 --out nowhere/trial.csv", "does not exist"),
        ("simulate design1 --n 9 --out .", "is a folder"),
        ("study nothing.toml", "does not exist"),
    ],
)
def test_bad_arguments_exit_with_2(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_simulate_replaces_a_different_file_only_when_told_to(tmp_path):
    file = tmp_path / "trial.csv"
    arguments = ["simulate", "design1", "--n", 50, "--out", file]
    assert invoke(*arguments).exit_code == invoke(*arguments).exit_code == 0
    assert invoke(*arguments, "--seed", 1).exit_code == 2
    np.testing.assert_allclose(pd.read_csv(file).Y, smartsim.simulate("design1", 50, seed=0).Y)
    assert invoke(*arguments, "--seed", 1, "--trial", 7, "--overwrite").exit_code == 0
    np.testing.assert_allclose(pd.read_csv(file).Y, Study("design1", seed=1).trial(7, n=50).Y)


def test_analyze_reads_what_simulate_writes_and_no_level_is_a_formula(tmp_path):
    design, file = tmp_path / "plan.toml", tmp_path / "trial.csv"
    arms = [f'A."{x}" = {{ mean = {k}, sd = 0.01 }}' for k, x in enumerate(["=1+1", "None", "-1"])]
    design.write_text("\n".join(['treatments = ["A"]', *arms]))
    printed("simulate", design, "--n", 60, "--out", file)
    assert ",=" not in file.read_text()
    regimes = printed("analyze", file, "--outcome", "Y", "--design", design)["regimes"]
    assert [regime["estimate"] for regime in regimes] == pytest.approx([0, 1, 2], abs=0.02)


def test_the_study_commands_flags_replace_the_files_values():
    file = Path(__file__).parents[1] / "fixtures" / "study" / "study.toml"
    result = printed("study", file, "--n", 90, "--reps", 4, "--seed", 0)
    assert [(row["n"], row["reps"]) for row in result["summary"]] == [(90, 4)] * 6
    assert (result["settings"]["seed"], result["settings"]["alpha"]) == (0, 0.1)
