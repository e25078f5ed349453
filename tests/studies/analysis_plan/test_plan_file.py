"""A plan is checked whole before it runs, and gives what its analyses would give one by one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import smartsim
from smartsim.errors import InputError
from smartsim.options.analysis import ANALYZE
from studies.analysis_plan import results as running
from studies.analysis_plan.file import load_plan
from studies.cli import main

FIXTURE = Path(__file__).parents[2] / "fixtures/plan-format-1.toml"
TOP = 'format = 1\ndesign = "prototypical"\n'
PRIMARY = '[primary]\nname = "Pain"\noutcome = "Y"\n'


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """The fixture's plan and its data, in a folder below the working one."""
    monkeypatch.chdir(tmp_path)
    rng, data = np.random.default_rng(1), smartsim.simulate("prototypical", 240, seed=1)
    data = data.assign(age=rng.normal(50, 9, 240).round(), site=rng.integers(1, 4, 240))
    data = data.assign(remitted=(data.Y > 11).astype(int), Y=data.Y.mask(rng.random(240) < 0.1))
    data.to_csv("trial.csv", index=False)
    Path("plans").mkdir()
    data.assign(remitted=rng.integers(0, 2, 240)).to_csv("plans/one-year.csv", index=False)
    shutil.copy(FIXTURE, "plans/plan.toml")
    return data


def command(flags):
    return CliRunner().invoke(main, f"analyze {flags}")


def written(tmp_path, text):
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    return tmp_path / "plan.toml"


def test_format_1_gives_what_each_analysis_gives_alone(trial):
    found = smartsim.analyze_plan("trial.csv", plan="plans/plan.toml")
    design = found.analyses["Symptoms"].design
    adjusted = {"outcome": "Y", "covariates": [["age"], []]}
    alone = {
        "Symptoms": ("trial.csv", adjusted | {"dropout": "weight"}),
        "Remission": ("trial.csv", {"outcome": "remitted", "scale": "log-odds"}),
        "Complete cases": ("trial.csv", adjusted | {"dropout": "complete-cases"}),
        "At one year": ("plans/one-year.csv", {"outcome": "remitted", "scale": "log-odds"}),
    }
    assert list(found.analyses) == list(alone) and not found.failures
    for name, (data, options) in alone.items():
        one = smartsim.analyze(data, design=design, **options)
        assert found.analyses[name].theta == pytest.approx(one.theta)
        assert found.analyses[name].se == pytest.approx(one.se)
    assert [x.lower_is_better for x in found.analyses.values()] == [True, False, True, False]
    assert [len(x.subgroups) for x in found.analyses.values()] == [1, 0, 0, 0]
    assert "Symptoms" in found.analyses["Complete cases"].finding
    assert found.to_frame().loc["Remission", "estimate"].size == 4


def test_every_keyword_of_analyze_is_a_key(tmp_path):
    for option in ANALYZE:
        try:
            load_plan(written(tmp_path, f"{TOP}{PRIMARY}{option.name} = 1979-05-27"))
        except InputError as error:
            assert "Unknown key" not in str(error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PRIMARY, "format = 1"),
        ("format = 2\n" + PRIMARY, "Upgrade"),
        (TOP, r"one table \[primary\]"),
        (TOP + "dropuot = 'weight'\n" + PRIMARY, "Did you mean 'dropout'"),
        (TOP + PRIMARY + "time-column = 'week'", r"\[primary\].*Did you mean 'time_column'"),
        (TOP + PRIMARY + "title = 'Mine'", "above the first table"),
        (TOP + PRIMARY + "alpha = 5", "alpha is 5"),
        (TOP + PRIMARY + "ended_early = 'no'", "true or false"),
        (TOP + PRIMARY + "covariates = ['age', 'sex']", "for each stage"),
        (TOP + PRIMARY + "without = ['alpha']", "inherited key 'alpha'"),
        (TOP + PRIMARY + "[secondary]\noutcome = 'Z'", "double brackets"),
        (TOP + PRIMARY + "[[secondary]]\noutcome = 'Z'", "number 1: It needs a name"),
        (TOP + PRIMARY + "[[secondary]]\nname = 'Z'", "no outcome"),
        (TOP + PRIMARY + "[[sensitivity]]\nname = 'pain'", "Two analyses"),
        (TOP + PRIMARY + "[[sensitivity]]\nname = 'A'\nof = 'Pane'", "Did you mean 'Pain'"),
        (TOP + PRIMARY + "[[sensitivity]]\nname = 'A'\nmetod = 'ipw'", "Did you mean 'method'"),
        (TOP + PRIMARY + "[simulate]\nsex = 'female'", "lists values"),
        ("format = 1\n" + PRIMARY, "no design"),
        ("format = 1\ndesign = 'gone.toml'\n" + PRIMARY, "neither a file"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, monkeypatch, text, words):
    monkeypatch.setattr(running, "analyze", lambda *_, **__: pytest.fail("An analysis ran."))
    with pytest.raises(InputError, match=words):
        smartsim.analyze_plan(pd.DataFrame({"Y": [1]}), plan=written(tmp_path, text))


