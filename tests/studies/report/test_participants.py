"""The flow diagram and the baseline table, against counts made from the file itself."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smartsim
from smartsim.errors import InputError
from studies.baseline import baseline_table
from studies.flow import flow_of
from studies.plots.flow import flow_figure


def with_losses(name, seed, n=240):
    """A trial in which some leave before each step, and some others lack only the outcome."""
    design, rng = smartsim.load_design(name), np.random.default_rng(seed)
    data = smartsim.simulate(design, n, seed=seed)
    record = data["cluster"] - 1 if "cluster" in data else np.arange(n)
    for k in range(1, len(design.variables)):
        data.loc[(rng.random(n) < 0.08)[record], [*design.variables[k:], "Y"]] = None
    data.loc[rng.random(len(data)) < 0.1, "Y"] = np.nan
    options = {"cluster": "cluster"} if "cluster" in data else {}
    return data, smartsim.analyze(data, "Y", design=design, dropout="complete-cases", **options)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from(["prototypical", "one-arm", "everyone", "clustered"]), st.integers(0, 999))
def test_the_flow_adds_up_and_is_what_the_file_holds(name, seed):
    data, analysis = with_losses(name, seed)
    flow, design = flow_of(analysis.trials), analysis.design
    for at in design.places:
        rows = data
        for variable, level in at:
            rows = rows[rows[variable] == level]
        assert flow.reached(at).people == len(rows)
        assert flow.reached(at).clusters == (rows["cluster"].nunique() if "cluster" in rows else 0)
        accounted = flow.observed[at] + flow.missing[at]
        if node := design.nodes.get(at):
            rows = rows[rows[node.variable].isna()]
            for branch in node.branches:
                accounted += flow.reached((*at, (node.variable, branch.level)))
        assert accounted == flow.reached(at) and flow.missing[at].people == rows["Y"].isna().sum()
    assert flow.randomised(1).people == data["A2"].count()


@pytest.mark.parametrize("name", ["prototypical", "clustered"])
def test_the_numbers_that_are_drawn_add_up_and_stay_apart(name):
    data, analysis = with_losses(name, 1)
    figure = flow_figure(flow_of(analysis.trials))
    drawn = "\n".join(text.get_text() for text in figure.axes[0].texts)

    def total(words):
        return sum(int(x.replace(",", "")) for x in re.findall(rf"{words}: ([\d,]+)", drawn))

    assert f"Randomised\nn = {len(data):,}" in drawn
    assert (total("outcome"), total("Lost")) == (data["Y"].count(), data["Y"].isna().sum())
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_times_that_end_before_a_decision_are_not_counted_as_lost():
    data = smartsim.simulate("survival", 200, seed=2)
    flow = flow_of(smartsim.analyze(data, "time", event="event", design="survival").trials)
    early = sum(flow.observed[at].people for at in flow.design.nodes)
    assert early == data["R"].isna().sum() > 0 and flow.with_outcome.people == 200
    drawn = "".join(text.get_text() for text in flow_figure(flow).axes[0].texts)
    for word, status in (("events", 1), ("censored", 0)):
        assert sum(map(int, re.findall(rf"{word}: (\d+)", drawn))) == (data.event == status).sum()


def test_imputed_copies_are_counted_once_and_the_lost_come_from_the_original(tmp_path):
    data = smartsim.simulate("prototypical", 100, seed=1).assign(age=np.arange(100.0))
    lost = data.index < 12
    values = [data.Y.mask(lost), data.Y, data.Y + lost]
    stack = pd.concat([data.assign(copy=k, Y=y) for k, y in enumerate(values)])
    for rows, words in ((stack, "recorded for 88 people"), (stack[100:], "not show who was lost")):
        analysis = smartsim.analyze(rows, "Y", design="prototypical", imputation="copy")
        smartsim.save_report(analysis, tmp_path / "a.html", baseline=["age"])
        page = (tmp_path / "a.html").read_text(encoding="utf-8")
        assert all(x in page for x in (words, "randomised 100 people", "n = 100", "Rubin DB"))


def test_the_baseline_table_describes_each_arm():
    data = pd.DataFrame(
        {
            "A": ["x"] * 4 + ["y"] * 4,
            "Y": [1.0, 2, 4, 3, 5, 7, 6, 9],
            "age": [20, 30, 40, 70, 50, 60, 70, None],
            "sex": ["f", "m", "m", "m", "f", "f", None, "m"],
            "site": [10, 9, 9, 9, 10, 10, 10, 10],
            "smokes": [0, 0, 0, 1, 0, 0, 1, 1],
        }
    )
    analysis = smartsim.analyze(data, "Y", treatments="A")
    table = baseline_table(analysis, ["age", "sex", "C(site)", "smokes"])
    assert table.header[1:] == ["x (n = 4)", "y (n = 4)", "All (n = 8)"]
    assert {row[0]: row[1:3] for row in table.rows} == {
        "age, mean (SD)": ["40.0 (21.6)", "60.0 (10.0)"],
        "age, median (quartiles)": ["35.0 (27.5, 47.5)", "60.0 (55.0, 65.0)"],
        "age: missing, n": ["0", "1"],
        "sex: f, n (%)": ["1 (25.0)", "2 (66.7)"],
        "sex: m, n (%)": ["3 (75.0)", "1 (33.3)"],
        "sex: missing, n": ["0", "1"],
        "site: 9, n (%)": ["3 (75.0)", "0 (0.0)"],
        "site: 10, n (%)": ["1 (25.0)", "4 (100.0)"],
        "smokes: 0, n (%)": ["3 (75.0)", "2 (50.0)"],
        "smokes: 1, n (%)": ["1 (25.0)", "2 (50.0)"],
    }
    assert baseline_table(analysis) is None


def test_the_baseline_table_counts_people_and_not_rows():
    data = smartsim.simulate("visits", 80, seed=1).assign(age=np.arange(80.0), each=2)
    visits = list(data.filter(regex="^Y"))
    long = data.melt([x for x in data if x not in visits], var_name="week", value_name="score")
    long["week"] = long["week"].map(dict(zip(visits, [0, 8, 16, 24], strict=True)))
    by_visit = smartsim.analyze(long, "score", design="visits", time_column="week")
    wide = smartsim.analyze(data, visits, design="visits")
    at_first_visit = baseline_table(by_visit, ["age", "score"])
    assert [x[1:] for x in at_first_visit.rows] == [
        x[1:] for x in baseline_table(wide, ["age", visits[0]]).rows
    ]
    doubled = smartsim.analyze(data.drop(columns="id"), visits, design="visits", frequency="each")
    assert baseline_table(doubled, ["age"]).header[-1] == "All (n = 160)"
    assert flow_of(doubled.trials).reached(()).people == 160


def test_a_column_of_names_is_no_baseline_characteristic():
    data = smartsim.simulate("prototypical", 80).assign(name=[f"p{k}" for k in range(80)])
    with pytest.raises(InputError, match="80 different values"):
        baseline_table(smartsim.analyze(data, "Y", design="prototypical"), ["name"])
