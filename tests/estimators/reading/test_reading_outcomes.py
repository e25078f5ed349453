"""Reading clusters, visits and events: plain twins of the answers, and each refusal."""

import re

import numpy as np
import pandas as pd
import pytest

import smartsim
from smartsim import InputError
from smartsim.design.file import design_table
from smartsim.errors import Caution

TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}
CLUSTERS = TREE | {"outcome": "Y", "cluster": "cluster"}
WIDE = TREE | {"outcome": "Y0,Y1,Y2,Y3", "times": [0, 8, 16, 24], "randomized_at": [0, 8]}
LONG = TREE | {"outcome": "Y", "time_column": "week", "randomized_at": [0, 8]}
EVENTS = TREE | {"outcome": "time", "event": "event", "horizon": 24}


def clusters(n=60):
    return smartsim.simulate("clustered", n, seed=1)


def wide(n=200):
    return smartsim.simulate("visits", n, seed=1)


def long(data=None):
    rows = pd.wide_to_long(wide() if data is None else data, "Y", "id", "week").reset_index()
    return rows.assign(week=rows["week"] * 8).sample(frac=1, random_state=0)


def events():
    return smartsim.simulate("survival", 300, seed=2)


def changed(data, row, **cells):
    data = data.reset_index(drop=True)
    for name, value in cells.items():
        data.loc[row, name] = value
    return data


def first_regimes_weights(data, analysis):
    first, second = analysis.design.rules[0].values()
    return (data["A1"] == first) * np.where(data["A2"].isna(), 2, 4 * (data["A2"] == second))


def test_clean_trials_draw_no_notice():
    for data, how in ((clusters(), CLUSTERS), (wide(), WIDE), (long(), LONG), (events(), EVENTS)):
        assert smartsim.analyze(data, **how).notices == ()


@pytest.mark.parametrize("weight_by", ["people", "clusters"])
def test_a_clustered_mean_is_the_weighted_mean_of_people(weight_by):
    data = clusters()
    analysis = smartsim.analyze(data, **CLUSTERS, weight_by=weight_by)
    weights = first_regimes_weights(data, analysis)
    if weight_by == "clusters":
        weights /= data.groupby("cluster")["Y"].transform("size")
    assert analysis.theta[0] == pytest.approx(np.average(data["Y"], weights=weights))
    assert (analysis.n, analysis.people) == (60, len(data))


def test_a_clusters_covariates_are_its_members_means():
    data = clusters().assign(Y=lambda d: (d["Y"] > 12) * 1)
    data["sex"] = np.random.default_rng(0).choice(["f", "m"], len(data))
    data["region"] = np.array(["north", "south", "east"])[data["cluster"] % 3]
    data["men"] = (data["sex"] == "m").groupby(data["cluster"]).transform("mean")
    ours, twin = (
        smartsim.analyze(data, **CLUSTERS, covariates=[[x, "region"]]) for x in ("sex", "men")
    )
    assert ours.estimator.scale == "risk"
    np.testing.assert_allclose(ours.cov, twin.cov)


def test_members_without_an_outcome_are_left_out_or_stood_for():
    data = clusters()
    gone = (data.index % 4 == 0) & (data["cluster"] % 2 == 0)
    gaps = data.assign(Y=data["Y"].mask(gone))
    filled = gaps.assign(Y=gaps["Y"].fillna(gaps.groupby("cluster")["Y"].transform("mean")))
    for dropout, twin in (("complete-cases", data[~gone]), ("weight", filled)):
        ours = smartsim.analyze(gaps, **CLUSTERS, dropout=dropout)
        np.testing.assert_allclose(ours.theta, smartsim.analyze(twin, **CLUSTERS).theta)
        assert f"{gone.sum()} people with incomplete records" in ours.notices[0]


def test_clusters_with_visits_are_the_visits_of_the_clusters_means():
    own = wide(60).rename(columns={"id": "clinic"})
    people = own.loc[own.index.repeat(2 + own.index % 3)].reset_index(drop=True)
    visits = ["Y0", "Y1", "Y2", "Y3"]
    noise = people[visits] * 0 + np.random.default_rng(0).normal(size=(len(people), 4))
    people[visits] += noise - noise.groupby(people["clinic"]).transform("mean")
    people["id"] = people.index
    rows = long(people)
    rows["id"] = rows.groupby("clinic")["id"].rank(method="dense")  # They repeat across clinics.
    twin = smartsim.analyze(own, **WIDE, summary="auc")
    for data, how in ((people, WIDE), (rows, LONG)):
        ours = smartsim.analyze(data, **how, cluster="clinic", weight_by="clusters", summary="auc")
        pd.testing.assert_frame_equal(ours.to_frame(), twin.to_frame())
        assert (ours.n, ours.people) == (60, 180)
    by_people = smartsim.analyze(people, **WIDE, cluster="clinic", method="ipw")
    last = smartsim.analyze(people, "Y3", **TREE, cluster="clinic")
    np.testing.assert_allclose(by_people.cov, last.cov)


