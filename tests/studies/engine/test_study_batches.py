"""Users' functions by the batch, the quick reading of their columns, and their randomness."""

import random

import numpy as np
import pandas as pd
import pytest
from builders import read_trial
from hypothesis import given
from hypothesis import strategies as st

import smartsim
from smartsim import InputError, Study, batched, make_scenarios, run_study
from smartsim.errors import Caution, collect_notices
from studies.engine.execution.streams import all_seeded_by, seeded_by
from studies.engine.user_code.assign import Assign
from studies.engine.user_code.coding import coding_of
from studies.engine.user_code.returned import received

ARMS = {"treatments": ["A"], "A": {"1": {"probability": 0.25}, "0": {}}}
THIRD = {"A3": {"on": {"probability": 0.7}, "off": {}}}
UNEVEN = {
    "treatments": ["A1", "A2", "A3"],
    "A1": {
        "a": {"R": {"yes": {}, "no": {"A2": {"x": {"probability": 0.2}, "y": THIRD, "z": {}}}}},
        "b": {"A2": {"y": {"probability": 0.6}, "x": {}}},
        "c": {"probability": 0.1},
    },
}


def two_stages(n, rng, assign):
    data = {"X": rng.normal(size=n), "A1": assign("A1", {})}
    data["R"] = np.where(rng.binomial(1, np.where(data["A1"] == "therapy", 0.4, 0.7)), "yes", "no")
    data["A2"] = assign("A2", data)
    gain = (data["R"] == "yes") + 2.0 * (data["A2"] == "augment")
    data["Y"] = rng.normal(loc=data["X"] + gain)
    return data


def test_a_batched_generator_has_the_right_truth_and_trials_that_no_batch_changes():
    (scenario,) = make_scenarios(
        batched(two_stages), design="prototypical", covariates=[["X"]], truth_n=40_000
    )
    np.testing.assert_allclose(scenario.theta, [0.4, 1.6, 0.7, 1.3], atol=0.03)
    study = Study(scenario, n=200, reps=300)
    with collect_notices() as notices:
        run = run_study(study, jobs=1)
    assert not notices
    assert (run.estimates.bias.abs() < 4 * run.estimates.bias_mcse).all()
    alone = smartsim.analyze(
        study.trial(217, n=200), "Y", design="prototypical", covariates=[["X"]]
    )
    np.testing.assert_allclose(run.trials.query("trial == 217").estimate, alone.theta)


def test_a_batched_estimator_gives_what_its_plain_twin_gives():
    def one(data):
        arms = [data.Y[data.A1 == a] for a in (1, -1, 1, -1)]
        return [y.mean() for y in arms], np.eye(4) * data.Y.var(ddof=0)

    @batched
    def many(data):
        arms = np.stack([data["A1"] == a for a in (1, -1, 1, -1)], axis=1)
        theta = (arms * data["Y"][:, None]).sum(axis=2) / arms.sum(axis=2)
        return theta, np.eye(4) * data["Y"].var(axis=1)[:, None, None]

    study = Study("design1", n=50, reps=30, estimators={"one": one, "many": many})
    table = run_study(study, jobs=1).trials[["estimate", "se", "in_best_set"]].astype(float)
    np.testing.assert_allclose(table[:120], table[120:])


def test_a_batch_of_the_wrong_shape_is_refused():
    flat = batched(lambda shape, rng, assign: {"A": assign("A", {}), "Y": np.zeros(shape[1])})
    with pytest.raises(InputError, match="a row for each trial"):
        run_study(Study(make_scenarios(flat, design=ARMS, theta=[0, 0]), n=20))
    single = batched(lambda data: (np.zeros(4), np.eye(4)))
    with pytest.raises(InputError, match="theta has the shape"):
        run_study(Study("design1", n=20, estimators={"single": single}))


@pytest.mark.parametrize("slip", ["none", "mean", "axis", "estimator"])
def test_a_function_that_mixes_the_trials_of_its_batch_is_noticed(slip):
    @batched
    def generate(shape, rng, assign):
        y = rng.normal(size=shape)
        centre = {"mean": y.mean(), "axis": y.mean(axis=1)}.get(slip, y.mean(axis=1, keepdims=True))
        return {"A": assign("A", {}), "Y": y - centre / 2}

    @batched
    def means(data):
        variance = data["Y"].var(axis=None if slip == "estimator" else 1, keepdims=True)
        return data["Y"][:, :2], np.eye(2) * (variance + 0 * data["Y"][:, :1])[..., None] * 20

    scenarios = make_scenarios(generate, design=ARMS, theta=[0, 0])
    with collect_notices() as notices:
        run_study(Study(scenarios, n=20, reps=20, estimators={"means": means}))
    culprits = [x.split()[1] for x in notices if "in a batch" in x]
    assert culprits == {"none": [], "estimator": ["estimator"]}.get(slip, ["generator"])


