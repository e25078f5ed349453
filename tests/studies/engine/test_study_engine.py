"""Studies: reproducibility, the measures, failures and the stopping rule."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from builders import read_trial
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import estimators
import smartsim
from estimators.outcomes import fit
from smartsim import InputError
from smartsim.errors import collect_notices
from studies import Study, load_study, make_scenarios, run_study
from studies.engine.execution.streams import Streams, stream_key
from studies.engine.results.performance import estimation_measures, wilson_interval
from studies.truth import own_estimator

BOTH = {"AIPW": {}, "IPW": {"method": "ipw"}}


def rows(run, query):
    table = run.trials.query(query).reset_index(drop=True)
    return table.astype(dict.fromkeys(table.select_dtypes("category"), str))


@given(st.integers(0, 2**70), st.lists(st.integers(1, 10**7), min_size=1, max_size=5, unique=True))
def test_a_stream_does_not_depend_on_its_batch(seed, numbers):
    key = stream_key(seed, smartsim.load_scenario("design1"), 10)
    together, alone = Streams(key, numbers), Streams(key, numbers[-1:])
    for kind in ("standard_normal", "random", "standard_normal"):
        drawn = getattr(together, kind)(4)
        assert np.array_equal(drawn[-1:], getattr(alone, kind)(4))
        assert len(np.unique(drawn)) == drawn.size


def test_streams_are_uniform_and_differ_by_seed_scenario_parameter_and_size():
    one, load = smartsim.load_scenario("design1"), smartsim.load_scenario
    others = [(0, load("design1", delta=2), 9), (0, load("design2"), 9)]
    keys = [stream_key(*x) for x in [(0, one, 9), (1, one, 9), (0, one, 91), *others]]
    first = np.array([Streams(key, range(1, 2001)).random(1)[:, 0] for key in keys])
    assert len(np.unique(first)) == first.size
    assert stats.kstest(first.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef([*first[:, 1:], first[0, :-1]]) - np.eye(6)).max() < 0.09


def test_workers_and_backends_give_the_same_table():
    study = Study("design1", n=[40, 80], estimators=BOTH, reps=600, seed=3)
    alone = run_study(study, jobs=1).trials
    pd.testing.assert_frame_equal(run_study(study, jobs=2).trials, alone, check_exact=True)
    with joblib.parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(run_study(study, jobs=3).trials, alone, check_exact=True)


def test_other_sizes_scenarios_and_estimators_change_no_row():
    small = run_study(Study("design1", n=80, estimators={"IPW": BOTH["IPW"]}, reps=30))
    study = Study(["design2", "design1"], n=[60, 80], estimators=BOTH, reps=30)
    query = "scenario == 'design1' and n == 80 and estimator == 'IPW' and trial <= 30"
    pd.testing.assert_frame_equal(
        rows(run_study(study), query), rows(small, query), check_exact=True
    )
    longer = rows(run_study(replace(study, reps=70)), query)
    pd.testing.assert_frame_equal(longer, rows(small, query), rtol=1e-10)


@pytest.mark.parametrize("lower", [False, True])
def test_a_trial_regenerated_and_analysed_alone_gives_its_row(lower):
    study = Study("design1", n=150, reps=520, seed=5, lower_is_better=lower, alpha=0.1)
    table, scenario = run_study(study).trials, study.scenarios[0]
    estimator = own_estimator(scenario)
    for trial in (1, 2, 3, 250, 501, 520):
        data, row = study.trial(trial, n=150), table[table.trial == trial]
        alone = fit(
            read_trial(data, "Y", design="design1", covariates=estimator.covariate_names), estimator
        )
        se = np.sqrt(alone.vcov[0].diagonal())
        np.testing.assert_allclose(row.estimate, alone.theta[0])
        np.testing.assert_allclose(row.upper, alone.theta[0] + stats.norm.ppf(0.95) * se)
        found = estimators.best_set(
            alone.theta[0], alone.vcov[0] * 150, 150, 0.1, lower_is_better=lower
        )
        assert row.in_best_set.tolist() == found.in_best_set.tolist()
    assert row.best.tolist() == [not lower, False, False, lower]


def test_the_summaries_are_those_of_the_long_table():
    scenarios = make_scenarios("design1", {"delta": [0, 0.5]})
    run = run_study(Study(scenarios, n=30, estimators=BOTH, reps=200))
    assert len(run.summary) == 4
    for row in run.summary.itertuples():
        table = run.trials[
            (run.trials.delta == row.delta) & (run.trials.estimator == row.estimator)
        ]
        failed = table[table.failure != ""]
        assert row.failed == failed.trial.nunique() > 0
        assert failed.in_best_set.all() and failed.estimate.isna().all()
        assert row.best_kept == table[table.best].groupby("regime").in_best_set.mean().min()
        sizes = table.groupby("trial").in_best_set.sum()
        assert (row.set_size, row.set_size_mcse) == pytest.approx((sizes.mean(), sizes.sem()))
        power = (~table[table.inferior].groupby("trial").in_best_set.any()).mean()
        assert np.isnan(row.power) == (row.delta == 0)
        expected = (power, np.sqrt(power * (1 - power) / 200))
        assert (row.power, row.power_mcse) == pytest.approx(expected, nan_ok=True)
    for row in run.estimates.itertuples():
        x = run.trials.query(
            "delta == @row.delta and estimator == @row.estimator and regime == @row.regime"
        ).dropna()
        assert (row.analysed, row.bias, row.bias_mcse) == pytest.approx(
            (len(x), (x.estimate - x.truth).mean(), x.estimate.sem())
        )
        assert (row.empirical_se, row.estimated_se, row.coverage) == pytest.approx(
            (x.estimate.std(), np.sqrt((x.se**2).mean()), x.truth.between(x.lower, x.upper).mean())
        )
    assert run.failures.failed.sum() == run.summary.failed.sum()
    assert "Nobody took a path" in repr(run)


def test_monte_carlo_errors_are_the_spread_over_repeated_studies():
    rng = np.random.default_rng(0)
    estimates, errors = rng.laplace(size=(1500, 400)), rng.gamma(20, 0.05, (1500, 400))
    table = pd.DataFrame(
        estimation_measures(x, se, np.abs(x) < 2 * se, 0.0, 0.0)
        for x, se in zip(estimates, errors, strict=True)
    )
    for name in ("bias", "empirical_se", "estimated_se", "coverage"):
        assert table[f"{name}_mcse"].mean() == pytest.approx(table[name].std(), rel=0.08)


@given(st.integers(0, 50))
def test_wilson_interval_is_scipys(k):
    expected = stats.binomtest(k, 50).proportion_ci(method="wilson")
    assert wilson_interval(np.array(k / 50), np.array(50)) == pytest.approx(expected, abs=1e-7)


def test_the_corrected_variance_uses_t_quantiles():
    table = run_study(
        Study("design1", n=30, estimators={"c": {"variance": "corrected"}}, reps=60)
    ).trials
    analysed = table[table.failure == ""]
    assert 0 < len(analysed) < len(table)
    assert ((analysed.upper - analysed.estimate) / analysed.se > 1.99).all()


def test_log_odds_are_compared_with_the_true_log_odds():
    design = {"treatments": ["A"], "A": {"x": {"success": 0.3}, "y": {"success": 0.6}}}
    study = Study(design, n=400, estimators={"risk": {}, "odds": {"scale": "log-odds"}}, reps=200)
    table = run_study(study).estimates
    np.testing.assert_allclose(table.truth, [0.3, 0.6, np.log(3 / 7), np.log(1.5)])
    assert (table.bias.abs() < 4 * table.bias_mcse).all()


def test_an_error_in_a_batch_fails_only_its_own_trial():
    base = smartsim.load_scenario("design1")

    def spoilt(n, draws):
        trials = base.generate(n, draws)
        if (trials.outcome[:, 0] > 4).any():
            raise ZeroDivisionError("too large")
        trials.outcome[trials.outcome[:, 1] > 4, 2] = np.nan
        return trials

    study = Study(base, n=100, reps=80)
    clean, run = (
        run_study(study).trials,
        run_study(replace(study, scenarios=replace(base, generate=spoilt))),
    )
    first = np.array([study.trial(t, n=100).Y[:2] > 4 for t in range(1, 81)])
    assert first.any(axis=0).all()
    failure = run.trials.failure.astype(str)
    assert (failure != "").tolist() == first.any(axis=1).repeat(4).tolist()
    assert (
        failure.str.contains("ZeroDivisionError: too large").tolist()
        == first[:, 0].repeat(4).tolist()
    )
    np.testing.assert_allclose(run.trials.estimate[failure == ""], clean.estimate[failure == ""])


def test_a_size_that_always_fails_is_counted_and_told():
    with collect_notices() as notices:
        run = run_study(Study("design1", n=[4, 100], reps=20))
    assert run.summary.failed.tolist() == [20, 0]
    assert run.estimates.coverage.isna().tolist() == [True] * 4 + [False] * 4
    assert sum("every trial of design1 (delta=0.25) at n = 4 failed" in x for x in notices) == 1
    assert len(set(notices)) == len(notices)
    assert run_study(Study("design1", n=4, reps=20, target_mcse=0.1)).summary.failed[0] == 20


def test_a_study_stops_at_its_target_error():
    study = Study("design1", n=[150, 900], target_mcse=0.012)
    seen = []
    run = run_study(study, jobs=1, progress=lambda *pair: seen.append(pair))
    assert run.summary[["power_mcse", "best_kept_mcse"]].to_numpy().max() <= 0.012
    assert run.estimates.coverage_mcse.max() <= 0.012
    # A power near 0.38 needs about 1,640 trials, and a coverage of 0.95 about 330.
    assert run.summary.reps.tolist() == [2000, 500]
    assert seen[-1] == (2500, 2500)
    with collect_notices() as notices:
        assert run_study(replace(study, n=150, reps=200)).summary.reps.tolist() == [200]
    assert "did not reach" in notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('scenarios = ["design1"]\nrep = 5', "Did you mean 'reps'"),
        ('scenarios = ["design1"]\nreps = 0', "reps is 0"),
        ('scenarios = ["design1"]\nreps = 1e12', "limit"),
        ('scenarios = ["design1"]\nn = []', "n is empty"),
        ('scenarios = ["design1"]\nn = "many"', "n is 'many'"),
        ('scenarios = ["design1"]\nlower_is_better = "no"', "true or false"),
        ('scenarios = ["design1"]\nformat = 2', "Upgrade"),
        ('scenarios = ["design1"]\nestimators = ["ipw"]', "by name"),
        ('scenarios = ["design1"]\nestimators.a = "ipw"', "table of options"),
        ('scenarios = ["design1"]\nestimators.a.metod = "ipw"', "Did you mean 'method'"),
        ('scenarios = ["design1"]\nestimators.a.covariates = 3', "covariates"),
        ('scenarios = ["design1"]\nestimators.a.working_models = [1, 2]', "working_models"),
        ('scenarios = ["design1"]\nestimators.a.covariates = [["age"]]', "cannot run.*age"),
        ('scenarios = ["design1"]\nestimators.a.scale = "risk"', "0 or 1"),
        ('scenarios = ["prototypical"]', "no sample sizes"),
        ('scenarios = ["desing1"]', "Did you mean 'design1'"),
        ("scenarios = []", "no scenarios"),
        ("scenarios.design1.delta = [1, 1.0]", "twice"),
        ("scenarios.design1.delta = [nan]", "finite"),
        ("scenarios.design1.detla = 1", "Did you mean 'delta'"),
        ("[scenarios.plan.toml]", "Quote"),
        ("n = 50", "must name its scenarios"),
    ],
)
def test_a_bad_study_file_is_refused(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_study(load_study(tmp_path / "study.toml"))
