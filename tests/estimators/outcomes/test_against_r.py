"""Clusters, visits and survival times in public files, against R's stored answers."""

import json

import numpy as np
import pandas as pd
import pytest

import smartsim
from tests.shared_files import shared

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.errors.Notice")

TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}
SCHEDULES = {
    "adhd_visits.csv": ("Y0,Y1,Y2", [0, 2, 8]),
    "binary_visits.txt": ("Y1,Y2,Y3,Y4,Y5,Y6", range(1, 7)),
}


def stored(name):
    return json.loads(shared("outcomes/expected.json").read_text())[name]


def order(analysis, regimes):
    """Return our position of each of R's regimes, which are written as "1,-1", with 0 for none."""
    ours = [",".join([*rule.values(), "0"][:2]) for rule in analysis.design.rules]
    return [ours.index(regime) for regime in regimes]


def close(actual, wanted):
    np.testing.assert_allclose(actual, wanted, rtol=1e-6, atol=1e-8)


def agree(analysis, regimes, wanted):
    at = order(analysis, regimes)
    close(analysis.theta[at], wanted["estimate"])
    close(analysis.se[at], wanted["se"])
    close(analysis.cov[np.ix_(at, at)] / analysis.n, wanted["vcov"])


@pytest.mark.parametrize("first", [30, 200])
@pytest.mark.parametrize("weight_by", ["people", "clusters"])
@pytest.mark.parametrize(("variance", "key"), [("sandwich", "sandwich"), (None, "jackknife_CR3")])
def test_clusters(first, weight_by, variance, key):
    wanted = stored("clusters.csv")
    wanted = wanted["first_30_clusters"] if first == 30 else wanted
    data = pd.read_csv(shared("outcomes/clusters.csv"))
    analysis = smartsim.analyze(
        data[data["cluster id"] <= first],
        "Y",
        treatments=["A1_ind", "A2_ind"],
        tailoring="response",
        rerandomized="A1_ind=1,response=0",
        cluster="cluster id",
        weight_by=weight_by,
        variance=variance,
    )
    assert (analysis.n, analysis.people) == (wanted["clusters"], wanted["people"])
    agree(analysis, wanted["regimes"], wanted[f"{weight_by}_equally"][key])


@pytest.mark.parametrize("summary", ["end", "change", "auc"])
@pytest.mark.parametrize(
    ("file", "method"),
    [("adhd_visits.csv", "ipw"), ("adhd_visits.csv", None), ("binary_visits.txt", "ipw")],
)
def test_visits(file, method, summary):
    outcome, times = SCHEDULES[file]
    analysis = smartsim.analyze(
        shared(f"outcomes/{file}"),
        outcome,
        **TREE,
        times=times,
        randomized_at=[0, 2],
        summary=summary,
        method=method,
        variance="sandwich",
    )
    regimes, wanted = stored(file)["regimes"], stored(file)[method or "aipw"]
    agree(analysis, regimes, wanted[summary])
    curves = analysis.trajectories.pivot(index="regime", columns="time")
    close(curves["estimate"].to_numpy()[order(analysis, regimes)], wanted["mean"])
    close(curves["se"].to_numpy()[order(analysis, regimes)], wanted["se"])


def test_the_long_file_gives_the_wide_files_answers():
    how = TREE | {"randomized_at": [0, 2], "summary": "auc", "covariates": [["odd"], ["adherence"]]}
    wide = smartsim.analyze(shared("outcomes/adhd_visits.csv"), "Y0,Y1,Y2", times=[0, 2, 8], **how)
    long = smartsim.analyze(
        shared("outcomes/adhd_visits_long.csv"), "Y", time_column="month", **how
    )
    pd.testing.assert_frame_equal(long.to_frame(), wide.to_frame())
    pd.testing.assert_frame_equal(long.trajectories, wide.trajectories)
    pd.testing.assert_frame_equal(long.stage_effects(), wide.stage_effects())
    assert long.notices == wide.notices == ()


@pytest.mark.parametrize("file", ["calgb8923.csv", "early_events.csv"])
@pytest.mark.parametrize("probabilities", ["design", None])
def test_survival(file, probabilities):
    whole = stored(file)
    wanted = whole[probabilities or "observed"]
    how = TREE | {"event": "event", "probabilities": probabilities, "variance": "sandwich"}
    analysis = smartsim.analyze(shared(f"outcomes/{file}"), "time", horizon=whole["horizon"], **how)
    assert (analysis.n, list(analysis.regimes)) == (whole["n"], whole["regimes"])
    close(analysis.theta, wanted["rmst"])
    close(analysis.se, wanted["rmst_se"])
    close(analysis.cov / analysis.n, wanted["rmst_vcov"])
    curves = analysis.survival_curves
    for t, time in enumerate(whole["times"]):
        there = curves[curves["time"] <= time].groupby("regime").last()
        at = smartsim.analyze(
            shared(f"outcomes/{file}"), "time", horizon=time, summary="survival", **how
        )
        for found in (there, at.to_frame()):
            close(found["estimate"], np.array(wanted["survival"])[:, t])
            close(found["se"], np.array(wanted["survival_se"])[:, t])
