"""Visits in long and wide files, each checked against a file tidied by hand."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from estimators.reading.visit_times import named_times
from smartsim import InputError, analyze
from tests.estimators.reading.twins import (
    TREE,
    VISITS,
    WEEKS,
    WIDE,
    assert_same,
    cautions,
    shown,
    wide,
)

LONG = TREE | {"outcome": "Y", "time_column": "visit", "randomized_at": [0, 8]}


def long(names=WEEKS, data=wide):
    rows = pd.wide_to_long(data, "Y", "id", "visit").reset_index().sort_values(["id", "visit"])
    return rows.assign(visit=np.array(names)[rows["visit"]]).reset_index(drop=True)


@pytest.mark.parametrize(
    "names",
    [
        ["Baseline", "Week 8", "Week 16", "Week 24"],
        ["baseline_arm_1", "week_8_arm_1", "week_16_arm_1", "week_24_arm_1"],
        ["Baseline (Arm 1: Main)", "8 weeks", "16-week follow-up", "WK24"],
    ],
)
def test_names_that_state_their_times(names):
    ours = analyze(long(names), **LONG, summary="auc")
    assert_same(ours, analyze(wide, **WIDE, summary="auc"))
    assert f"{names[1]} at time 8 (n = 120)" in shown(ours)


@pytest.mark.parametrize(
    "names", [["Visit 1", "V2"], ["Week 2", "Month 3"], ["Week 8 or 9", "Unscheduled 1.01"]]
)
def test_names_that_state_no_time(names):
    assert np.isnan(named_times(names)).all()


def test_the_refusal_of_a_name_has_times_to_paste():
    data = long(["Baseline", "Week 8", "Week 16", "End of study"])
    with pytest.raises(InputError, match="'End of study'") as error:
        analyze(data, **LONG)
    times = json.loads(re.search(r"times=(\[.*\])", str(error.value))[1].replace("?", "24"))
    twin = analyze(wide, **WIDE, summary="auc")
    for listed in (times, ",".join(times), [0, "Week 8", 16, "end of study=24"]):
        assert_same(analyze(data, **LONG, times=listed, summary="auc"), twin)


def test_a_visit_numbered_99():
    data = long([0, 8, 16, 99])
    assert "times=[0, 8, 16]" in cautions(analyze(data, **LONG))
    ours = analyze(data, **LONG, times=[0, 8, 16], summary="auc")
    three = WIDE | {"outcome": VISITS[:3], "times": WEEKS[:3]}
    assert_same(ours, analyze(wide, **three, summary="auc"))
    assert "Not used: 99" in shown(ours)
    assert not analyze(long([0, 8, 16, 104]), **LONG).notices


def test_labelled_times(tmp_path):
    def saved(codes, labels):
        value_labels = {"visit": dict(zip(codes, labels, strict=True))}
        long(codes).to_stata(tmp_path / "a.dta", write_index=False, value_labels=value_labels)
        return tmp_path / "a.dta"

    twin, how = analyze(wide, **WIDE, summary="auc"), LONG | {"summary": "auc"}
    assert_same(analyze(saved([1, 2, 3, 4], ["0", "8", "16", "24"]), **how), twin)
    assert_same(analyze(saved(WEEKS, ["Baseline", "Early", "Late", "Week 24"]), **how), twin)
    with pytest.raises(InputError, match="does not settle the time of 'Baseline', 'Month 2'"):
        analyze(saved(WEEKS, ["Baseline", "Month 2", "Month 4", "Month 6"]), **how)


def test_columns_of_visits_in_the_order_of_text():
    names = ["Baseline", "Week 8", "Week 16", "Week 24"]
    data = wide.rename(columns=dict(zip(VISITS, names, strict=True)))
    assert "in the order" in cautions(analyze(data, **WIDE | {"outcome": sorted(names)}))
    assert not analyze(data, **WIDE | {"outcome": names}).notices


def test_a_change_that_is_blank_at_baseline():
    data = long().assign(Y=lambda d: d.Y.mask(d.visit == 0))
    with pytest.raises(InputError, match="change from baseline, fill in 0"):
        analyze(data, **LONG, summary="auc")


@pytest.mark.parametrize(("name", "word"), [("DTYPE", "LOCF"), ("source", "imputed")])
def test_values_that_were_carried_forward(name, word):
    data = long()
    gone = (data.visit == 24) & (data.id % 6 == 0)
    data = data.assign(Y=data.Y.mask(gone, data.Y.shift()), **{name: np.where(gone, word, None)})
    assert f'where="{name}="' in cautions(analyze(data, **LONG))
    ours = analyze(data, **LONG, where=f"{name}=", dropout="weight")
    gaps = wide.assign(Y3=wide.Y3.mask(wide.id % 6 == 0))
    assert_same(ours, analyze(gaps, **WIDE, dropout="weight"), quiet=False)
    assert not cautions(ours) and len(ours.data_summary.missing_rows) == 20


def test_several_parameters_are_told_apart():
    data = pd.concat([long().assign(PARAMCD=code) for code in ("PHQ9", "GAD7")])
    with pytest.raises(InputError, match='where="PARAMCD=PHQ9"'):
        analyze(data, **LONG)
    assert_same(analyze(data, **LONG, where="PARAMCD=GAD7"), analyze(wide, **WIDE))


def test_a_redcap_export_has_each_value_on_its_own_form():
    visits = long(["baseline_arm_1", "week_8_arm_1", "week_16_arm_1", "week_24_arm_1"])
    visits = visits.assign(A1=None, A2=visits.A2.where(visits.visit == "week_8_arm_1"))
    enrolment = wide[["id", "A1"]].assign(visit="enrolment_arm_1")
    repeating = wide[["id"]][::3].assign(visit="week_8_arm_1", redcap_repeat_instrument="adverse")
    data = pd.concat([enrolment, visits, repeating]).rename(columns={"id": "record_id"})
    ours = analyze(data, **LONG)
    assert_same(ours, analyze(wide, **WIDE))
    assert ours.data_summary.unused_visits == ("enrolment_arm_1",)
    data["site"] = (data.record_id % 3).where(data.visit == "week_16_arm_1")
    assert "each row alone" in cautions(analyze(data, **LONG, where="site!=2", dropout="weight"))


@pytest.mark.parametrize("times", [WEEKS, [0, 24]])
def test_a_covariate_that_changes_by_visit(times):
    data = long().assign(dose=np.random.default_rng(0).normal(size=480))
    data.loc[(data.visit == 8) & (data.id % 4 == 0), "dose"] = np.nan
    last = data[data.visit <= 8].groupby("id").dose.last().to_numpy()
    how = {"covariates": [[], ["dose"]], "times": times}
    ours = analyze(data.sample(frac=1, random_state=0), **LONG, **how)
    columns = [VISITS[WEEKS.index(time)] for time in times]
    assert_same(ours, analyze(wide.assign(dose=last), **WIDE | how | {"outcome": columns}))
    assert "its last value up to time 8, before A2" in shown(ours)


def test_no_columns_of_visits_are_refused():
    with pytest.raises(InputError, match="outcome names no column"):
        analyze(wide, **WIDE | {"outcome": []})
