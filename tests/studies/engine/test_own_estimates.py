"""What an estimator function may return, and estimands other than the regimes' values."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smartsim
from smartsim import Estimates, InputError, Study, batched, make_scenarios, run_study
from smartsim.errors import collect_notices

ARMS = {"treatments": ["A"], "A": {"1": {"mean": 1, "sd": 2}, "0": {"mean": 0, "sd": 2}}}
NUMBERS = ["estimate", "se", "lower", "upper", "in_best_set"]


def run(*args, **options):
    return run_study(Study(*args, **options), jobs=1)


def rows(table, estimator):
    return table[table.estimator == estimator].drop(columns="estimator").reset_index(drop=True)


def arms(data):
    return [data.Y[arm == data.A].to_numpy() for arm in (1, 0)]


def pooled_t(data):
    groups, df = arms(data), len(data) - 2
    variance = sum(((y - y.mean()) ** 2).sum() for y in groups) / df
    cov = np.diag([variance / len(y) for y in groups]) * len(data)
    return Estimates([y.mean() for y in groups], cov, df=df)


@pytest.mark.parametrize(
    ("design", "n", "reading"),
    [
        ("clustered", 20, {"outcome": "Y", "cluster": "cluster"}),
        ("visits", 60, {"outcome": ["Y0", "Y1", "Y2", "Y3"]}),
        ("survival", 150, {"outcome": "time", "event": "event"}),
        ("design2", 90, {"outcome": "Y"}),
    ],
)
def test_a_function_that_returns_an_analysis_has_the_built_in_results(design, n, reading):
    mine = partial(smartsim.analyze, design=design, **reading)
    asked = {"tests": ["global", "stages"], "measures": ["limits_coverage"]}
    estimators = {"ours": smartsim.Estimator(), "mine": mine}
    with collect_notices() as notices:
        found = run(design, n=n, reps=12, estimators=estimators, empty_paths="compare", **asked)
    assert not notices
    for table in (found.trials.drop(columns="failure"), found.summary, found.tests):
        pd.testing.assert_frame_equal(rows(table, "mine"), rows(table, "ours"), rtol=1e-8)


def test_an_analysis_with_an_inferred_design_or_a_link_is_matched_to_its_truth():
    arm = {"R": {"yes": {"probability": 0.4, "success": 0.7}}}
    arm["R"]["no"] = {"A2": {"z": {"success": 0.5}, "a": {"success": 0.3}}}
    design = {"treatments": ["A1", "A2"], "A1": {"y": arm, "x": arm}}
    reading = {"treatments": ["A1", "A2"], "tailoring": "R", "scale": "log-odds"}
    mine = partial(smartsim.analyze, outcome="Y", **reading)
    estimators = {"ours": smartsim.Estimator(scale="log-odds"), "mine": mine}
    study = Study(design, n=200, reps=5, estimators=estimators, contrasts={"c": [1, -1, 0, 0]})
    assert mine(study.trial(1, n=200)).regimes != study.scenarios[0].design.regimes
    found = run_study(study, jobs=1)
    for table in (found.trials, found.estimates, found.contrasts):
        pd.testing.assert_frame_equal(rows(table, "mine"), rows(table, "ours"), rtol=1e-8)


def test_degrees_of_freedom_give_students_limits_tests_and_set():
    study = Study(
        ARMS, n=12, reps=60, estimators={"t": pooled_t}, contrasts={"d": [1, -1]}, tests=["global"]
    )
    found = run_study(study, jobs=1)
    table = found.trials.dropna(subset="estimate")
    np.testing.assert_allclose(table.upper - table.estimate, stats.t.ppf(0.975, 10) * table.se)
    covered = []
    for number, trial in table.groupby("trial"):
        test = stats.ttest_ind(*arms(study.trial(number, n=12)))
        np.testing.assert_allclose(trial[["p_d", "p_global"]], test.pvalue)
        critical = stats.t.ppf(0.95, 10)
        assert trial.in_best_set.tolist() == [test.statistic > -critical, test.statistic < critical]
        covered.append(test.confidence_interval().low <= 1 <= test.confidence_interval().high)
    contrast = found.contrasts.set_index("contrast").loc["d"]
    assert len(found.estimates) == 2 and "contrasts.csv" in found.files()
    assert (contrast.truth, contrast.coverage) == (1, np.mean(covered))


def test_own_limits_set_p_values_and_numbers_are_kept_and_summarised():
    def mine(data):
        treated, control = arms(data)
        theta = np.array([np.median(treated), np.median(control)])
        return Estimates(
            theta,
            lower=theta - 0.5,
            upper=theta + 1,
            keep=theta == theta.max(),
            p_values={"ranks": stats.mannwhitneyu(treated, control).pvalue},
            extras={"treated": len(treated)},
        )

    study = Study(ARMS, n=30, reps=40, min_delta=1, estimators={"mine": mine, "ours": {}})
    found = run_study(study, jobs=1)
    each = [mine(study.trial(k, n=30)) for k in range(1, 41)]
    table, summary = rows(found.trials, "mine"), found.summary.iloc[0]
    np.testing.assert_array_equal(table.upper, np.ravel([x.upper for x in each]))
    p_values, treated = np.array([[x.p_values["ranks"], x.extras["treated"]] for x in each]).T
    np.testing.assert_array_equal(table[["p_ranks", "treated"]][::2], np.c_[p_values, treated])
    assert summary.power == np.mean([not x.keep[1] for x in each])
    assert (summary.treated, summary.treated_mcse) == pytest.approx(
        (treated.mean(), stats.sem(treated))
    )
    assert found.tests[["estimator", "test", "rejection"]].to_numpy().tolist() == [
        ["mine", "ranks", np.mean(p_values < 0.05)]
    ]
    first = found.estimates.iloc[0]
    assert first.coverage == np.mean([x.lower[0] <= 1 <= x.upper[0] for x in each])
    assert np.isnan(first.estimated_se) and np.isnan(found.summary.treated[1])
    assert all(
        word in " ".join(repr(found).split()) for word in ("ranks", "treated", "their own (mine)")
    )


def test_an_estimator_with_no_variance_claims_no_coverage_and_no_set():
    means = {"bare": lambda data: Estimates([y.mean() for y in arms(data)]), "ours": {}}
    found = run(ARMS, n=40, reps=30, min_delta=1, estimators=means, contrasts={"d": [1, -1]})
    bare, ours = rows(found.estimates, "bare"), rows(found.estimates, "ours")
    np.testing.assert_allclose(bare[["bias", "empirical_se"]], ours[["bias", "empirical_se"]])
    assert bare[["coverage", "estimated_se"]].isna().all(axis=None)
    assert found.summary[["power", "best_kept", "set_size"]].iloc[0].isna().all()
    assert found.summary.best_chosen.nunique() == 1 and np.isnan(found.tests.rejection[0])


@pytest.mark.parametrize("reps", [8, 30])
def test_a_study_of_tests_alone_prints_plots_and_is_saved(reps, tmp_path):
    def mine(data):
        return Estimates(None, p_values={"t": stats.ttest_ind(*arms(data)).pvalue})

    study = Study(ARMS, n=range(20, 20 + reps), reps=2, estimators={"mine": mine})
    found = run_study(study, jobs=1, out=tmp_path)
    assert found.estimates.empty and not found.summary.failed.any()
    assert "Rejection rate" in repr(found) and found.blocks(full=True) and found.plot().axes
    pd.testing.assert_frame_equal(smartsim.load_run(tmp_path).tests, found.tests)


def variance_ratio(data):
    treated, control = arms(data)
    ratio, df = treated.var(ddof=1) / control.var(ddof=1), (len(treated) - 1, len(control) - 1)
    return ratio, ratio / stats.f.ppf(0.975, *df), ratio / stats.f.ppf(0.025, *df)


def test_an_estimand_gets_bias_coverage_and_figures_however_it_is_returned():
    def by_name(data):
        ratio, lower, upper = variance_ratio(data)
        return Estimates({"ratio": ratio}, lower={"ratio": lower}, upper={"ratio": upper})

    def as_list(data):
        ratio, lower, upper = variance_ratio(data)
        return Estimates([ratio], lower=[lower], upper=[upper])

    @batched
    def by_batch(data):
        frames = (pd.DataFrame({k: x[b] for k, x in data.items()}) for b in range(len(data["Y"])))
        ratio, lower, upper = np.transpose([variance_ratio(frame) for frame in frames])
        return Estimates(ratio, lower=lower, upper=upper)

    def with_regimes(data):
        ratio, lower, upper = variance_ratio(data)
        theta = [*pooled_t(data).theta, ratio]
        return Estimates(theta, lower={"ratio": lower}, upper={"ratio": upper})

    estimators = {x.__name__: x for x in (by_name, as_list, with_regimes)} | {"many": by_batch}
    scenarios = make_scenarios(ARMS, estimands={"ratio": 1})
    found = run(scenarios, n=40, reps=25, estimators=estimators | {"ours": {}})
    ratios = found.estimates.query("regime == 'ratio'")
    assert ratios.estimator.tolist() == list(estimators) and len(found.estimates) == 8
    long = rows(found.trials, "by_name")
    assert long.regime.tolist() == ["ratio"] * 25
    np.testing.assert_allclose(ratios.bias, long.estimate.mean() - 1)
    np.testing.assert_allclose(ratios.coverage, long.truth.between(long.lower, long.upper).mean())
    for kind in ("zip", "lollipop"):
        figure = found.plot("coverage", kind=kind, where={"regime": "ratio"})
        assert "ratio" in figure.get_suptitle()


def test_a_list_that_could_be_the_regimes_or_the_estimands_draws_a_notice():
    scenarios = make_scenarios(ARMS, estimands={"a": 5, "b": 6})
    with collect_notices() as notices:
        found = run(scenarios, n=20, reps=3, estimators={"f": lambda data: Estimates([5, 7])})
    assert found.estimates.bias.tolist() == [0, 1]
    assert ["dict by name" in notice for notice in notices] == [True]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (Estimates({"psy": 1}), "Did you mean 'psi'"),
        (Estimates([1, 2, 3, 4]), "length 4.*2 regimes.*psi"),
        (Estimates([1, np.inf]), "infinite"),
        (Estimates([1, 2], np.eye(2), df=0), "df must be above 0"),
        (Estimates([1, 2], lower=[0, 1]), "go together"),
        (Estimates([1, 2], lower=[3, 1], upper=[2, 3]), "lower is above upper"),
        (Estimates([1, 2], keep=[0, 1]), "True or False"),
        (Estimates(None, p_values={"t": 2.4}), "between 0 and 1"),
        (Estimates(None, p_values=[0.1]), "by name"),
        (Estimates(None, extras={"n": 3}), "column n"),
        (Estimates(None, extras={"x": [1, 2]}), "one number"),
        (([1, np.nan], np.eye(2)), "NaN"),
        (
            smartsim.analyze(smartsim.simulate("design1", 99, seed=0), "Y", design="design1"),
            "not the scenario's",
        ),
    ],
)
def test_estimates_that_make_no_sense_are_refused(returned, message):
    scenarios = make_scenarios(ARMS, estimands={"psi": 0})
    with pytest.raises(InputError, match=message):
        run(scenarios, n=20, estimators={"bad": lambda data: returned})


@pytest.mark.parametrize("choice", ["fail", "compare"])
def test_a_regime_that_a_function_cannot_estimate_is_treated_as_an_empty_path(choice):
    def mine(data):
        return Estimates([np.nan if data.Y[0] > 1 else 0, 9, 0, 0], np.eye(4))

    found = run("design1", n=40, reps=20, estimators={"mine": mine}, empty_paths=choice)
    lost = found.trials[found.trials.estimate.isna()]
    assert lost.in_best_set.all() and 0 < lost.trial.nunique() < 20
    assert found.summary["failed" if choice == "fail" else "incomplete"][0] == lost.trial.nunique()


def test_a_trial_that_failed_rejects_nothing():
    found = run("clustered", n=14, reps=100, tests=["global", "stages"])
    by_trial = found.trials.drop_duplicates("trial")
    assert found.summary.failed[0] > 20
    assert by_trial[by_trial.failure != ""].filter(regex="^p_").isna().all(axis=None)
    assert (found.tests.untested >= found.summary.failed[0]).all()


def test_the_printout_names_each_variance():
    both = {"a": {}, "b": {"variance": "corrected"}}
    text = " ".join(repr(run("design1", n=60, reps=2, estimators=both)).split())
    assert "uncorrected sandwich (a); corrected (b)" in text


def test_an_analysis_of_something_other_than_the_truth_is_told():
    reading = {"outcome": "time", "event": "event", "design": "survival", "horizon": 12}
    with collect_notices() as notices:
        run("survival", n=200, reps=1, estimators={"early": partial(smartsim.analyze, **reading)})
    assert ["12" in notice and "24" in notice for notice in notices] == [True]


def test_a_batched_estimator_takes_clustered_trials_that_differ_in_length():
    def people(data):
        return Estimates(None, extras={"people": np.ones_like(data["Y"]).sum(axis=-1)})

    with collect_notices() as notices:
        found = run("clustered", n=9, reps=6, estimators={"one": people, "many": batched(people)})
    one, many = found.trials.people[::4].to_numpy().reshape(2, 6)
    assert not notices and one.tolist() == many.tolist() and len(set(one)) > 1
