"""Inferring a design, placing people in it, and checking its counts."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from builders import read_trial
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from shared_files import expected, shared

from estimators.reading.allocation import FALSE_ALARMS, check_allocation
from smartsim.design.file import BUILT_IN, design_toml, load_design
from smartsim.errors import InputError, collect_notices
from smartsim.tree.trials import Trials

TWO_STAGES = {"treatments": ["A1", "A2"], "tailoring": "R"}
ONE_ROW_EACH = [name for name in BUILT_IN if not load_design(name).kind.tables()]
PUBLIC = {
    "adhd": TWO_STAGES | {"outcome": "Y", "rerandomized": "ReRand"},
    "adhd_filled": TWO_STAGES | {"outcome": "Y", "rerandomized": "R=0"},
    "autism": TWO_STAGES | {"outcome": "Y"},
    "bmi": {"outcome": "month12BMI", "treatments": ["A1", "A2"]},
    "codiacs": {"outcome": "Y", "treatments": ["A1", "A2"], "tailoring": "O2"},
    "three_arm": {
        "outcome": "response_stageII",
        "treatments": ["treatment_stageI", "treatment_stageII"],
        "tailoring": "response_stageI",
    },
}
ARM_A = [("a", 0, "p", 1), ("a", 0, "q", 2), ("a", 1, None, 3)]
ARM_B = [("b", 0, "p", 4), ("b", 0, "q", 5), ("b", 1, None, 6)]
FRAME = pd.DataFrame(ARM_A + ARM_B, columns=["A1", "R", "A2", "Y"])
DESIGN = read_trial(FRAME, "Y", **TWO_STAGES).design


def read(rows, **options):
    frame = pd.DataFrame(rows, columns=["A1", "R", "A2", "Y"])
    with collect_notices() as notices:
        trial = read_trial(frame, "Y", **(options if "design" in options else TWO_STAGES | options))
    return trial, " ".join(notices)


def ends(trial):
    return [tuple(level for _, level in trial.design.places[i]) for i in trial.place[0]]


@pytest.mark.parametrize("name", PUBLIC)
def test_public_trials_give_geepacks_means(name):
    trial = read_trial(shared(f"trials/{name}.csv"), **PUBLIC[name])
    design, complete = trial.design, ~np.isnan(trial.outcome)
    place, chances = trial.place[complete], [p.treatment_probability for p in design.paths]
    if name == "codiacs":
        counts = trial.counts()[0, :8].reshape(4, 2)
        chances = (counts / counts.sum(axis=1, keepdims=True)).ravel()
    weights = design.consistent[:, place] / np.array(chances)[place]
    means = weights @ trial.outcome[complete] / weights.sum(axis=1)
    np.testing.assert_allclose(means, expected(name)["mean"], atol=1e-8)
    assert load_design(tomllib.loads(design_toml(design))) == design
    with collect_notices() as notices:
        check_allocation(trial, stated=True)
    assert ('probabilities="observed"' in "".join(notices)) == (name == "codiacs")
    assert ("fewer than 5" in "".join(notices)) == (name in ("codiacs", "three_arm"))


@given(st.sampled_from(ONE_ROW_EACH), st.integers(0, 1000))
def test_any_trial_survives_a_table_in_any_order(name, seed):
    design, rng = load_design(name), np.random.default_rng(seed)
    place = np.delete(np.arange(len(design.places)), len(design.paths)).repeat(2)
    outcome = np.where(place < len(design.paths), rng.normal(size=len(place)), np.nan)
    original = Trials(design, place[None], outcome[None])
    order = rng.permutation(len(place))
    frame = original.to_frame().iloc[order]
    declared, inferred = (read_trial(frame, "Y", **how) for how in ({"design": name}, TWO_STAGES))
    assert ends(declared) == ends(inferred) == [ends(original)[i] for i in order]
    np.testing.assert_array_equal(declared.outcome[0], outcome[order])
    assert inferred.design == read_trial(frame.sort_index(), "Y", **TWO_STAGES).design
    assert set(inferred.design.places) == set(design.places)


@pytest.mark.parametrize("filler", [(0, 0), ("a", "b"), ("p", "q")])
def test_constant_filler(filler):
    rows = [*ARM_A[:2], ("a", 1, filler[0], 3), *ARM_B[:2], ("b", 1, filler[1], 6)]
    for options in ({}, {"design": DESIGN}):
        trial, notices = read(rows, **options)
        assert (trial.design, trial.place.tolist()) == (DESIGN, [[0, 1, 2, 3, 4, 5]])
        assert "ignored as filler for 2" in notices


def test_random_filler():
    rows = [(*cell, 1) for cell in itertools.product("ab", (0, 1), "pq")]
    for said, regimes in [(None, 8), ("R=0", 4), ("a1=A, R=0.0", 3), (["R=0", "A1=a"], 6)]:
        assert len(read(rows, rerandomized=said)[0].design.regimes) == regimes
    with pytest.raises(InputError, match="with tailoring"):
        read(rows, tailoring=None, rerandomized="R=0")


def test_a_dropout_is_never_a_responder():
    lost = [("a", 0, None, None), ("a", None, None, None), ("a", 1, None, None)]
    trial, notices = read([*lost, *ARM_A, *ARM_B])
    assert (trial.design, ends(trial)[:3], notices) == (
        DESIGN,
        [("a", "0"), ("a",), ("a", "1")],
        "",
    )
    trial, notices = read([("b", 0, None, None), ARM_B[2], *ARM_A])
    assert (trial.design, ends(trial)[0]) == (DESIGN, ("b", "0"))
    assert "They count as dropouts" in notices


def test_an_indicator_may_be_zero_for_a_dropout():
    frame = pd.concat([FRAME, FRAME[:1].assign(A2=None, Y=np.nan)])
    frame["again"] = [1, 1, 0, 1, 1, None, 0]
    trial = read_trial(frame, "Y", **TWO_STAGES, rerandomized="again")
    assert (trial.design, ends(trial)[-1]) == (DESIGN, ("a", "0"))


def test_a_gap_makes_a_record_incomplete():
    trial, notices = read([*ARM_A, *ARM_B, ("a", None, "p", None), ("b", 0, None, 7)])
    assert np.isnan(trial.outcome[0, 6:]).all()
    assert "R is missing in row 6" in notices
    assert "A2 is missing in row 7" in notices
    assert "with tailoring" in read(ARM_A + ARM_B, tailoring=None)[1]


def test_an_option_that_nobody_got():
    rows = [*ARM_A, *ARM_B[1:]]
    assert read(rows)[0].design == DESIGN
    assert "randomised among the other arms' options" in read(rows)[1]
    filled = [(a1, r, a2 or "q", y) for a1, r, a2, y in rows]
    assert "their weights are wrong" in read(filled)[1]
    assert read(filled, rerandomized="R=0")[0].design == DESIGN
    assert read(rows, rerandomized="R=0")[0].design == DESIGN
    assert "another arm has p, q, r" in read([*ARM_A, *ARM_B, ("a", 0, "r", 1)])[1]
    assert "R is only 1 after (A1=b)" in read([*ARM_A, ARM_B[2]])[1]


def test_tailoring_is_left_out_where_it_is_blank():
    trial, _ = read([*ARM_A, ("b", None, None, 1)])
    assert (trial.design.paths[-1].label, trial.outcome[0, -1]) == ("A1=b", 1)


def test_levels_ascend():
    rows = [(arm, None, None, 1) for arm in ("b", 10, "A", "9.0", "C", -1)]
    design = read(rows, treatments="A1", tailoring=None)[0].design
    assert [b.level for b in design.root.branches] == ["-1", "9", "10", "A", "b", "C"]


def test_three_stages_and_two_tailoring_variables():
    names = ["A1", "R1", "A2", "R2", "A3"]
    frame = pd.DataFrame(itertools.product((0, 1), repeat=5), columns=names).assign(Y=1)
    options = {"treatments": names[::2], "tailoring": names[1::2]}
    assert len(read_trial(frame, "Y", **options).design.regimes) == 128
    said = ["R1=0", "R1=0,R2=0"]
    assert len(read_trial(frame, "Y", **options, rerandomized=said).design.regimes) == 8
    two = read_trial(frame, "Y", treatments=["A1", "A2"], tailoring=["R1", "R2"])
    assert len(two.design.regimes) == 32
    with pytest.raises(InputError, match="one before each stage"):
        read_trial(frame, "Y", treatments=names[::2], tailoring="R1")
    with pytest.raises(InputError, match="not clear which stage"):
        read_trial(frame.assign(again=1), "Y", **options, rerandomized="again")


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ([("a", 0, "z", 1)], {"design": DESIGN}, "A2 has 'z' in row 6.* levels are 'p', 'q'"),
        ([("a", i / 7, "p", 1) for i in range(20)], {}, "looks continuous"),
        ([], {"design": DESIGN, "treatments": ["A1"]}, "not both"),
        ([], {"design": DESIGN, "rerandomized": "R=0"}, "already says"),
        ([], {"rerandomized": "R=no"}, "0, 1"),
        ([], {"rerandomized": "R!=1"}, "must be like R=0"),
        ([], {"rerandomized": "A1"}, "not just 0 and 1"),
        ([], {"rerandomized": "R"}, "R=0"),
        ([], {"tailoring": "a1"}, "named twice"),
        ([], {"covariates": ["y"]}, "is the outcome"),
    ],
)
def test_refusals(extra, options, message):
    with pytest.raises(InputError, match=message):
        read(ARM_A + ARM_B + extra, **options)


def test_allocation_agrees_with_the_binomial():
    design = load_design({"treatments": ["A"], "A": {"x": {"probability": 0.25}, "y": {}}})
    for k in range(41):
        trial = Trials(design, (np.arange(40) >= k).astype(int)[None], np.ones((1, 40)))
        p = 2 * min(stats.binomtest(k, 40, 0.25, side).pvalue for side in ("less", "greater"))
        for stated in (True, False):
            with collect_notices() as notices:
                check_allocation(trial, stated=stated)
            assert ("contradict" in "".join(notices)) == (stated and p < FALSE_ALARMS)
            assert ("fewer than 5" in "".join(notices)) == (min(k, 40 - k) < 5)
