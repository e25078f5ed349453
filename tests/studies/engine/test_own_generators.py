"""Users' generators: for every kind of outcome, with their truth, and with adaptive allocation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smartsim
from smartsim import Estimates, InputError, Study, batched, make_scenarios, run_study
from smartsim.errors import collect_notices

ARM = {"R": {"yes": {}, "no": {"A2": {"x": {}, "y": {}}}}}
TREE = {"format": 2, "treatments": ["A1", "A2"], "A1": {"a": ARM, "b": ARM}}
VISITS = {"times": [0, 1, 2], "randomized_at": [0, 1], "summary": "change"}
SCHEDULES = {
    "once": {},
    "count": {"family": "count"},
    "visits": {"visits": VISITS},
    "survival": {"survival": {"horizon": 1}},
}
# The level is 1, one more under a, and one more again for non-responders (a half) given y.
LEVELS = np.array([[2, 2], [2, 3], [1, 1], [1, 2]])


def run(*args, **options):
    return run_study(Study(*args, **options), jobs=1)


def generate(n, rng, assign, schedule, members, tilt=None, lose=True):
    """Clusters that respond have three times as many members as others, if ``members`` is 0."""
    chances = None if tilt is None else [tilt, 1 - tilt]
    data = {"A1": assign("A1", {}, chances), "R": np.where(rng.random(n) < 0.5, "yes", "no")}
    data["A2"] = assign("A2", data, chances)
    level = 1.0 + (data["A1"] == "a") + (data["A2"] == "y")
    if members != 1:
        data["cluster"] = np.broadcast_to(np.arange(level.shape[-1]) * 7, level.shape)
        sizes = members or np.where(data["R"] == "yes", 3, 1)
        data = {name: x.repeat(sizes, axis=-1) for name, x in data.items()}
        level = level.repeat(sizes, axis=-1)
    lost = (rng.random(level.shape) < 0.2) & lose
    if schedule == "count":
        exposure = np.where(data["R"] == "yes", 3, 1)
        return data | {"Y": rng.poisson(level * exposure), "exposure": exposure}
    if schedule == "survival":
        time = rng.exponential(level)
        end = np.where(lost & (not assign.for_truth), rng.random(level.shape), 5)
        return data | {"time": np.minimum(time, end), "event": time < end}
    if schedule == "visits":
        return data | {f"Y{t}": rng.normal(5 + level * (t == 2)) for t in range(3)}
    return data | {"Y": rng.normal(level)}


def scenario(schedule, members=1, function=generate, **options):
    design = TREE | SCHEDULES[schedule] | ({} if members == 1 else {"clusters": {}})
    parameters = {"schedule": schedule, "members": members} | options.pop("parameters", {})
    return make_scenarios(function, parameters, design=design, **options)[0]


def analysed(study, number, **options):
    design = study.scenarios[0].design
    data = study.trial(number, n=study.n[0])
    extra = {"exposure": "exposure"} if "exposure" in data else {}
    return smartsim.analyze(data, design=design, **design.kind.reading(design), **extra, **options)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("members", "mark"), [(1, False), (1, True), (0, False), (2, True)])
def test_every_kind_has_its_closed_form_truth_and_is_analysed_as_its_file(schedule, members, mark):
    function = batched(generate) if mark else generate
    with collect_notices() as notices:
        found = scenario(schedule, members, function, truth_n=12_000)
        study = Study(found, n=80, reps=6, estimators={"ours": smartsim.Estimator()})
        table = run_study(study, jobs=1).trials
    assert [x for x in notices if "simulated truth" not in x] == []
    values = LEVELS * (1 - np.exp(-1 / LEVELS)) if schedule == "survival" else LEVELS
    responders = (3 if members == 0 else 1) * (3 if schedule == "count" else 1)
    exact = values @ [responders, 1] / (responders + 1)
    assert (np.abs(found.theta - exact) < 4 * np.sqrt(found.theta_vcov.diagonal())).all()
    assert found.theta_vcov.max() < 0.02**2
    alone = analysed(study, 5).to_frame()[["estimate", "se", "in_best_set"]].astype(float)
    np.testing.assert_allclose(table.query("trial == 5")[list(alone)].astype(float), alone)


def test_a_batch_pads_its_unequal_clusters_with_rows_that_have_none():
    @batched
    def padded(shape, rng, assign):
        data = generate(shape, rng, assign, "once", 4, tilt=0.4)
        present = (rng.random(data["Y"].shape) < 0.5) | (np.arange(4 * shape[1]) % 4 == 0)
        return data | {"cluster": np.where(present, data["cluster"], np.nan)}

    (found,) = make_scenarios(padded, design=TREE | {"clusters": {}}, theta=LEVELS.mean(axis=1))
    study = Study(found, n=60, reps=4, estimators={"ours": {}})
    data = study.trial(3, n=60)
    assert 100 < len(data) < 200 and data.cluster.nunique() == 60
    weight = (data.A1 == "a") * (data.A2 != "y") / data.P_A1 / data.P_A2.fillna(1)
    estimate = run_study(study, jobs=1).trials.query("trial == 3").estimate.iloc[0]
    assert estimate == pytest.approx(np.average(data.Y, weights=weight))


def as_matrices(n, rng, assign, schedule, members):
    """The same trials, with one value for each cluster or an axis for its members."""
    data = generate(n, rng, assign, schedule, members)
    shape = (*data.pop("cluster").shape[:-1], -1, members)
    nested = {name: x.reshape(shape) for name, x in data.items()}
    return nested | {
        name: nested[name][..., 0] for name in ("A1", "A2", "exposure") if name in data
    }


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("mark", [batched, lambda function: function])
def test_clusters_as_matrices_are_the_trials_that_rows_give(schedule, mark):
    each = [
        scenario(schedule, 3, mark(function), name="clusters", truth_n=1200)
        for function in (generate, as_matrices)
    ]
    np.testing.assert_allclose(each[0].theta, each[1].theta)
    by_row, by_matrix = (Study(one, n=60, reps=5) for one in each)
    with collect_notices():
        pd.testing.assert_frame_equal(*(run_study(x, jobs=1).trials for x in (by_row, by_matrix)))
    rows, matrices = by_row.trial(2, n=60), by_matrix.trial(2, n=60)
    assert matrices.pop("cluster").equals(rows.pop("cluster") // 7 + 1)
    pd.testing.assert_frame_equal(rows, matrices)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x | {"Y": x["Y"][:, 0], "R": x["R"][:, 0]}, "no cluster.*a last axis"),
        (lambda x: x | {"X": x["Y"][:, :2]}, r"X has the shape \(\d+, 2\).*a row of 3"),
        (lambda x: x | {"X": x["Y"].ravel()}, "X has the shape.*Give each cluster one"),
        (lambda x: x | {"R": np.where(x["Y"] > 1, "yes", "no")}, "R differs within a cluster"),
        (lambda x: x | {"cluster": np.arange(len(x["Y"]))}, "so leave out cluster"),
        (lambda x: {"Z": x["Y"][:, :1]} | x, r"Z has the shape.*a row of 3"),
    ],
)
def test_matrices_that_do_not_fit_their_clusters_are_refused(change, message):
    def generator(n, rng, assign, schedule, members):
        return change(as_matrices(n, rng, assign, schedule, members))

    with pytest.raises(InputError, match=message):
        scenario("once", 3, generator, truth_n=2000)


@pytest.mark.parametrize("form", [np.ndarray.tolist, list, pd.DataFrame])
def test_a_matrix_may_be_a_list_of_rows_or_a_table(form):
    def generator(n, rng, assign, schedule, members):
        data = as_matrices(n, rng, assign, schedule, members)
        return data | {"Y": form(data["Y"])}

    plain, other = (scenario("once", 3, x, truth_n=1200) for x in (as_matrices, generator))
    np.testing.assert_array_equal(plain.theta, other.theta)


def altered(schedule, change, members=1):
    def generator(n, rng, assign, schedule, members):
        return change(generate(n, rng, assign, schedule, members))

    return scenario(schedule, members, generator, truth_n=2000)


def redraws(n, rng, assign):
    while len(set(arm := assign("A1", {}))) < 2:
        pass
    return {"A1": arm}


@pytest.mark.parametrize(
    ("schedule", "change", "message"),
    [
        (
            "survival",
            lambda x: x | {"event": x["event"] & (x["time"] > 0.1)},
            "or censoring.*theta",
        ),
        ("survival", lambda x: x | {"event": x["event"] + 1}, "1 for an event"),
        ("survival", lambda x: x | {"time": x["time"] - 1}, "at least 0"),
        ("survival", lambda x: {"Y": x.pop("time"), **x}, "no time"),
        ("once", lambda x: x | {"Y": x["Y"] ** 2, "event": x["Y"] > 1}, r"\[survival\]"),
        ("once", lambda x: pd.DataFrame(x).query("Y > 0"), "biased part"),
        ("visits", lambda x: x | {"Y0": np.where(x["Y0"] > 6, np.nan, x["Y0"])}, "dropout"),
        ("visits", lambda x: x | {"R": np.where(x["Y0"] > 6, None, x["R"])}, "dropout"),
    ],
)
def test_a_truth_that_could_be_wrong_is_asked_for(schedule, change, message):
    with pytest.raises(InputError, match=message):
        altered(schedule, change)


def test_clusters_share_their_path_and_a_generator_that_would_never_end_is_stopped():
    with pytest.raises(InputError, match="R differs within a cluster"):
        altered("once", lambda x: x | {"R": np.where(x["Y"] > 1, "yes", "no")}, members=2)
    with pytest.raises(InputError, match="again and again"):
        make_scenarios(redraws, design=TREE, truth_n=400)


def test_a_function_sees_the_generators_data_unaltered():
    returned, seen = [], []

    def gaps(n, rng, assign):
        data = pd.DataFrame(generate(n, rng, assign, "once", 1))
        data["R"] = data.R.mask(rng.random(n) < 0.3)
        data["site"] = pd.Categorical(rng.integers(3, size=n))
        data["age"], data["smokes"] = rng.integers(90, size=n), rng.random(n) < 0.5
        returned.append(data)
        return data

    def spoils(data):
        seen.append((returned[-1], data.copy()))
        data["Y"] *= 0
        return Estimates(None)

    scenarios = make_scenarios(gaps, design=TREE, theta=LEVELS.mean(axis=1))
    estimators = {"first": spoils, "second": spoils, "ours": {"dropout": "complete-cases"}}
    with collect_notices() as notices:
        found = run(scenarios, n=200, reps=1, estimators=estimators)
    for given, got in seen:
        pd.testing.assert_frame_equal(got.drop(columns="id"), given)
    assert (given.R.isna() & given.A2.notna() & given.Y.notna()).any()
    complete = smartsim.analyze(given, "Y", design=TREE, dropout="complete-cases")
    np.testing.assert_allclose(rows := found.trials.estimate.dropna(), complete.theta)
    assert len(rows) == 4 and ["Your own get all" in x for x in notices] == [True]


def test_levels_reach_a_function_as_the_design_spells_them():
    def shouts(n, rng, assign):
        data = generate(n, rng, assign, "once", 1)
        return {"a1": data["A1"], "R": np.char.upper(data["R"]), "A2": data["A2"], "y": data["Y"]}

    data = Study(make_scenarios(shouts, design=TREE, theta=[0] * 4), n=30).trial(1, n=30)
    assert list(data) == ["id", "A1", "R", "A2", "Y"] and set(data.R) == {"yes", "no"}


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("members", [1, 2])
def test_every_kind_is_weighted_by_the_recorded_probabilities(schedule, members):
    tilted = scenario(schedule, members, theta=[1] * 4, parameters={"tilt": 0.7})
    study = Study(tilted, n=150, reps=2, estimators={"a": {}, "b": smartsim.Estimator()})
    stated = {**TREE["A1"]["a"]["R"], "no": {"A2": {"x": {"probability": 0.7}, "y": {}}}}
    tree = {"A1": {"a": {"probability": 0.7, "R": stated}, "b": {"R": stated}}}
    design = TREE | SCHEDULES[schedule] | ({} if members == 1 else {"clusters": {}}) | tree
    data, loaded = study.trial(2, n=150), smartsim.load_design(design)
    assert set(data.P_A1.round(9)) == {0.3, 0.7} and data.P_A2.isna().equals(data.R == "yes")
    reading = loaded.kind.reading(loaded) | ({"exposure": "exposure"} if "exposure" in data else {})
    fixed = smartsim.analyze(data, design=design, probabilities="design", **reading)
    found = run_study(study, jobs=1).trials.query("trial == 2")
    np.testing.assert_allclose(found.estimate, np.tile(fixed.theta, 2))
    np.testing.assert_allclose(found.se[4:], fixed.se)


TWO = {"treatments": ["A"], "A": {"1": {}, "0": {}}}


def by_risk(n, rng, assign, own=False):
    risk = rng.random(n) < 0.5
    p = np.where(risk, 0.8, 0.2)
    arm = rng.random(n) < p if own else assign("A", {}, np.stack([p, 1 - p], axis=-1))
    return {"A": arm, "Y": rng.normal(arm + 2.0 * risk)}


def test_a_row_of_probabilities_for_each_person_gives_valid_limits_and_doing_without_is_told():
    with collect_notices() as notices:
        table = run(make_scenarios(batched(by_risk), design=TWO, theta=[2, 1]), n=300).estimates
    ratio_bias = np.array([1, -1]) * (1 / 0.2 - 1 / 0.8) / 2 / 300  # It is −E[w·(Y − θ)] / n.
    assert not notices and ((table.bias - ratio_bias).abs() < 3 * table.bias_mcse).all()
    assert table.coverage.between(0.925, 0.97).all()
    with collect_notices() as notices:
        run(make_scenarios(by_risk, {"own": 1}, design=TWO, theta=[2, 1]), n=300, reps=1)
    assert ["does not return A as assign gave it" in notice for notice in notices] == [True]


def sequential(n, rng, assign):
    """Four cohorts lean ever more to A = 1, and it stops when one's first outcome is high."""
    cohorts = []
    for p in (0.5, 0.6, 0.7, 0.8):
        data = pd.DataFrame({"noise": rng.normal(size=n // 4), "lean": p})
        data["A"] = assign("A", data, probabilities=[p, 1 - p])
        cohorts.append(data.assign(Y=data.A + data.noise))
        if data.noise[0] > 0.5 and not assign.for_truth:
            break
    return pd.concat(cohorts)


def test_cohorts_are_recorded_and_a_trial_may_stop_early(tmp_path):
    def by_hand(data):
        chance = np.where(data.A == 1, data.lean, 1 - data.lean)
        np.testing.assert_allclose(data.P_A, chance)
        weight = np.array([data.A, 1 - data.A]) / chance
        share = weight / weight.sum(axis=1, keepdims=True)
        theta = share @ data.Y
        influence = share * (data.Y.to_numpy() - theta[:, None])
        return theta, len(data) * influence @ influence.T

    scenarios = make_scenarios(sequential, design=TWO, truth_n=400)
    study = Study(scenarios, n=80, reps=60, estimators={"ours": {}, "mine": by_hand})
    found = run_study(study, jobs=1, out=tmp_path)
    table = found.trials[["estimate", "se", "trial_n"]].to_numpy()
    np.testing.assert_allclose(table[:120], table[120:])
    assert set(table[:, 2]) == {20, 40, 60, 80} and table[8, 2] == len(study.trial(5, n=80))
    row, exact = found.summary.iloc[0], 20 * sum(stats.norm.cdf(0.5) ** k for k in range(4))
    assert row.mean_n == table[:, 2].mean() and abs(row.mean_n - exact) < 3 * row.mean_n_mcse
    assert "Mean n" in repr(smartsim.load_run(tmp_path))


@pytest.mark.parametrize(
    ("chances", "change", "message"),
    [
        ([0.5, 0.6], None, "add up to 1"),
        ([1.5, -0.5], None, "at least 0"),
        ([np.nan, np.nan], None, "add up to 1"),
        (0.5, None, "each of its 2 options"),
        ([0.2, 0.3, 0.5], None, "each of its 2 options"),
        ([0.3, 0.7], np.sort, "not what assign gave"),
    ],
)
def test_probabilities_that_cannot_be_used_are_refused(chances, change, message):
    def generator(n, rng, assign):
        arm = assign("A", {}, probabilities=chances)
        return {"A": change(arm) if change else arm, "Y": rng.normal(size=n)}

    with pytest.raises(InputError, match=message):
        run(make_scenarios(generator, design=TWO, theta=[0, 0]), n=90)


def test_probabilities_follow_each_forks_own_options():
    forks = {"a": {"A2": {"x": {}, "y": {}, "z": {}}}, "b": {"A2": {"y": {}, "w": {}}}, "c": {}}

    def generator(n, rng, assign):
        data = {"A1": assign("A1", {}), "Y": rng.normal(size=n)}
        rows = np.where((data["A1"] == "a")[:, None], [0.1, 0.2, 0.7], [0.4, 0.6, 0])
        return data | {"A2": assign("A2", data, rows)}

    design = {"treatments": ["A1", "A2"], "A1": forks}
    with collect_notices() as notices:
        study = Study(make_scenarios(generator, design=design, theta=[0] * 6), n=9)
        data = study.trial(1, n=30_000)
    recorded = data.groupby(["A1", "A2"]).P_A2.agg(["min", "max"])
    shares = data.groupby("A1").A2.value_counts(normalize=True).sort_index()
    assert recorded["min"].tolist() == recorded["max"].tolist() == [0.1, 0.2, 0.7, 0.6, 0.4]
    np.testing.assert_allclose(shares, recorded["min"], atol=0.015)
    assert not notices and np.allclose(data.P_A1, 1 / 3)


@pytest.mark.parametrize("source", ["design1", "own"])
def test_common_random_numbers_pair_the_scenarios(source):
    def shifted(n, rng, assign, delta):
        arm = assign("A", {})
        return {"A": arm, "Y": delta * arm + rng.normal(size=n)}

    own = {"design": TWO, "theta": lambda delta: [delta, 0]} if source == "own" else {}
    scenarios = make_scenarios(shifted if own else source, {"delta": [0, 0.01]}, **own)

    def correlation(paired):
        table = run(scenarios, n=80, reps=100, common_random_numbers=paired).trials
        return table.pivot(index=["trial", "regime"], columns="delta").estimate.corr().iloc[0, 1]

    assert correlation(True) > 0.99 and abs(correlation(False)) < 0.3


@pytest.mark.parametrize("schedule", ["once", "survival"])
def test_an_analysis_of_the_recorded_probabilities_is_the_built_in_one(schedule):
    tilted = scenario(schedule, theta=[1] * 4, parameters={"tilt": 0.7})
    study = Study(tilted, n=150, reps=1, estimators={"ours": smartsim.Estimator()})
    alone = analysed(study, 1, probability_columns=["P_A1", "P_A2"]).to_frame()
    numbers = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(run_study(study, jobs=1).trials[numbers], alone[numbers])


def test_a_generator_says_when_each_stage_was_decided():
    def generator(n, rng, assign, schedule, members):
        data = generate(n, rng, assign, schedule, members)
        return data | {"time_A2": data["time"] * rng.random(n)}

    timed = scenario("survival", function=generator, theta=[1] * 4)
    study = Study(timed, n=400, reps=1, estimators={"ours": smartsim.Estimator(censoring="weight")})
    alone = analysed(study, 1, censoring="weight", randomized_at=[0, "time_A2"])
    np.testing.assert_allclose(run_study(study, jobs=1).trials.estimate, alone.theta)


def test_a_covariate_may_be_called_event():
    def generator(n, rng, assign):
        return {"A": assign("A", {}), "Y": rng.random(n), "event": rng.random(n) < 0.5}

    (found,) = make_scenarios(generator, design=TWO, covariates=[["event"]], truth_n=4000)
    np.testing.assert_allclose(found.theta, 0.5, atol=0.02)


def drifting(n, rng, assign):
    arm = assign("A", {})
    return {"A": arm, "Y": arm + np.arange(n) / 1000 + rng.normal(size=n)}


def local(n, rng, assign):
    arm = assign("A", {})
    return {"A": arm, "Y": arm / np.sqrt(n) + rng.normal(size=n)}


def losing_members(n, rng, assign):
    data = pd.DataFrame({"A": assign("A", {}).repeat(5), "cluster": np.arange(n).repeat(5)})
    data["Y"] = data["A"] + rng.normal(size=5 * n)
    return data[(data["Y"] > 0) | (data.index % 5 == 0)]


def leaving_early(n, rng, assign):
    arm = assign("A", {})
    rate = (1 + arm) * rng.gamma(2, 0.5, n)
    exposure = np.where(rate > 2, 0.5, 1)
    return {"A": arm, "Y": rng.poisson(rate * exposure), "exposure": exposure}


@pytest.mark.parametrize(
    ("function", "tables", "words"),
    [
        (drifting, {}, "depend on n"),
        (local, {}, "depend on n"),
        (losing_members, {"clusters": {}}, "differ by regime"),
        (leaving_early, {"family": "count"}, "differ by regime"),
    ],
)
def test_a_truth_that_hidden_dropout_or_the_size_may_bias_draws_a_caution(function, tables, words):
    with collect_notices() as notices:
        make_scenarios(function, design=TWO | tables, truth_n=40_000)
    assert len(notices) == 1 and words in notices[0]
