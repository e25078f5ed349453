"""What the user may say of a file: each reading is checked against a file tidied by hand."""

import json
import re
import shlex
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import DESIGN, people

import smartsim
from estimators.reading import header
from estimators.reading.events import without_round_off
from estimators.reading.table import open_dataset
from estimators.reading.visit_times import named_times
from smartsim import InputError, analyze
from smartsim.errors import Caution
from studies.cli import main

TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}
VISITS = ["Y0", "Y1", "Y2", "Y3"]
WEEKS = [0, 8, 16, 24]
WIDE = TREE | {"outcome": VISITS, "times": WEEKS, "randomized_at": [0, 8]}
LONG = TREE | {"outcome": "Y", "time_column": "visit", "randomized_at": [0, 8]}
EVENTS = TREE | {"outcome": "time", "event": "event", "horizon": 24}

wide = smartsim.simulate("visits", 120, seed=2)
events = smartsim.simulate("survival", 300, seed=2)


def long(names=WEEKS, data=wide):
    rows = pd.wide_to_long(data, "Y", "id", "visit").reset_index().sort_values(["id", "visit"])
    return rows.assign(visit=np.array(names)[rows["visit"]]).reset_index(drop=True)


def assert_same(ours, twin, *, quiet=True):
    np.testing.assert_allclose(ours.theta, twin.theta)
    np.testing.assert_allclose(ours.cov, twin.cov, atol=1e-9)
    assert not (quiet and ours.notices)


def cautions(analysis):
    return " ".join(notice for notice in analysis.notices if isinstance(notice, Caution))


def shown(analysis):
    return " ".join(" ".join(row) for row in analysis.data_summary.to_frame().to_numpy())


# Rows


FRAME = people(400).assign(site=np.arange(400) % 4, flag=np.where(np.arange(400) % 3, "Y", None))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("site=1", FRAME.site == 1),
        (["site=1.0", "SITE == 2"], FRAME.site.isin([1, 2])),
        (["site!=1", "flag='y'"], (FRAME.site != 1) & FRAME.flag.notna()),
        ("flag=", FRAME.flag.isna()),
        ("flag!=", FRAME.flag.notna()),
    ],
)
def test_where_keeps_rows(where, kept):
    ours = analyze(FRAME, "Y", **TREE, where=where)
    assert_same(ours, analyze(FRAME[kept], "Y", **TREE))
    assert (ours.data_summary.rows, ours.data_summary.rows_kept) == (400, kept.sum())


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("site=7", "site is never '7'.*Choose from 0, 1, 2, 3"),
        ("site>=2", "a column and a value"),
        ("site", "a column and a value"),
        ("clinic=1", "no column 'clinic'"),
        (["site=1", "site!=1"], "No row meets"),
    ],
)
def test_a_condition_that_cannot_be_met(where, words):
    with pytest.raises(InputError, match=words):
        analyze(FRAME, "Y", **TREE, where=where)


def test_a_file_is_read_once_for_several_subsets(tmp_path, monkeypatch):
    FRAME.to_csv(file := tmp_path / "a.csv", index=False)
    monkeypatch.setattr(header, "MAX_OTHER_COLUMNS", 1)
    data = open_dataset(file, ["Y", "A1", "R", "A2"])
    first = analyze(data.where(["site=1"]), "Y", **TREE)
    by_person = first.rows.frame(["flag", "C(site)"])  # The limit left flag out at first.
    assert by_person["flag"].isna().tolist() == FRAME.flag[FRAME.site == 1].isna().tolist()
    assert set(by_person["C(site)"]) == {"1"}
    file.unlink()
    assert_same(analyze(data, "Y", **TREE, where="site=2"), analyze(FRAME[2::4], "Y", **TREE))


def tallied(n=600, seed=0, by=("site",)):
    data = people(n, seed).assign(Y=lambda d: (d.Y > 0.5) * 1, site=np.arange(n) % 3)
    cells = data.groupby([*by, "A1", "R", "A2", "Y"], dropna=False).size()
    return data, cells.rename("how_many").reset_index()


@pytest.mark.parametrize("by", [(), ("site",)])
def test_a_table_of_frequencies(by):
    data, table = tallied(by=by)
    assert 'frequency="how_many"' in cautions(analyze(table, "Y", design=DESIGN))
    table.loc[len(table)] = table.iloc[0] * ([1] * (table.shape[1] - 1) + [0])
    ours = analyze(table, "Y", **TREE, frequency="how_many", covariates=[by])
    assert_same(ours, analyze(data, "Y", **TREE, covariates=[by]))
    assert ours.n == 600 and "600, the sum of how_many" in shown(ours)