def test_a_persons_other_visits_still_count():
    data = wide()
    gaps = data.assign(Y2=data["Y2"].mask(data.index % 5 == 0))
    how = {"method": "ipw", "dropout": "complete-cases", "summary": "auc"}
    ours = smartsim.analyze(gaps, **WIDE, **how)
    means = ours.trajectories.pivot(index="regime", columns="time")["estimate"]
    np.testing.assert_allclose(means[24], smartsim.analyze(data, "Y3", **TREE).theta)
    np.testing.assert_allclose(
        means[16], smartsim.analyze(gaps.dropna(subset="Y2"), "Y2", **TREE).theta
    )
    np.testing.assert_allclose(ours.theta, np.trapezoid(means, [0, 8, 16, 24]) / 24)
    absent = smartsim.analyze(long(gaps).dropna(subset="Y"), **LONG, **how)
    np.testing.assert_allclose(absent.cov, ours.cov)
    assert ours.n == 200


def test_a_long_file_may_leave_a_treatment_blank_before_it_is_given():
    rows = long()
    early = rows.assign(A2=rows["A2"].mask(rows["week"] <= 8), R=rows["R"].mask(rows["week"] < 8))
    np.testing.assert_allclose(
        smartsim.analyze(early, **LONG).cov, smartsim.analyze(wide(), **WIDE).cov
    )


def test_a_baseline_at_which_nobody_has_the_outcome_is_no_obstacle():
    data = wide().assign(Y0=0, **{y: lambda d, y=y: (d[y] > 9) * 1 for y in ("Y1", "Y2", "Y3")})
    change, end = (smartsim.analyze(data, **WIDE, summary=x) for x in ("change", "end"))
    np.testing.assert_allclose(change.theta, end.theta)


def test_a_visit_said_to_precede_a_treatment_that_it_follows_draws_a_caution():
    how = WIDE | {"randomized_at": [16, 20]}
    assert "check times and randomized_at" in smartsim.analyze(wide(4000), **how).notices[0]


def test_a_stage_effect_on_the_area_counts_only_the_visits_after_that_stage():
    data = wide().assign(later=lambda d: (2 * d["Y2"] + d["Y3"]) / 6)
    ours = smartsim.analyze(data, **WIDE, summary="auc", method="ipw").stage_effects()
    twin = smartsim.analyze(data, "later", **TREE).stage_effects()
    assert ours["estimate"][1] == pytest.approx(twin["estimate"][1])


def test_survival_is_a_plain_weighted_kaplan_meier():
    data = events().assign(time=lambda d: np.ceil(d["time"]))
    analysis = smartsim.analyze(data, **EVENTS, probabilities="design")
    weights = first_regimes_weights(data, analysis)
    curve, alive, area = analysis.survival_curves.query("regime == 1").set_index("time"), 1, 0
    for time in range(1, 25):
        area += alive
        at_risk = weights[data["time"] >= time]
        alive *= 1 - weights[(data["time"] == time) & (data["event"] == 1)].sum() / at_risk.sum()
        assert curve.loc[time, "estimate"] == pytest.approx(alive)
        assert curve.loc[time, "at_risk"] == (at_risk > 0).sum()
    assert analysis.theta[0] == pytest.approx(area)


def test_a_horizon_past_the_follow_up_is_allowed_once_every_curve_is_at_zero():
    data = events().assign(event=1)
    analysis = smartsim.analyze(data, **EVENTS | {"horizon": 500})
    plain = smartsim.analyze(data, "time", **TREE, ended_early=True, probabilities="observed")
    np.testing.assert_allclose(analysis.theta, plain.theta)
    assert any("Few people remain at risk" in notice for notice in analysis.notices)


def test_options_take_the_place_of_a_designs_own_settings():
    ours = smartsim.analyze(events(), "time", design="survival", event="event", horizon=12)
    twin = smartsim.analyze(events(), **EVENTS | {"horizon": 12})
    assert sorted(ours.theta) == pytest.approx(sorted(twin.theta))
    assert ours.estimator.probabilities == "observed"


