"""One design for several outcomes, and the account that is given of what was read."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import smartsim
from smartsim import analyze
from studies.cli import main
from tests.estimators.reading.twins import (
    EVENTS,
    FRAME,
    VISITS,
    WIDE,
    assert_same,
    events,
    shown,
    wide,
)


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
