"""Plans checked by simulating their own analysis."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from shared_files import shared

import smartsim
from smartsim import InputError, plan, validate
from smartsim.errors import Caution
from studies.cli import main
from studies.engine.hypothesis_tests import Test
from studies.reproduction import recommended
from studies.reproduction.simulator import Simulator

QUICK = {"simulate": True, "jobs": 1}
SMALL = "--design one-arm --aim first-stage --effect-size 0.8 --response-rate 0.4"


def answer(line):
    result = CliRunner().invoke(main, [*shlex.split(line), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("size_short", {"min_delta": 0.8}),
        ("any_difference", {"aim": "any-difference"}),
        ("empty_path", {"min_delta": 0.6}),
        ("binary_scale", {"aim": "first-stage"}),
        ("correlation", {"aim": "first-stage", "correlation": 0.8}),
    ],
)
def test_plans_that_the_formulas_oversell_deliver(file, options):
    file = shared(f"error-rates/{file}.toml")
    size = plan(file, **options).size()
    scale = {"scale": "risk"} if size.plan.model.scale == "log-odds" else {}  # As in analyze.
    found = plan(file, **options, **scale).power(size.n_recommended, reps=3000, **QUICK).simulated
    assert 0.78 <= found <= (0.85 if size.n_bound == size.n_exact else 1)


def test_every_aim_delivers_in_a_small_trial():
    table = recommended.measure(Simulator(jobs=1), ["Large effects"], 3000)
    assert len(table) == 6 and table["power"].between(0.78, 0.85).all()
    assert recommended.markdown(table).splitlines()[-1].count("%") == 6


def test_the_search_leaves_a_generous_size_for_one_with_the_power():
    """Two regimes tie for best, so the bound is far above what is needed."""
    planned, calls = plan(shared("error-rates/size_short.toml"), min_delta=0.8, attrition=0.2), []
    size = planned.size(reps=2000, progress=lambda *x: calls.append(x), **QUICK)
    assert size.n_exact < size.n_simulated < size.n_bound
    assert size.power_simulated == pytest.approx(0.8, abs=0.012)
    assert 0.5 < size.n_simulated_mcse < 4
    again = planned.power(size.n_simulated, reps=4000, seed=1, **QUICK)
    assert again.simulated == pytest.approx(0.8, abs=0.03)
    assert calls == sorted(calls) and calls[-1] == (2000 * len(size.simulation.rows),) * 2


def test_the_simulated_power_is_what_analyze_finds():
    file, n = shared("error-rates/empty_path.toml"), 76
    study, met = smartsim.Study(smartsim.load_design(file), n=n, reps=100), []
    for trial in range(1, 101):
        kept = smartsim.analyze(study.trial(trial, n=n), "Y", design=file).to_frame()["in_best_set"]
        met.append(not kept[2:].any())
    assert plan(file, min_delta=0.6).power(n, reps=100, **QUICK).simulated == np.mean(met) > 0


def test_the_suggested_check_runs_and_the_protocol_reproduces_it():
    first = answer(f"size {SMALL} --attrition 0.1")
    check = first["warning"].split("`")[1].removeprefix("smartsim ")
    found = answer(f"{check} --reps 500 --seed 4 --jobs 1 --protocol")
    assert found["n_recommended"] == first["n_recommended"] and "n_simulated" not in first
    assert abs(found["n_simulated"] - found["n_recommended"]) < 4 * found["n_simulated_mcse"]
    again = answer(found["protocol"].partition("run: smartsim ")[2])
    assert again["power_simulated"] == found["power_simulated"]


def test_a_shortfall_comes_first():
    found = plan("prototypical", aim="first-stage").power([60, 90], reps=500, **QUICK)
    assert not isinstance(found.blocks()[0], Caution)
    assert list(found.to_frame()["simulated"]) == list(found.simulated)
    low = replace(found.simulation.rows[1], power=found.recommended[1] - 0.1)
    found = replace(
        found, simulation=replace(found.simulation, rows=(found.simulation.rows[0], low))
    )
    assert isinstance(found.blocks()[0], Caution) and "n = 90" in found.blocks()[0]


@pytest.mark.parametrize(
    "aim",
    [
        {"aim": "second-stage", "among": "A1=therapy"},
        {"aim": "two-regimes", "regimes": (3, 2)},
        {"aim": "any-difference"},
        {"aim": "best-estimate", "lower_is_better": True},
    ],
)
def test_validate_checks_any_aim_with_the_planned_analysis(aim):
    result = validate("prototypical", 200, reps=1000, jobs=1, **aim)
    planned, (row,) = plan("prototypical", **aim).power(200), result.rows.to_dict("records")
    assert result.estimator.variance == "corrected"
    assert [row["recommended"], row["exact"]] == pytest.approx([planned.recommended, planned.exact])
    assert row["empirical"] == pytest.approx(row["recommended"], abs=3 * row["mcse"])
    assert "Large-sample" in repr(result) and result.plot()


def test_the_papers_scenarios_keep_their_sandwich_and_take_an_aim():
    result = answer("validate design1 --aim first-stage --n 200 --reps 1000 --jobs 1")
    (row,) = result["rows"]
    assert (result["variance"], row["recommended"]) == ("sandwich", None)
    assert row["empirical"] == pytest.approx(row["exact"], abs=0.04)


def test_a_saved_validation_goes_on_with_its_own_variance(tmp_path):
    options = {"reps": 20, "min_delta": 1.5, "out": tmp_path, "jobs": 1}
    first = validate("prototypical", 100, variance="sandwich", **options)
    assert validate("prototypical", 100, **options).rows.equals(first.rows)


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: plan(cov="extend-ipw", min_delta=2).size(simulate=True), "Give a design"),
        (lambda: plan("one-arm", min_delta=2).size(reps=500), "only goes with simulate"),
        (lambda: plan("one-arm", min_delta=2).size(simulate=True, rep=500), "Did you mean"),
        (lambda: validate("one-arm", 99, aim="first-stage", min_delta=1), "no use of min_delta"),
    ],
)
def test_a_check_that_cannot_be_made_is_refused(ask, reason):
    with pytest.raises(InputError, match=reason):
        ask()


@pytest.mark.parametrize("aim", ["best-estimate", "first-stage"])
def test_the_allowance_counts_trials_whose_follow_up_stops_short(aim):
    design = recommended.CASES["Survival at the horizon, one arm"].design()
    planned = plan(design, aim=aim)
    (row,) = planned.power(40, reps=2000, **QUICK).simulation.rows
    assert row.failed > 200
    assert row.power == pytest.approx(row.recommended, abs=0.03)


def test_analyze_has_the_joint_test_that_three_options_are_planned_for():
    design, n = recommended.CASES["Three arms"].design(), 120
    study = smartsim.Study(design, n=n, tests=[Test("arms", forks=((),))], reps=1,
                           estimators={"default": smartsim.Estimator()})  # fmt: skip
    effects = smartsim.analyze(study.trial(1, n=n), "Y", design=design).stage_effects()
    (p,) = set(effects.query("stage == 1")["joint_p_value"])
    assert effects.query("stage == 2")["joint_p_value"].isna().all() and 0 < p < 0.4
    runs = [smartsim.run_study(replace(study, alpha=p * x), jobs=1) for x in (0.999, 1.001)]
    assert [run.tests["rejection"][0] for run in runs] == [0, 1]
