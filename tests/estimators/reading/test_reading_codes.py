"""Codes, dates and limits never pass for values."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from made_up import people, read

from smartsim.errors import Caution, InputError

FRAME = people(60)
EVENT = (FRAME.Y > 0).to_numpy(float)
SCALE = 1.0 + np.arange(60) % 5


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    def write(frame, **labels):
        file = tmp_path / f"trial.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(frame, file, variable_value_labels=labels)
        return file

    return write


def spoilt(values, **codes):
    """Put codes in the rows that are named as in ``r3=99``."""
    values = np.array(values, dtype=object if str in map(type, codes.values()) else float)
    for row, code in codes.items():
        values[int(row[1:])] = code
    return values


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1), (0, 1), (1, 5)])
def test_yes_is_the_event_whatever_its_code(labelled, yes, no):
    codes = spoilt(np.where(EVENT, yes, no), r0=8)
    file = labelled(FRAME.assign(Y=codes), Y={yes: "Yes", no: "NO", 8: "Don't know"})
    trials, notices = read(file)
    np.testing.assert_array_equal(trials.outcome[0], spoilt(EVENT, r0=np.nan))
    assert "missing where it is 8" in notices[0] and "yes as 1" in notices[1]


@pytest.mark.parametrize(
    ("values", "labels", "message"),
    [
        (1 + EVENT, {1: "Remitted", 2: "Relapsed"}, "1 = 'Remitted', 2 = 'Relapsed'"),
        (SCALE % 3, {0: "No", 1: "Yes", 2: "Maybe"}, "2 = 'Maybe'"),
        (spoilt(SCALE, r4=97), {97: "Moved away"}, "97 = 'Moved away'"),
    ],
)
def test_labels_that_leave_doubt_are_quoted(labelled, values, labels, message):
    with pytest.raises(InputError, match=message):
        read(labelled(FRAME.assign(Y=values), Y=labels))


def test_a_labelled_scale_is_used_with_a_caution(labelled):
    labels = dict(enumerate(["best", "good", "fair", "poor", "worst"], 1))
    trials, (notice,) = read(labelled(FRAME.assign(Y=SCALE), Y=labels))
    assert isinstance(notice, Caution) and "1 = 'best'" in notice
    np.testing.assert_array_equal(trials.outcome[0], SCALE)


def test_labelled_covariates(labelled):
    frame = FRAME.assign(age=spoilt(10 * SCALE, r1=-8, r2=-9), town=spoilt(SCALE % 3, r0=9))
    towns = {0: "Ayr", 1: "Bath", 2: "Cork", 9: "Not recorded"}
    file = labelled(frame, age={-8: "Refused", -9: "Missing"}, town=towns)
    found = read(file, covariates=["age", "town"])[0].covariates
    np.testing.assert_array_equal(found["age"][0, :4], [10, np.nan, np.nan, 40])
    assert found["town"][0, :4].tolist() == [None, "Cork", "Ayr", "Bath"]


def test_the_labels_of_treatments_are_handed_on(labelled):
    trials, _ = read(labelled(FRAME, A1={0: "Drug", 1: "Talk"}))
    steps = [(x.variable, branch) for x in trials.design.nodes.values() for branch in x.branches]
    labels = {(variable, branch.level): branch.label for variable, branch in steps if branch.label}
    assert labels == {("A1", "0"): "Drug", ("A1", "1"): "Talk"}


def test_a_dose_in_single_precision_is_one_level():
    frame = FRAME.assign(A1=np.where(FRAME.A1, 0.1, 0.35).astype("float32").astype(float))
    design = {"treatments": ["A1"], "A1": {"0.35": {}, "0.1": {}}}
    assert read(frame, design=design)[0].place[0].tolist() == FRAME.A1.tolist()


@pytest.mark.parametrize(
    "codes", [(999, 888), (-99, 99), (-9, -8, -7), (97, 98, 99), (7777, 8888, 9999), (-1,)]
)
def test_missing_codes_do_not_hide_each_other(codes):
    values = spoilt(20 + 3 * FRAME.Y, **{f"r{i}": code for i, code in enumerate(codes)})
    (notice,) = read(FRAME.assign(Y=values))[1]
    assert isinstance(notice, Caution)
    assert all(f"{code} in row {i}" in notice for i, code in enumerate(codes))


@pytest.mark.parametrize(
    "values",
    [np.arange(40, 100), np.arange(60) % 10, spoilt(np.arange(60), r0=-2, r1=-3, r2=-5, r3=-9)],
)
def test_nines_on_the_scale_draw_no_notice(values):
    assert not read(FRAME.assign(Y=values))[1]


def test_an_outcome_of_ones_and_twos_draws_a_caution():
    assert "only 1 or 2" in read(FRAME.assign(Y=1 + EVENT))[1][0]


DAYS = pd.Series(pd.date_range("2021-03-01", periods=60, freq="5D"))
STYLES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%Y-%m-%dT%H:%M"]


@pytest.mark.parametrize(
    "values",
    [DAYS, DAYS.dt.date, DAYS.dt.tz_localize("UTC"), DAYS.astype("category"), DAYS - DAYS[0]]
    + [DAYS.dt.strftime(style) for style in STYLES],
)
def test_dates_are_refused(values):
    with pytest.raises(InputError, match="seen holds dates or times"):
        read(FRAME.assign(seen=values), covariates="seen")


def test_dates_in_files_are_refused(labelled, tmp_path):
    frame = FRAME.assign(seen=[datetime.date(2021, 3, 1 + i % 3) for i in range(60)])
    frame.to_excel(tmp_path / "trial.xlsx")
    frame.to_parquet(tmp_path / "trial.parquet")
    for file in (labelled(frame), tmp_path / "trial.xlsx", tmp_path / "trial.parquet"):
        with pytest.raises(InputError, match="seen holds dates"):
            read(file, covariates="seen")


@pytest.mark.parametrize("cell", ["<10", "> 500", "≥ 90", "90+", "BLQ", "<LOD"])
@pytest.mark.parametrize("count", [1, 57])
def test_censored_numbers_are_refused(cell, count):
    values = [cell] * count + list(range(20, 80 - count))
    with pytest.raises(InputError, match="beyond a limit"):
        read(FRAME.assign(crp=values), covariates="crp")
    with pytest.raises(InputError, match="beyond a limit"):
        read(FRAME.assign(Y=values))


def test_bands_are_categories():
    found = read(FRAME.assign(age=["<40", "40-64", "65+"] * 20), covariates="age")[0]
    assert found.covariates["age"][0, :3].tolist() == ["<40", "40-64", "65+"]


@pytest.mark.parametrize("style", ["{} kg", "${}", "{}%"])
def test_numbers_with_a_unit_are_refused(style):
    with pytest.raises(InputError, match="numbers with a unit"):
        read(FRAME.assign(x=[style.format(i) for i in range(60)]), covariates="x")
