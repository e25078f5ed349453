"""Users' generators and estimators, the simulated truth, and fingerprints."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import smartsim
from smartsim import InputError
from smartsim.errors import collect_notices
from studies import Study, make_scenarios, run_study, true_cov
from studies.engine.saving.fingerprint import fingerprint

ARMS = {"treatments": ["A"], "A": {"1": {"probability": 0.25}, "0": {}}}


def two_stages(n, rng, assign, effect):
    data = pd.DataFrame({"X": rng.normal(size=n)})
    data["A1"] = assign("A1", data)
    data["R"] = np.where(rng.random(n) < np.where(data.A1 == "therapy", 0.4, 0.7), "yes", "no")
    data["A2"] = assign("A2", data)
    data["Y"] = data.X + (data.R == "yes") + effect * (data.A2 == "augment") + rng.normal(size=n)
    return data


def two_arms(n, rng, assign, effect=1):
    arm = assign("A", {})
    return {"A": arm, "Y": effect * arm + rng.normal(size=n)}


def arm_means(data):
    groups = [data.Y[arm == data.A] for arm in (1, 0)]
    return [y.mean() for y in groups], np.diag([y.var(ddof=0) / len(y) for y in groups]) * len(data)


def arms(generator=two_arms, **options):
    return make_scenarios(generator, design=ARMS, **{"theta": [1, 0]} | options)


def test_the_simulated_truth_is_the_closed_form_and_aipw_finds_it():
    (scenario,) = make_scenarios(
        two_stages, {"effect": 2}, design="prototypical", covariates=[["X"]], truth_n=40_000
    )
    error = np.sqrt(scenario.theta_vcov.diagonal())
    assert (np.abs(scenario.theta - [0.4, 1.6, 0.7, 1.3]) < 4 * error).all()
    assert error[0] == pytest.approx(np.sqrt(2.24 / 40_000), rel=0.35)
    table = run_study(Study(scenario, n=300, reps=60), jobs=1).estimates
    assert set(table.estimator) == {"aipw"}
    assert (table.bias.abs() < 4 * table.bias_mcse).all()
    np.testing.assert_allclose(table.bias_mcse**2, table.empirical_se**2 / 60 + error**2)


def test_a_simulated_truth_keeps_ties_and_thresholds_and_says_so():
    def three_arms(n, rng, assign):
        arm = assign("A", {})
        noise = rng.normal(size=(3, n))[arm.astype(int), np.arange(n)]
        return {"A": arm, "Y": noise - (arm == 2)}

    design = {"treatments": ["A"], "A": {"0": {}, "1": {}, "2": {}}}
    scenarios = make_scenarios(three_arms, design=design, truth_n=8000)
    with collect_notices() as notices:
        table = run_study(Study(scenarios, n=60, reps=1, min_delta=1)).trials
    assert (table.best.tolist(), table.inferior.tolist()) == ([1, 1, 0], [0, 0, 1])
    assert ["tied" in x for x in notices] == [True, False]
    assert "exactly min_delta" in notices[1]


def test_a_function_sees_the_same_trials_as_the_built_in_estimator():
    scenarios = arms(parameters={"effect": [0.5, 1]}, theta=lambda effect: [effect, 0])
    study = Study(
        scenarios, n=80, estimators={"mine": arm_means, "IPW": {}}, reps=25, min_delta=0.5
    )
    table = run_study(study, jobs=1).trials
    mine, ours = (table[table.estimator == x].drop(columns="estimator") for x in ("mine", "IPW"))
    pd.testing.assert_frame_equal(mine.reset_index(drop=True), ours.reset_index(drop=True))
    assert set(zip(mine.effect, mine.truth, strict=True)) == {(0.5, 0.5), (0.5, 0), (1, 1), (1, 0)}
    again = arm_means(study.trial(9, n=80, scenario=scenarios[1]))[0]
    assert mine.query("effect == 1 and trial == 9").estimate.tolist() == again


def test_assign_uses_the_designs_probabilities():
    assert smartsim.simulate(arms()[0], 20_000, seed=0).A.eq("1").mean() == pytest.approx(
        0.25, abs=0.01
    )
    np.testing.assert_allclose(true_cov(arms()[0]), np.diag([4, 4 / 3]), rtol=0.03)


def test_a_random_estimator_is_reproducible_and_fails_trial_by_trial():
    def resampled(data, rng):
        if rng.random() < 0.3:
            raise RuntimeError("no convergence")
        return arm_means(data.sample(frac=1, replace=True, random_state=rng))

    study = Study(arms(), n=100, estimators={"resampled": resampled}, reps=40)
    run = run_study(study, jobs=1)
    pd.testing.assert_frame_equal(run.trials, run_study(study, jobs=1).trials)
    assert run.failures.failure.tolist() == ["RuntimeError: no convergence"]
    assert 4 <= run.summary.failed[0] <= 22


def test_a_covariance_that_lacks_the_factor_n_is_noticed():
    def unscaled(data):
        theta, cov = arm_means(data)
        return theta, cov / len(data)

    with collect_notices() as notices:
        run_study(
            Study(arms(), n=100, estimators={"unscaled": unscaled, "fine": arm_means}, reps=20)
        )
    assert ["unscaled" in x and "n times" in x for x in notices] == [True]


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda data: data["Z"], "KeyError"),
        (lambda data: None, r"pair \(theta, cov\)"),
        (lambda data: ([1, 2, 3], np.eye(2)), "length 3"),
        (lambda data: ([1, 2], np.eye(3)), "3 rows"),
        (lambda data: ([1, 2], [[1, 5], [5, 1]]), "eigenvalue"),
    ],
)
def test_an_estimator_that_never_works_is_an_error_and_saves_nothing(estimator, message, tmp_path):
    with pytest.raises(InputError, match=f"estimator bad .*{message}"):
        run_study(Study(arms(), n=20, estimators={"bad": estimator}), out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda n, rng, assign: {"A": rng.integers(2, size=n), "Y": np.ones(n)}, "does not follow"),
        (
            lambda n, rng, assign: two_arms(n, rng, assign) | {"Y": [1] + [None] * (n - 1)},
            "Give theta",
        ),
        (lambda n, rng, assign: {"A": assign("B", {})}, "Unknown treatment"),
        (lambda n, rng, assign: {"A": [1] * 5, "Y": range(5)}, "returned 5 rows"),
        (lambda n, rng, assign: None, "returned NoneType"),
        (lambda n: None, "TypeError"),
    ],
)
def test_a_generator_whose_truth_cannot_be_simulated_is_refused(generator, message):
    with pytest.raises(InputError, match=message):
        arms(generator, theta=None, truth_n=400)


def test_a_parameter_cannot_hide_a_column():
    with pytest.raises(InputError, match="Rename"):
        Study(arms(parameters={"bias": 1}), n=20)


SOURCE = """
import numpy as np
import pandas as pd
SCALE, TABLE, FRAME = 2, np.arange(3), pd.DataFrame({"x": [10]})
class Model:
    def predict(self): return 20
def helper(x): return helper(x - 1) if x else 5
def outer(shift):
    def plug_in(n, sd=7):
        return [helper(k) * SCALE + shift + TABLE + FRAME + Model().predict() for k in np.ones(n)]
    return plug_in
f = outer(9)
"""


def digest(source):
    space = {"__name__": "__main__"}
    exec(source, space)
    return fingerprint(partial(space["f"], 1))


@pytest.mark.parametrize(
    "edit",
    ["= 2,|= 3,", "(3)|(4)", "10|11", "20|21", "else 5|else 6", "=7|=8", "(9)|(8)", "ones|zeros"],
)
def test_a_fingerprint_follows_everything_that_a_function_uses(edit):
    assert digest(SOURCE.replace(*edit.split("|"))) != digest(SOURCE)
    assert digest("# A comment.\nUNUSED = 1\n" + SOURCE) == digest(SOURCE)