@given(st.integers(0, 2**32), st.sampled_from(["none", "blank", "wrong", "extra"]))
def test_assign_and_the_quick_reading_agree_with_a_walk_down_the_tree(seed, damage):
    design, n, rng = smartsim.load_design(UNEVEN), 60, np.random.default_rng(seed)
    assign = Assign(coding_of(design), (n,), np.random.default_rng([seed, 1]), None)
    data = {"R": rng.choice(["yes", "no"], n).astype(object)}
    for name in design.treatments:
        data[name] = assign(name, data)
    uniforms = np.random.default_rng([seed, 1]).random((3, n))
    for i in range(n):
        node, expected = design.root, dict.fromkeys(design.treatments)
        while node:
            if node.randomised:
                u = uniforms[design.treatments.index(node.variable), i]
                k = np.searchsorted(np.cumsum(node.probabilities)[:-1], u, side="right")
                expected[node.variable] = node.branches[k].level
            node = node.branch(expected.get(node.variable, data["R"][i])).then
        assert {name: data[name][i] for name in expected} == expected

    data["Y"] = rng.normal(size=n)
    if damage != "none":
        name = rng.choice(["R", "A2", "A3"])
        data[name][0] = {"blank": None, "wrong": "other", "extra": "on"}[damage]
        data["Y"][0] = rng.choice([np.nan, 1])

    def places(read):
        try:
            return read().place.tolist()
        except InputError as error:
            return str(error)

    slow = places(lambda: read_trial(data, "Y", design=design))
    assert places(lambda: received(data, coding_of(design), assign)[0].trials()) == slow


@pytest.mark.parametrize("first", [0.3, 1e-9, 0.0])
def test_the_quick_seeding_gives_the_same_streams(first):
    uniforms = np.array([[first, 0.7], [0.1, 0.2]])
    quick = [rng.random() for rng in all_seeded_by(uniforms)]
    assert quick == [seeded_by(row).random() for row in uniforms]


def noises():
    own = np.random.default_rng(1)
    return {
        "global": (lambda n, rng: np.random.normal(size=n), "other trials"),  # noqa: NPY002
        "random": (lambda n, rng: [random.random() for _ in range(n)], "other trials"),
        "shared": (lambda n, rng: own.normal(size=n), "other trials"),
        "seeded": (lambda n, rng: np.random.default_rng(1).normal(size=n) / 99, "no use of rng"),
        "partly": (
            lambda n, rng: np.random.default_rng(1).normal(size=n) + rng.random(n),
            "same rows",
        ),
        "honest": (lambda n, rng: rng.lognormal(size=n), None),
        "rare": (lambda n, rng: rng.random(n) < 0.03, None),
    }


@pytest.mark.parametrize("name", noises())
def test_a_generator_that_ignores_rng_is_noticed_before_the_run(name):
    noise, message = noises()[name]

    def generate(n, rng, assign):
        arm = assign("A", {})
        return pd.DataFrame({"A": arm, "Y": np.add(arm / 10, noise(n, rng))})

    def stop(done, total):
        raise KeyboardInterrupt

    study = Study(make_scenarios(generate, design=ARMS, theta=[0.1, 0]), n=60)
    with collect_notices() as notices, pytest.raises(KeyboardInterrupt):
        run_study(study, jobs=1, progress=stop)
    assert [message in x and isinstance(x, Caution) for x in notices] == [True] * bool(message)


def test_a_number_spelt_two_ways_in_a_design_is_one_level():
    arms = {"1": {"A2": {"1": {}, "2": {}}}, "0": {"A2": {"1.0": {}, "3": {}}}}
    design = smartsim.load_design({"treatments": ["A1", "A2"], "A1": arms})
    data = {"A1": np.zeros(2), "A2": np.array([1.0, 3]), "Y": np.array([0.5, 1.5])}
    assign = Assign(coding_of(design), (2,), np.random.default_rng(0), None)
    trials = received(data, coding_of(design), assign)[0].trials()
    assert [dict(design.places[at])["A2"] for at in trials.place[0]] == ["1.0", "3"]