def test_what_a_design_says_of_the_primary_outcome_is_not_assumed_of_another(tmp_path):
    design = "treatments = ['A']\nA = { x = {}, y = {} }\noutcome_unit = 'points'\n"
    (tmp_path / "d.toml").write_text(f"format = 3\nlower_is_better = true\n{design}")
    text = f"format = 1\ndesign = 'd.toml'\n{PRIMARY}[[secondary]]\nname = 'Joy'\noutcome = 'Z'\n"
    with pytest.raises(InputError, match="State lower_is_better for this one too"):
        load_plan(written(tmp_path, text))
    plan = written(tmp_path, text + "lower_is_better = false")
    pain, joy = smartsim.analyze_plan(plan=plan, simulate=60).analyses.values()
    assert pain.lower_is_better and "points" in pain.finding
    assert not joy.lower_is_better and "points" not in joy.finding


def test_one_failure_is_reported_and_the_rest_are_kept(trial):
    trial.drop(columns="remitted").to_csv("trial.csv", index=False)
    done = command("trial.csv --plan plans/plan.toml --json --report r.html --out t.xlsx")
    found = json.loads(done.stdout)
    assert done.exit_code == 1 and list(found["failures"]) == ["Remission"]
    assert ["regimes" in x for x in found["analyses"]] == [True, False, True, True]
    assert "remitted" in found["analyses"][1]["error"] and "Remission could not" in done.stderr
    assert "Remission could not be done" in Path("r.html").read_text(encoding="utf-8")
    sheets = pd.read_excel("t.xlsx", None, engine="calamine")
    assert sheets["Regimes"]["Analysis"].nunique() == 3 and len(sheets["Cautions"]) == 1


def test_a_failure_of_the_primary_outcome_or_of_the_baseline_table_keeps_the_rest(trial):
    trial.drop(columns="age").to_csv("trial.csv", index=False)
    done = command("trial.csv --plan plans/plan.toml --report r.html --plot p.svg")
    assert done.exit_code == 1 and "Baseline table could not be done" in done.stdout
    assert "Secondary outcome: Remission" in Path("p.svg").read_text(encoding="utf-8")
    assert "analysis of Symptoms could not be done" in Path("r.html").read_text(encoding="utf-8")


def test_a_failure_names_options_as_the_plan_spells_them(trial, tmp_path):
    done = command(f"trial.csv --plan {written(tmp_path, TOP + PRIMARY)}")
    assert done.exit_code == 2 and 'dropout = "weight"' in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("trial.csv --plan plans/plan.toml --alpha 0.1", "--alpha does not go with --plan"),
        ("trial.csv --plan plans/plan.toml --simulate 50", "only one"),
        ("--plan plans/plan.toml", "--simulate 300"),
        ("trial.csv --outcome Y --simulate 50", "Give --plan"),
        ("trial.csv", "Missing option '--outcome'"),
        ("trial.csv --plan plans/plan.toml --out plans/one-year.csv --overwrite", "reads"),
    ],
)
def test_flags_that_would_be_ignored_are_refused(trial, flags, words):
    done = command(flags)
    assert (done.exit_code, done.stdout) == (2, "") and words in done.stderr