@pytest.mark.parametrize("count", [-1, 2.5, np.nan, "many", 1e9])
def test_a_frequency_is_a_number_of_people(count):
    table = tallied()[1].astype({"how_many": object})
    table.loc[3, "how_many"] = count
    with pytest.raises(InputError, match=r"how_many (has .*row 3|adds up)"):
        analyze(table, "Y", **TREE, frequency="how_many")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("order", [["copy", "person"], ["person"], ["A1", "R", "A2", "person"]])
def test_stacked_copies_are_named(binary, order):
    rng, one = np.random.default_rng(0), people(100).assign(person=range(100))
    copies = [one.assign(Y=one.Y.mask(one.person < 20, rng.normal(size=100))) for _ in range(3)]
    data = pd.concat(copies, keys=[1, 2, 3], names=["copy"]).reset_index(0).sort_values(order)
    data = data.assign(Y=(data.Y > 0.5) * 1) if binary else data
    assert 'imputation="copy"' in cautions(analyze(data.drop(columns="person"), "Y", **TREE))
    with pytest.raises(InputError, match=r'differ in copy.*where="copy=1"'):
        analyze(data, "Y", **TREE, id_column="person")


def test_equal_sites_in_a_sorted_file_are_not_copies():
    data = people(600).assign(Y=lambda d: (d.Y > 0.5) * 1, site=np.arange(600) % 2)
    assert not analyze(data.sort_values(["site", "A1", "R", "A2", "Y"]), "Y", **TREE).notices


# Codes


def test_a_code_that_means_not_randomised():
    blank = people(300).assign(A2=lambda d: (d.A2 + 1).mask(d.index % 5 == 0))
    coded = blank.fillna({"A2": 0})
    assert 'not_randomized="A2=0"' in cautions(analyze(coded, "Y", **TREE))
    twin = analyze(blank, "Y", **TREE, ended_early=True)
    how = {"not_randomized": "A2=0", "ended_early": True}
    assert_same(analyze(coded, "Y", **TREE, **how), twin)
    assert_same(analyze(coded, "Y", design=twin.design, **how), twin)
    with pytest.raises(InputError, match='not_randomized="A2=0"'):
        analyze(coded, "Y", design=twin.design)
    with pytest.raises(InputError, match="not the treatment of a later stage"):
        analyze(coded, "Y", **TREE, not_randomized="A1=0")


def test_a_numeric_code_as_a_category():
    data = FRAME.assign(name="site " + FRAME.site.astype(str), Y=FRAME.Y + FRAME.site % 2)
    ours, slope = (analyze(data, "Y", **TREE, covariates=[[x]]) for x in ("C(site)", "site"))
    assert_same(ours, analyze(data, "Y", **TREE, covariates=[["name"]]))
    assert "C(site): 4 categories (0, 1, 2, 3)" in shown(ours)
    assert "site: a number from 0 to 3" in shown(slope)
    by_formula = analyze(
        data, "Y", **TREE, covariates=[["C(site)"]], working_models=["A1 + C(site)"] * 2
    )
    twin = analyze(data, "Y", **TREE, covariates=[["name"]], working_models=["A1 + name"] * 2)
    assert_same(by_formula, twin)


def test_numbers_that_become_categories_draw_a_caution():
    amounts = [f"({-x})" if x < 0 else str(x) for x in np.arange(400) % 35 - 20]
    assert "'(20)'" in cautions(analyze(FRAME.assign(x=amounts), "Y", **TREE, covariates=[["x"]]))


def test_a_covariates_missing_values_are_counted_as_the_file_has_them():
    data = FRAME.assign(x=np.where(np.arange(400) % 29 == 0, np.nan, np.arange(400) % 7))
    found = analyze(data, "Y", **TREE, covariates=[["C(site)", "x"]])
    assert "x for 14 of 400" in found.notices[0] and "missing for 14, filled in for 14" in shown(
        found
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("{}", "0{}"),
        ("{}", "{}.0"),
        ("St Mary {}", "St Mary  {}"),
        ("St Mary {}", "St\N{NO-BREAK SPACE}Mary {}"),
        ("Lule\xe5 {}", "Lulea\N{COMBINING RING ABOVE} {}"),
        ("a{}", "a\N{ZERO WIDTH JOINER}{}"),
    ],
)
def test_spellings_of_an_id_are_one_cluster(one, other):
    data = smartsim.simulate("clustered", 60, seed=1)
    spelt = [(one if i % 2 else other).format(x) for i, x in enumerate(data["cluster"])]
    ours = analyze(data.assign(cluster=spelt), "Y", **TREE, cluster="cluster")
    assert_same(ours, analyze(data, "Y", **TREE, cluster="cluster"), quiet=False)
    assert ascii(one.format(1)) in ours.notices[0] and ascii(other.format(1)) in ours.notices[0]


