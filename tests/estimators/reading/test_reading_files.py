"""Data files in every form give the clean file's trial, or a message that names the cause."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from builders import read_trial
from hypothesis import given
from hypothesis import strategies as st

from estimators.reading import header, markup
from estimators.reading.numerals import parse_numbers, plain_numbers
from smartsim.errors import InputError, collect_notices

CLEAN = """id,A1,R,A2,age,Y
1,médication,0,None,31,1.5
2,médication,0,boost,45,-2.25
3,médication,1,,52,3
4,therapy,0,None,28,1234.5
5,therapy,0,boost,,0.125
6,therapy,1,,60,6
"""
HEADER, *LINES = CLEAN.splitlines()
OUTCOMES = [1.5, -2.25, 3, 1234.5, 0.125, 6]
FRAME = pd.DataFrame(
    {
        "id": range(1, 7),
        "A1": ["médication"] * 3 + ["therapy"] * 3,
        "R": [0, 0, 1] * 2,
        "A2": ["None", "boost", None] * 2,
        "age": [31, 45, 52, 28, np.nan, 60],
        "Y": OUTCOMES,
    }
)


def read(data, **options):
    options = {"treatments": ["A1", "A2"], "tailoring": "R", "covariates": ["age"]} | options
    return read_trial(data, "Y", **options)


def check(trial):
    assert trial.design.regimes[1] == "A1=médication; A2=None if R=0"
    assert trial.place.tolist() == [[1, 0, 2, 4, 3, 5]]
    assert trial.outcome.tolist() == [OUTCOMES]
    np.testing.assert_array_equal(trial.covariates["age"], [FRAME.age])


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (file := tmp_path / "trial.csv").write_bytes(text.encode(encoding))
        return file

    return write


FORMS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "european": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "stated separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": f"Our trial, final\n\n{CLEAN}\nSource: the clinic\n",
    "empty rows and columns": "".join(f",{line},\n,,,,,,,\n" for line in CLEAN.splitlines()),
    "trailing separator": "\n".join([HEADER, *(f"{line}," for line in LINES)]),
    "write.csv": "\n".join([f'"",{HEADER}', *(f'"{x[0]}",{x}' for x in LINES)]),
    "write.table": "\n".join([HEADER, *(f'"{x[0]}",{x}' for x in LINES)]),
    "case": CLEAN.replace(HEADER, HEADER.swapcase()).replace("5,therapy,0", "5,THERAPY\u200b,0.0"),
    "sas missing": CLEAN.replace(",,", ",.,"),
    "minus sign": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(save, form):
    check(read(save(FORMS[form])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(save, encoding):
    check(read(save(CLEAN, encoding)))


def test_mixed_encodings_are_refused(save):
    file = save(CLEAN)
    file.write_bytes(file.read_bytes() + "7,médication,1,,3,4\n".encode("cp1252"))
    with pytest.raises(InputError, match="line 8"):
        read(file)


def test_rows_are_the_files_own(save):
    with collect_notices() as notices:
        trial = read(save(FORMS["titles"]))
    assert trial.rows.tolist() == [[4, 5, 6, 7, 8, 9]]
    assert trial.take(np.zeros((1, 1), int), np.array([[5, 0]])).rows.tolist() == [[9, 4]]
    assert "rows 1, 11" in notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("age", "ages"), "Did you mean 'ages'"),
        (CLEAN.replace("id", " y"), "2 columns named 'Y'"),
        (CLEAN + CLEAN, "repeats its column names in row 8"),
        (CLEAN + "Total,therapy,2,,216,1243\n", "Row 8 .* summary"),
        (CLEAN.replace("52,3", "52"), "number of cells in row 4"),
        ("\n".join([HEADER, *(f"{x},5" for x in LINES)]), "number of cells in rows 2, 3"),
        (CLEAN.replace("52,3", '52,"3'), "Row 4 .* quotation mark"),
        (CLEAN.replace("52,3", "52,high"), "'high' in row 4"),
        (CLEAN.replace("52,3", "52,1_0"), "'1_0' in row 4"),
        (CLEAN.replace("52,3", "52,inf"), "row 4. Numbers must be finite"),
        (CLEAN.replace("52,3", '52,"3,5"'), "mixes decimal marks"),
        (CLEAN.replace("52,3", '"1,234",3'), "may be 1234 or 1.234"),
        (FORMS["european"].replace("52", "1.234"), "may be 1.234 or 1234"),
        (CLEAN.replace("52", "old"), "age has 'old' in row 4"),
        (CLEAN.replace("6,therapy", "2,therapy"), "id 2 is in rows 3, 7"),
        (CLEAN.replace("6,therapy", "6,"), "A1 is missing in row 7"),
        (CLEAN.replace("6,therapy", "6,therapy."), "'therapy.' in row 7"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


@given(st.lists(st.floats(-1e9, 1e9), max_size=20), st.booleans(), st.booleans())
def test_numbers_survive_either_mark(values, comma, grouped):
    values = [0.5, 12345.25, *values]
    texts = [format(x, "," if grouped else "") for x in values]
    texts = [text.translate(str.maketrans(",.", ".,")) if comma else text for text in texts]
    assert parse_numbers(texts, "Y").tolist() == values
    quick = plain_numbers(np.array(texts, dtype="T"), commas_likely=comma)
    assert quick is None if grouped else quick.tolist() == values


def test_frames_and_dicts():
    check(read(FRAME))
    check(read(FRAME.convert_dtypes().astype({"A1": "category"})))
    check(read(FRAME.reindex(range(8))))
    check(read(FRAME.to_dict("list")))
    with pytest.raises(InputError, match="id 1 is in rows 1, 2"):
        read(FRAME.assign(id=[1, 1, 2, 3, 4, 5]).set_index("id"))
    with pytest.raises(InputError, match="dates"):
        read(FRAME.assign(Y=pd.date_range("2020", periods=6, unit="ns")))
    with pytest.raises(InputError, match="one length"):
        read({"A1": [1, 2], "Y": [1]})


def test_workbooks(tmp_path):
    file = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(file) as book:
        pd.DataFrame().to_excel(book, sheet_name="Empty")
        pd.DataFrame({"name": FRAME.columns}).to_excel(book, sheet_name="Codebook")
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    check(read(file))
    assert read(file).rows[0, 0] == 4
    with pd.ExcelWriter(file, mode="a") as book:
        FRAME.assign(Y=0).to_excel(book, sheet_name="Old")
    with pytest.raises(InputError, match="'Data', 'Old' all have the columns"):
        read(file)
    check(read(file, sheet="data"))
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read(file, sheet="Dta")
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(file)


def test_numbers_typed_as_text_in_a_workbook(tmp_path):
    file = tmp_path / "trial.xlsx"
    european = FRAME.assign(Y=[str(y).replace(".", ",") for y in OUTCOMES])
    european.to_excel(file)
    check(read(file))
    european.assign(age=[973, "1.893"] * 3).to_excel(file)
    with pytest.raises(InputError, match=r"may be 1\.893 or 1893"):
        read(file)


def test_limits(save, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["Z1000000"] = "Y", "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=f"spans over {markup.MAX_CELLS:,} cells"):
        read(tmp_path / "far.xlsx")
    monkeypatch.setattr(header, "MAX_ROWS", 5)
    for data in (save(CLEAN), FRAME):
        with pytest.raises(InputError, match="over 5 rows"):
            read(data)


CODED = FRAME.assign(A1=[1, 1, 1, 2, 2, 2], A2=[2, 1, np.nan] * 2)
LABELS = {"A1": {1: "médication", 2: "therapy"}, "A2": {1: "boost", 2: "None"}, "Y": {3: "mild"}}


def tree(first, second):
    after = {"R": {"0": {"A2": {level: {} for level in second}}, "1": {}}}
    return {"treatments": ["A1", "A2"], "A1": dict.fromkeys(first, after)}


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels(tmp_path, kind):
    file = tmp_path / f"trial.{kind}"
    getattr(pyreadstat, f"write_{kind}")(CODED, file, variable_value_labels=LABELS)
    check(read(file))
    for design in (tree("12", "12"), tree(["médication", "therapy"], ["boost", "none"])):
        assert read_trial(file, "Y", design=design).place.tolist() == [[1, 0, 2, 4, 3, 5]]


def test_sas_transport_with_a_catalog(tmp_path, monkeypatch):
    file = tmp_path / "trial.xpt"
    pyreadstat.write_xport(CODED, file, variable_format={"A1": "ARM10.", "A2": "NEXT."})
    assert read(file).design.regimes[0] == "A1=1; A2=1 if R=0"
    # Only SAS writes catalogs, so its reader is replaced.
    (tmp_path / "formats.sas7bcat").touch()
    about = pyreadstat.metadata_container()
    about.value_labels = {"ARM": LABELS["A1"], "NEXT": LABELS["A2"]}
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda _: (None, about))
    check(read(file))


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"])
def test_damaged_files_and_a_missing_extra(tmp_path, monkeypatch, suffix):
    (file := tmp_path / f"trial{suffix}").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(InputError, match="cannot be read as"):
        read(file)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="pip install pyreadstat"):
        read(file)


def test_binary_outcomes_and_categories():
    for outcome in ([True, False, None] * 2, ["Yes", "no ", "NA"] * 2, ["TRUE", "0", ""] * 2):
        np.testing.assert_array_equal(read(FRAME.assign(Y=outcome)).outcome, [[1, 0, np.nan] * 2])
    with pytest.raises(InputError, match="'no'"):
        read(FRAME.assign(Y=["no", 1, 2] * 2))
    site = read(FRAME.assign(site=["Lyon", " lyon", "NA"] * 2), covariates=["SITE"]).covariates
    assert site["SITE"].tolist() == [["Lyon", "Lyon", None] * 2]


def test_a_code_for_missing_gets_a_notice():
    with collect_notices() as notices:
        read(FRAME.assign(Y=[1, 2, 3, 4, -99, 5]))
    assert "Y is -99 in row 4" in notices[0]