def path_missed():
    return wide().eval("Y2 = Y2.mask(A2 == 'augment')")


def late_blanks():
    data = events()
    return data.assign(A2=data["A2"].mask((data["time"] > 30) & (data.index % 2 == 0)))


def censored_at_the_decision():
    data = events()
    return changed(data, data["R"] == "no", time=3.0, event=0)


@pytest.mark.parametrize(
    ("data", "how", "words"),
    [
        (late_blanks, EVENTS, "A2 is blank in .* pulls the regimes together"),
        (
            censored_at_the_decision,
            EVENTS,
            r"R is no\) is followed beyond time 3, when about 100%",
        ),
        (lambda: events().eval("is_censored = event"), EVENTS | {"event": "is_censored"}, "taken"),
        (lambda: events().eval("alive = event"), EVENTS | {"event": "alive"}, "taken as an event"),
        (wide, WIDE | {"outcome": "Y0,Y2,Y1,Y3"}, "not that of their numbers"),
        (lambda: changed(long(), 0, week=9), LONG | {"dropout": "complete-cases"}, "Hardly .* Y_9"),
        (path_missed, WIDE | {"dropout": "complete-cases", "summary": "auc"}, "missed a visit"),
    ],
)
def test_what_would_mislead_draws_a_caution(data, how, words):
    notices = smartsim.analyze(data(), **how).notices
    assert any(isinstance(x, Caution) and re.search(words, x) for x in notices)


@pytest.mark.parametrize(
    ("labels", "notices"),
    [
        ({0: "No", 1: "Yes"}, []),
        ({2: "2. No", 1: "1. Yes"}, []),
        ({0: "Lost to follow-up", 1: "Died"}, []),
        ({0: "Died", 1: "Censored"}, [True]),
    ],
)
def test_an_events_labels_lose_nobody(tmp_path, labels, notices):
    data = events().replace({"event": {0: next(iter(labels))}})
    data.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"event": labels})
    ours = smartsim.analyze(tmp_path / "a.dta", **EVENTS)
    np.testing.assert_allclose(ours.theta, smartsim.analyze(events(), **EVENTS).theta)
    assert [isinstance(notice, Caution) for notice in ours.notices] == notices


def test_the_latest_horizon_that_is_offered_is_allowed():
    data = events()
    data = changed(data, data["time"] > 20, time=19.9999999, event=0)
    with pytest.raises(InputError, match=r"19\.9999 at most"):
        smartsim.analyze(data, **EVENTS)


def test_regimes_without_events_have_no_variance_at_all():
    data = events()
    data = changed(data, data["A1"] == "intensive", event=0)
    assert smartsim.analyze(data, **EVENTS | {"horizon": 23.7}).se[:2].tolist() == [0, 0]


def test_a_gap_within_a_path_is_not_an_early_end():
    data = wide()
    gap = data["A2"].notna() & (data.index < 30)
    how = {"ended_early": True, "dropout": "complete-cases", "summary": "auc"}
    twin = smartsim.analyze(changed(data, gap, R=None, Y2=np.nan, Y3=np.nan), **WIDE, **how)
    data = changed(data, gap, R=None)
    for rows, layout in ((data, WIDE), (long(data), LONG)):
        np.testing.assert_allclose(smartsim.analyze(rows, **layout, **how).theta, twin.theta)


def test_filler_after_an_early_event_loses_nobody():
    data = events()
    ours = smartsim.analyze(data.fillna({"A2": "0"}), **EVENTS)
    np.testing.assert_allclose(ours.cov, smartsim.analyze(data, **EVENTS).cov)


def test_only_the_paths_without_an_outcome_are_named():
    table = design_table(smartsim.load_design("visits"))
    table["A1"]["therapy"]["R"]["no"]["A2"]["augment"] = {}
    with pytest.raises(InputError, match=r"no outcome: \(A1=therapy, R=no, A2=augment\)\. "):
        smartsim.regime_moments(table)