def test_ids_with_a_point_stay_apart():
    assert analyze(FRAME.assign(id=[f"1.{k}" for k in range(400)]), "Y", **TREE).n == 400


@pytest.mark.parametrize("unseen", "\u200d\u200c\u202c\u2066\ufe0f\u034f\x7f\u3164")
def test_an_invisible_character_makes_no_level(unseen):
    data = wide.assign(A2=wide.A2.mask(wide.index % 2 == 0, wide.A2 + unseen))
    assert analyze(data, "Y3", **TREE).regimes == analyze(wide, "Y3", **TREE).regimes


@pytest.mark.parametrize(
    ("cell", "refused"),
    [
        ('<c r="E4"><f>1+1</f><v/></c>', True),
        ('<c r="E4" s="1"><f t="shared" si="0"/></c>', True),
        ('<c r="E4"><f>1+1</f><v>2</v></c>', False),
        ('<c r="E4" t="str"><f>""</f><v></v></c>', False),
    ],
)
def test_a_formula_with_no_stored_value(tmp_path, cell, refused):
    people(60).to_excel(tmp_path / "a.xlsx", index=False, startcol=1)
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(r'<c r="E4".*?</c>', cell, old.read(name).decode()))
    if refused:
        with pytest.raises(InputError, match=r"Y has formulas with no stored value \(row 4\)"):
            analyze(tmp_path / "b.xlsx", "Y", **TREE)
    else:
        assert analyze(tmp_path / "b.xlsx", "Y", **TREE, dropout="weight").n == 60


def adaptively_randomised(n, seed):
    rng, data = np.random.default_rng(seed), people(n, seed)
    first = np.linspace(0.5, 0.85, n)
    data["A1"] = (rng.random(n) < first) * 1
    return data.assign(of_1=first, p1=np.where(data.A1, first, 1 - first), p2=data.A2 * 0 + 0.5)


def test_each_persons_own_probabilities():
    data = adaptively_randomised(400, 0).assign(time=lambda d: np.exp(d.Y), event=1)
    how = TREE | {"probability_columns": ["p1", "p2"]}
    weights = (data.A1 == 0) * (data.A2 != 1) / data.p1 / data.p2.fillna(1)
    ours = analyze(data, "Y", **how)
    assert ours.theta[0] == pytest.approx(np.average(data.Y, weights=weights))
    assert "each person's recorded" in ours.methods and not ours.notices
    timed = analyze(data, "time", **how, event="event", horizon=2)
    assert timed.theta[0] == pytest.approx(np.average(data.time.clip(0, 2), weights=weights))
    assert "one fixed" in cautions(analyze(data, "Y", **TREE, probability_columns=["of_1", "p2"]))
    with pytest.raises(InputError, match="so they are not estimated"):
        analyze(data, "Y", **how, probabilities="observed")
    with pytest.raises(InputError, match="one column for each of A1, A2"):
        analyze(data, "Y", **TREE, probability_columns="p1")


# Events


@pytest.mark.parametrize(
    ("name", "codes", "value"),
    [
        ("CNSR", {1: 0, 0: 1}, "0"),
        ("status", {1: 2, 0: 1}, "2"),
        ("vital", {1: "Dead", 0: "Alive"}, "dead"),
        ("status (1=alive)", {1: False, 0: True}, "false"),
    ],
)
def test_the_value_that_is_the_event(name, codes, value):
    data = events.drop(columns="event").assign(**{name: events.event.map(codes)})
    ours = analyze(data, **EVENTS | {"event": f"{name}={value}"})
    assert_same(ours, analyze(events, **EVENTS))
    assert f"Events {events.event.sum()}, where {name} is {codes[1]} " in shown(ours)
    assert f"Censored {(1 - events.event).sum()}, where {name} is {codes[0]} " in shown(ours)