@pytest.mark.parametrize(
    "keys",
    [
        "outcome = 'Y'\nfamily = 'binary'\ncluster = 'clinic'\nsubgroup = ['urban']",
        "outcome = ['a', 'b', 'c']\ntimes = [0, 4, 9]\nrandomized_at = [0, 4]\ndropout = 'weight'",
        "outcome = 'AVAL'\ntime_column = 'AVISIT'\ntimes = ['Baseline=0', 'Week 8=8', 'End=20']\n"
        "randomized_at = [0, 8]\nwhere = ['PARAMCD=PHQ', 'DTYPE=', 'FLAG!=N']\nid_column = 'ID'",
        "outcome = 'Y'\ntime_column = 'week'\nrandomized_at = [0, 8]\nsheet = 'Visits'",
        "outcome = 'falls'\nfamily = 'count'\nexposure = 'days'\nscale = 'log'",
        "outcome = ['f0', 'f1']\nfamily = 'count'\nexposure = ['d0', 'd1']\ntimes = [1, 2]\n"
        "randomized_at = [0, 1]",
        "outcome = 'T'\nevent = 'CNSR=0'\nhorizon = 12\ncensoring = 'weight'\n"
        "randomized_at = [0, 'T2']\ncovariates = [['C(site)', 'age']]",
        "outcome = 'T'\nevent = 'status=Dead'\nhorizon = 900\ncluster = 'clinic'",
        "outcome = 'Y'\ntime_column = 'week'\nrandomized_at = [0, 8]\nscale = 'log-odds'\n"
        "cluster = 'clinic'\ndropout = 'weight'\n[simulate]\nweek = [0, 8, 16]",
        "outcome = 'Y'\nimputation = 'copy'\nshift = [1]\nprobability_columns = ['p1', 'p2']",
        "outcome = 'Y'\nfrequency = 'count'\ndropout = 'weight'\ndropout_covariates = [['far']]",
    ],
)
def test_a_plan_runs_on_a_simulated_trial_that_has_its_columns(tmp_path, keys):
    plan = written(tmp_path, f"{TOP}[primary]\nname = 'It'\n{keys}")
    found = smartsim.analyze_plan(plan=plan, simulate=150)
    assert not found.failures and found.analyses["It"].n == 150
    assert "simulated" in found.blocks()[0] and found.as_dict()["simulated"]


def test_a_simulated_trial_has_the_same_people_in_every_analysis_and_no_effects():
    found = smartsim.analyze_plan(plan=FIXTURE, simulate=3000, seed=4).analyses
    symptoms, remission = found["Symptoms"], found["Remission"]
    assert (symptoms.trials.place == remission.trials.place).all()
    assert symptoms.subgroups[0].regimes["level"].nunique() == 3
    mean = np.mean(symptoms.design.kind.family.numbers[0].examples)
    assert np.abs((symptoms.theta - mean) / symptoms.se).max() < 3.5


def test_a_margin_is_not_carried_to_another_scale_and_its_p_is_marked(trial, tmp_path):
    main = TOP + PRIMARY.replace('"Y"', '"remitted"') + 'aim = "first-stage"\nmargin = 0.1\n'
    other = '[[sensitivity]]\nname = "Odds"\nscale = "log-odds"\n'
    with pytest.raises(InputError, match="changes what a margin means"):
        load_plan(written(tmp_path, main + other))
    plan = written(tmp_path, main + other + 'without = ["margin"]\naim = "second-stage"\n')
    with_margin, without = smartsim.analyze_plan(trial, plan=plan).blocks()[-1].rows
    assert "non-inferiority" in with_margin[3] and "non-inferiority" not in without[3]
    assert "among" in without[2] and "among" not in with_margin[2]


def test_a_sensitivity_analysis_prints_its_tipping_point(trial, tmp_path):
    shifted = '[[sensitivity]]\nname = "Shifted"\nshift = [0, 5]\n'
    plan = written(tmp_path, TOP + 'dropout = "weight"\n' + PRIMARY + shifted)
    found = smartsim.analyze_plan(trial, plan=plan)
    assert f"Shifted: {found.analyses['Shifted'].shifts.finding}" in found.blocks()


def test_an_inherited_key_that_no_longer_fits_names_the_way_out(tmp_path):
    weighted = 'dropout = "weight"\ndropout_covariates = [["age"]]\n'
    complete = '[[sensitivity]]\nname = "Complete"\ndropout = "complete-cases"\n'
    with pytest.raises(InputError, match=r'without = \["dropout_covariates"\]'):
        load_plan(written(tmp_path, TOP + PRIMARY + weighted + complete))


def test_values_for_a_simulated_outcome_are_refused(tmp_path):
    plan = written(tmp_path, TOP + PRIMARY + "[simulate]\nY = [20, 30]\n")
    with pytest.raises(InputError, match="outcomes are always drawn at random"):
        smartsim.analyze_plan(plan=plan, simulate=100)
