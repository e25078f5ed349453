"""The figures and report sections of visits, survival times and clusters."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smartsim
from estimators.curves import at_round_times


def survival(unit=1.0, horizon=20.0):
    data = smartsim.simulate("survival", 200, seed=1)
    data["time"] = (data["time"] + 0.5).round() * unit
    options = {"treatments": ["A1", "A2"], "tailoring": "R", "horizon": horizon * unit}
    return data, smartsim.analyze(data, "time", event="event", **options)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from([0.001, 1, 30]), st.floats(5, 20))
def test_the_numbers_at_risk_are_those_counted_in_the_file(unit, horizon):
    data, analysis = survival(unit, horizon)
    rule = list(analysis.design.rules[0].values())
    follows = (data["A1"] == rule[0]) & (data["A2"].isna() | (data["A2"] == rule[1]))
    table = at_round_times(analysis.survival_curves).query("regime == 1")
    assert 3 <= len(table) <= 8 and table["time"].iloc[[0, -1]].tolist() == [0, horizon * unit]
    curve = analysis.survival_curves.query("regime == 1")
    for row in table.itertuples():
        assert row.at_risk == (follows & (data["time"] >= row.time)).sum()
        assert row.estimate == curve.loc[curve["time"] <= row.time, "estimate"].iloc[-1]


def test_the_figure_has_each_survival_curve_and_the_numbers_at_risk():
    analysis = survival()[1]
    _, curves, at_risk = analysis.plot().axes
    drawn = np.concatenate([line.get_ydata() for line in curves.lines])
    assert drawn == pytest.approx(analysis.survival_curves["estimate"].to_numpy())
    counts = at_round_times(analysis.survival_curves)["at_risk"]
    numbers = [text.get_text() for text in at_risk.texts if text.get_text().isdigit()]
    assert numbers == list(map(str, counts))


def test_the_figure_and_the_report_have_the_trajectories(tmp_path):
    data = smartsim.simulate("visits", 150, seed=1)
    analysis = smartsim.analyze(data, list(data.filter(regex="^Y")), design="visits")
    drawn = np.concatenate([line.get_ydata() for line in analysis.plot().axes[1].lines])
    assert drawn == pytest.approx(analysis.trajectories["estimate"].to_numpy())
    smartsim.save_report(analysis, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "at each visit" in page and "Earlier visits serve as covariates" in page
    assert "Trajectories" in analysis.tables()


def test_clusters_are_counted_with_their_people():
    data = smartsim.simulate("clustered", 60, seed=1)
    analysis = smartsim.analyze(data, "Y", design="clustered", cluster="cluster")
    assert f"60 clusters, with {len(data):,} people" in analysis.methods


def test_a_survival_curve_has_no_error_before_its_first_event():
    data = smartsim.simulate("survival", 300, seed=7)
    curves = smartsim.analyze(data, "time", design="survival", event="event").survival_curves
    assert curves.se[curves.time == 0].tolist() == [0] * 4
    assert (curves.loc[curves.time == 0, ["lower", "upper"]] == 1).all(axis=None)