def test_several_other_codes_are_listed():
    reasons = events.assign(event=(1 - events.event) * (1 + events.index % 2))
    ours = analyze(reasons, **EVENTS | {"event": "event=0"})
    assert_same(ours, analyze(events, **EVENTS))
    assert [code.count for code in ours.data_summary.events] == np.bincount(reasons.event).tolist()
    causes = events.assign(event=events.event * (1 + events.index % 2))
    assert "Competing events" in analyze(causes, **EVENTS | {"event": "event=1"}).notices[0]


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"event": ["event=1", "event=0"]}, "Competing events are not supported"),
        ({"event": "event=2"}, "event is never '2'"),
        ({"outcome": "id,time"}, "Late entry"),
        ({"randomized_at": ["id", 400]}, "Late entry"),
        ({"randomized_at": [3, 0]}, "later stage before an earlier"),
        ({"randomized_at": [0]}, "for each of A1, A2"),
        ({"outcome": ["id", "time"]}, "Late entry"),
    ],
)
def test_events_that_are_not_supported(how, words):
    with pytest.raises(InputError, match=words):
        analyze(events, **EVENTS | how)


def test_times_of_randomisation_may_be_a_column():
    data = events.assign(decided=np.where(events.R.isna(), np.nan, 3), age=events.id % 40)
    how = EVENTS | {"censoring": "weight", "dropout_covariates": [["age"]]}
    ours = analyze(data, **how, randomized_at=[0, "decided"])
    assert_same(ours, analyze(data, **how, randomized_at=[0, 3]), quiet=False)
    assert "time 0, decided" in shown(ours) and "only in the model of dropout" in shown(ours)


def test_times_that_differ_by_round_off_are_tied():
    data = events.assign(time=np.ceil(events.time) / 10)
    start = np.random.default_rng(0).uniform(1990, 2020, len(data))
    how = EVENTS | {"horizon": 1.2, "summary": "survival"}
    for time in ((start + data.time) - start, data.time.astype("float32")):
        assert (time != data.time).any()
        assert_same(analyze(data.assign(time=time), **how), analyze(data, **how))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(1, 10**5), min_size=1, max_size=30), st.integers(-6, 6))
def test_round_off_ties_no_times_that_truly_differ(days, power):
    time = np.array(days) * 10.0**power
    np.testing.assert_array_equal(without_round_off(time, time[0]), time)


# Visits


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


# One design, and the account


def test_one_design_serves_every_outcome():
    design = smartsim.load_design("visits")
    data = wide.assign(time=np.exp(wide.Y3 / 9), event=wide.id % 5 > 0)
    once = analyze(data, "Y3", design=design)
    timed = analyze(data, "time", design=design, event="event", horizon=2)
    assert once.regimes == timed.regimes == design.regimes
    assert_same(once, analyze(data, VISITS, design=design, method="ipw"))
    twin = analyze(data, **EVENTS | {"horizon": 2})
    assert sorted(timed.theta) == pytest.approx(sorted(twin.theta))


def test_the_account_is_in_the_printout_the_json_and_the_report(tmp_path):
    FRAME.assign(**{"<b>": 1}).to_csv(tmp_path / "a.csv", index=False)
    line = "--outcome Y --treatments A1,A2 --tailoring R --where site!=0 --lower-is-better"
    command = ["analyze", str(tmp_path / "a.csv"), *shlex.split(line)]
    text = CliRunner().invoke(main, [*command, "--report", str(tmp_path / "a.html")]).stdout
    for output in (text, (tmp_path / "a.html").read_text(encoding="utf-8")):
        assert "400 in a.csv, of which 300 are kept by site!=0" in output
        assert "lower is better" in output
    account = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)["data_summary"]
    assert (account["people"], account["unused_columns"]) == (300, ["flag", "<b>"])


def test_a_design_does_not_name_an_outcome_on_another_schedule():
    design = replace(smartsim.load_design("visits"), outcome_name="PHQ-9", lower_is_better=True)
    assert "(as PHQ-9)" in shown(analyze(wide, VISITS, design=design))
    other = analyze(wide, "Y3", design=design)
    assert "PHQ-9" not in str(other) and "lower is better" in other.notices[0]
    assert not analyze(wide, "Y3", design=design, lower_is_better=False).notices
    assert "no censoring" in analyze(events, "time", design="survival", ended_early=True).notices[0]


def test_the_notice_about_dropout_stays_short():
    times = list(range(12))
    visits = {f"Y{t}": wide.Y0.sample(frac=1, random_state=t).to_numpy() for t in times}
    data = wide.assign(
        **{y: np.where(wide.id > 3 * t, visits[y], np.nan) for t, y in enumerate(visits)}
    )
    how = WIDE | {"outcome": list(visits), "times": times, "randomized_at": [0, 1]}
    found = analyze(data, **how, dropout="weight")
    assert max(map(len, found.notices)) < 350
    assert found.dropout_models["lost"].sum() == 33
