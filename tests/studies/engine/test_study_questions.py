"""Tests, simultaneous limits, precision, rival rules and users' measures, each beside a twin."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smartsim
from smartsim import InputError, Study, batched, make_scenarios, run_study
from studies.engine.results.performance import relative_precision

IPW = {"IPW": {"method": "ipw", "variance": "corrected"}}


def run(*args, **options):
    return run_study(Study(*args, **options), jobs=1)


def bonferroni(theta, cov, n, alpha):
    se = np.sqrt(np.add.outer(cov.diagonal(), cov.diagonal()) - 2 * cov) / np.sqrt(n)
    return (theta - theta[:, None] <= stats.norm.isf(alpha / 12) * se).all(axis=1)


@pytest.mark.parametrize(
    ("design", "n", "alpha"), [("prototypical", 80, 0.3), ("design2", 200, 0.4)]
)
def test_each_trials_tests_and_limits_are_those_of_its_analysis(design, n, alpha):
    (scenario,) = make_scenarios(design, {"delta": 0.2} if design == "design2" else {})
    truth = scenario.theta
    weights = [1, -1] + [0] * (len(truth) - 2)
    estimator = smartsim.Estimator()
    study = Study(
        scenario,
        n=n,
        reps=12,
        alpha=alpha,
        estimators={"default": estimator},
        tests=["global", "stages"],
        contrasts={"mine": weights},
        measures=["limits_coverage", "pairs_coverage"],
    )
    p_values, covered = [], []
    for number in range(1, 13):
        one = smartsim.analyze(study.trial(number, n=n), "Y", design=design, alpha=alpha)
        stages, mine = one.stage_effects().p_value, one.contrast(weights).p_value
        p_values.append([one.global_test().p_value, *stages, *np.ravel(mine)])
        pairs = one.pairs()
        i, j = np.triu_indices(len(truth), 1)
        gaps = truth[i] - truth[j]
        covered.append(
            [
                (truth.max() - truth <= one.best_set.max_distance + 1e-9).all(),
                ((pairs.lower <= gaps) & (gaps <= pairs.upper)).all(),
            ]
        )
    found = run_study(study, jobs=1)
    by_trial = found.trials.drop_duplicates("trial").filter(regex="^p_")
    np.testing.assert_allclose(by_trial, p_values, rtol=1e-6)
    np.testing.assert_allclose(found.tests.rejection, np.mean(np.less(p_values, alpha), axis=0))
    shares = found.summary[["limits_coverage", "pairs_coverage"]].iloc[0]
    np.testing.assert_allclose(shares, np.mean(covered, axis=0))
    assert shares.min() < 1


def test_a_test_knows_whether_its_null_is_true_and_has_its_level_and_power():
    change = {"*.mean": 0, "*.sd": 1, "A1.therapy.*.mean": 0.25}
    table = run(
        make_scenarios("prototypical", change),
        n=400,
        reps=2000,
        estimators=IPW,
        tests=["global", "stages"],
        contrasts={"same arm": [1, -1, 0, 0]},
    ).tests
    assert table.null_true.tolist() == [False, False, True, True]
    exact = stats.norm.cdf(0.25 * np.sqrt(400) / 2 - 1.96)
    misses = (table.rejection[1:] - [exact, 0.05, 0.05]) / table.rejection_mcse[1:]
    assert misses.abs().max() < 3


def test_mean_squared_error_and_precision_are_those_of_the_long_table():
    estimators = {"AIPW": {}, **IPW}
    found = run("design1", n=100, reps=80, estimators=estimators, reference="IPW")
    long = found.trials.assign(error=lambda x: x.estimate - x.truth)
    groups = long.groupby(["estimator", "regime"], observed=True, sort=False).error
    np.testing.assert_allclose(found.estimates.mse, groups.apply(lambda x: (x**2).mean()))
    variances = groups.var().to_numpy().reshape(2, 4)
    np.testing.assert_allclose(
        found.estimates.relative_precision, (variances[1] / variances).ravel()
    )


def test_the_error_of_relative_precision_allows_for_the_pairing():
    rng = np.random.default_rng(0)
    shared, own = rng.laplace(size=(2, 1000, 500))
    table = pd.DataFrame(map(relative_precision, shared, shared + own / 3))
    assert table.relative_precision.mean() == pytest.approx(10 / 9, rel=0.01)
    assert table.relative_precision_mcse.mean() == pytest.approx(
        table.relative_precision.std(), rel=0.1
    )


@pytest.mark.parametrize("lower", [False, True])
def test_a_rival_rule_sees_each_trials_summaries(lower):
    @batched
    def top(theta, cov, n, alpha):
        return theta == theta.max(axis=1, keepdims=True)

    rules = {"same": smartsim.best_set, "top": top, "Bonferroni": bonferroni}
    found = run("design1", n=150, reps=40, lower_is_better=lower, rules=rules)
    sets = found.trials.in_best_set.to_numpy().reshape(4, 40, 4)
    assert found.summary.estimator.tolist() == ["aipw", *(f"aipw, {name}" for name in rules)]
    assert (sets[0] == sets[1]).all() and (sets[3] >= sets[0]).all() and (sets[3] > sets[0]).any()
    estimates = found.trials.estimate.to_numpy()[:160].reshape(40, 4)
    assert (sets[2].argmax(axis=1) == (-estimates if lower else estimates).argmax(axis=1)).all()
    assert set(found.estimates.estimator) == {"aipw"}


def test_a_rule_that_raises_fails_only_its_own_trials():
    def fussy(theta, cov, n, alpha):
        if theta[0] > 1.4:
            raise ValueError("too high")
        return theta > 1

    found = run("design1", n=100, reps=30, rules={"fussy": fussy})
    high = (found.trials.estimate[:120:4] > 1.4).sum()
    assert found.summary.failed.tolist() == [0, high] and 0 < high < 30
    assert "too high" in found.failures.failure[0]


def test_a_users_measure_has_its_mean_and_error():
    def regret(trial):
        return trial.truth.max() - trial.truth[trial.estimate.argmax()]

    measures = {
        "regret": regret,
        "one": lambda trial: trial.data.Y.mean(),
        "all": batched(lambda trials: trials.data["Y"].mean(axis=1)),
    }
    study = Study("design1", n=60, reps=25, measures=measures, seed=3)
    found = run_study(study, jobs=1)
    assert not found.summary.failed[0]
    chosen = found.trials.loc[found.trials.groupby("trial").estimate.idxmax()]
    regrets, row = 1.3125 - chosen.truth, found.summary.iloc[0]
    assert (row.regret, row.regret_mcse) == pytest.approx((regrets.mean(), regrets.sem()))
    means = [study.trial(k, n=60).Y.mean() for k in range(1, 26)]
    assert (row["one"], row["all"]) == pytest.approx((np.mean(means),) * 2)


def test_an_empty_path_fails_the_trial_or_leaves_the_rest_compared():
    failing, comparing = (
        run("prototypical", n=16, reps=100, estimators=IPW, empty_paths=choice).summary.iloc[0]
        for choice in ("fail", "compare")
    )
    assert failing.incomplete == 0 < comparing.incomplete
    assert failing.failed == comparing.failed + comparing.incomplete


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": ["globl"]}, "global"),
        ({"contrasts": {"a": [1, -1]}}, "4 regimes"),
        ({"contrasts": [[1, -1, 0, 0]]}, "by name"),
        ({"measures": ["limit_coverage"]}, "limits_coverage"),
        ({"measures": [lambda trial: 1]}, "Name it"),
        ({"measures": {"m": lambda trial: trial.estimate}}, "one number"),
        ({"measures": {"m": lambda trial: 1 / 0}}, "measure m failed.*ZeroDivisionError"),
        ({"rules": {"r": lambda *given: [0, 1]}}, "True or False for each regime"),
        ({"reference": "IPW"}, "aipw"),
    ],
)
def test_a_bad_question_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run("design1", n=80, reps=3, **options)


def test_a_study_file_crosses_a_designs_numbers_and_settings(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(
        'n = 100\n[scenarios.mine]\ndesign = "prototypical"\n"A1.therapy.R.yes.mean" = [14, 19]\n'
        "simulation.dropout = [0, [0.1, 0.5]]\n"
    )
    study = smartsim.load_study(file)
    assert [x.theta[0] for x in study.scenarios] == pytest.approx([11.6, 11.6, 13.6, 13.6])
    assert study.scenarios[1].parameters["simulation.dropout"] == "[0.1, 0.5]"
    data = study.trial(1, n=20_000, scenario=study.scenarios[1])
    lost = data.Y.isna().groupby(data.A1).mean()
    assert lost[["therapy", "medication"]].tolist() == pytest.approx([0.1, 0.5], abs=0.02)


@pytest.mark.parametrize(
    ("design", "parameters"),
    [
        ("clustered", {"clusters.icc": 0.2}),
        ("visits", {"visits.summary": "auc"}),
        ("survival", {"survival.horizon": 12}),
    ],
)
def test_each_kind_of_outcome_is_studied_with_the_analysis_that_users_get(design, parameters):
    (scenario,) = make_scenarios(design, parameters)
    estimators = {"object": smartsim.Estimator(), "options": {"variance": "corrected"}}
    found = run(scenario, n=120, reps=200, estimators=estimators).estimates
    np.testing.assert_allclose(found.estimated_se[:4], found.estimated_se[4:])
    assert (found.bias.abs() < 4 * found.bias_mcse).all() and found.coverage.min() > 0.9