def test_a_pilot_allows_for_events_before_the_decision():
    early = {"*.time_to_decision": 12, "A1.intensive.median": 12, "A1.standard.median": 12}
    design = smartsim.change_design("survival", early | {"survival.loss": 0})
    n, rng = smartsim.pilot_size(design, per_path=3, probability=0.8), np.random.default_rng(0)
    reached = rng.binomial(n // 2, 0.5, (20_000, 2))
    responders = rng.binomial(reached, [0.6, 0.45])
    assert 0.8 < ((responders >= 6) & (reached - responders >= 3)).all(axis=1).mean() < 0.84


@pytest.mark.parametrize(
    ("data", "how", "words"),
    [
        (lambda: changed(clusters(), 0, A1="training"), CLUSTERS, "cluster 1 has both A1=.*sites"),
        (lambda: changed(clusters(), 0, R="no"), CLUSTERS, "cluster 1 has both R=.*as a whole"),
        (lambda: changed(clusters(), 3, Y=np.nan), CLUSTERS, "1 of .* people have incomplete"),
        (lambda: changed(clusters(), 3, cluster=np.nan), CLUSTERS, "cluster is missing in row"),
        (clusters, TREE | {"outcome": "Y", "weight_by": "people"}, "but cluster is not given"),
        (clusters, {"outcome": "Y", "design": "clustered"}, r"has \[clusters\], but cluster"),
        (clusters, CLUSTERS | {"scale": "risk"}, "needs an outcome of 0 or 1"),
        (clusters, CLUSTERS | {"summary": "auc"}, "summary is for visits or survival"),
        (wide, WIDE | {"times": [0, 8, 16]}, "names 4 columns .* 3 times"),
        (wide, WIDE | {"times": [0, 16, 8, 24]}, "later than the one before"),
        (wide, WIDE | {"randomized_at": None}, "one time for each of A1, A2"),
        (wide, WIDE | {"randomized_at": [0, 24]}, "not after the randomisation of A2"),
        (wide, WIDE | {"covariates": [["Y2"]]}, "Y2 is named twice"),
        (wide, WIDE | {"summary": "rmst"}, "Unknown visits.summary"),
        (wide, TREE | {"outcome": "Y0,Y1"}, "If Y0,Y1 are visits"),
        (lambda: changed(wide(), 3, Y1=np.nan), WIDE, "1 of 800 visits are missed: 1 at Y1"),
        (lambda: pd.concat([long(), long()[:1]]), LONG, "more than one row at week"),
        (long, LONG | {"times": [0, 8, 16, 26]}, "week has visits at 0, 8, 16, 24"),
        (lambda: changed(long(), 0, week=np.nan), LONG, "week is missing"),
        (lambda: long().eval("x = Y.where(week > 0)"), LONG | {"covariates": [["x"]]}, "x changes"),
        (lambda: long().assign(week=range(800)), LONG, "scheduled time"),
        (lambda: changed(events(), 3, time=-1), EVENTS, "time is negative in row"),
        (lambda: changed(events(), 3, event=2), EVENTS, "event has the value 2"),
        (lambda: events().assign(event=0), EVENTS, "never 1"),
        (lambda: events().replace({"event": {0: "alive", 1: "dead"}}), EVENTS, "1 for an event"),
        (lambda: events().replace({"event": {0: np.nan}}), EVENTS, "never 0, and is blank"),
        (lambda: events().eval("time = time.where(event == 1)"), EVENTS, "wherever event marks a"),
        (lambda: changed(events(), 3, time=np.nan), EVENTS, "1 of 300 records .* last seen"),
        (lambda: events().eval("time = time + 30"), EVENTS, "no event by the horizon of 24"),
        (lambda: events().fillna({"A2": "maintenance"}), EVENTS, "blank the later values too"),
        (events, EVENTS | {"event": "R"}, "R is a treatment or a tailoring variable"),
        (wide, WIDE | {"outcome": "Y0,R,Y2,Y3"}, "R is a treatment or a tailoring variable"),
        (lambda: long().eval("Y_0 = id"), LONG | {"covariates": [["Y_0"]]}, "Y_0 is named twice"),
        (path_missed, WIDE | {"dropout": "weight", "summary": "auc"}, "At the visit Y2"),
        (clusters, CLUSTERS | {"covariates": [["cluster"]]}, "cannot also be a covariate"),
        (events, EVENTS | {"horizon": None}, "needs a horizon"),
        (events, EVENTS | {"horizon": 60}, "beyond the follow-up .* at most"),
        (events, EVENTS | {"event": None}, "horizon is given, but event is not"),
        (events, EVENTS | {"times": [0, 1]}, "event with visits is not supported"),
        (events, EVENTS | {"scale": "log-odds"}, "log-odds does not suit the restricted mean"),
        (events, EVENTS | {"msm": "A1", "estimator": smartsim.Estimator()}, "Both estimator and"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(data, how, words):
    with pytest.raises(InputError, match=words):
        smartsim.analyze(data(), **how)
