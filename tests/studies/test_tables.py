import re
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smartsim import InputError, save_table
from smartsim.display import number_writer

TEXT = ["=1+1", "@SUM(A1)", "+cmd", "#N/A", "50% & $5_{a}^~\\input{x}", "[é] <b>"]
FRAME = pd.DataFrame(
    {
        "label": TEXT,
        "estimate": [1 / 3, -2.5, np.nan, 10, 0, 1],
        "se": 0.125,
        "in_best_set": [True, False] * 3,
    },
    pd.RangeIndex(1, 7, name="regime"),
)
HEADINGS = ["Regime", "Label", "Estimate", "Standard error", "Could be best"]


def test_csv_has_headings_whole_numbers_and_no_formula(tmp_path):
    save_table(FRAME, tmp_path / "t.csv")
    back = pd.read_csv(tmp_path / "t.csv", keep_default_na=False)
    assert list(back) == HEADINGS
    assert list(back["Label"]) == [f"'{text}" for text in TEXT[:3]] + TEXT[3:]
    assert float(back["Estimate"][0]) == 1 / 3
    assert list(back["Could be best"][:2]) == ["yes", "no"]


def test_excel_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    save_table({"Regimes": FRAME, "a/b": FRAME.rename(columns={"se": "=A1"})}, tmp_path / "t.xlsx")
    first, second = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert [cell.value for cell in first[1]] == HEADINGS
    assert [(cell.value, cell.data_type) for cell in first["B"][1:]] == [(x, "s") for x in TEXT]
    assert [cell.value for cell in first["C"][1:4]] == [pytest.approx(1 / 3, 1e-14), -2.5, None]
    assert (second["D1"].value, second["D1"].data_type) == ("=A1", "s")


def test_latex_is_escaped_and_its_numbers_line_up(tmp_path):
    save_table(FRAME, tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text(encoding="utf-8")
    assert (
        r"50\% \& \$5\_\{a\}\textasciicircum{}\textasciitilde{}\textbackslash{}input\{x\}" in text
    )
    rows = [re.split(r"(?<!\\)&", line) for line in text.splitlines() if line.endswith(r"\\")]
    assert [row[2].strip() for row in rows[1:]] == ["0.33", "$-2.50$", "", "10.00", "0.00", "1.00"]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.tex"])
def test_a_rerun_is_let_through_and_other_content_is_kept(tmp_path, monkeypatch, name):
    save_table(FRAME, file := tmp_path / name)
    before = file.read_bytes()
    monkeypatch.setattr(time, "time", lambda: 2e9)
    save_table(FRAME, file)
    with pytest.raises(InputError, match="overwrite=True"):
        save_table(FRAME[:2], file)
    assert file.read_bytes() == before
    save_table(FRAME[:0], file, overwrite=True)
    assert file.read_bytes() != before


def test_other_formats_and_other_things_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.csv, \.xlsx or \.tex"):
        save_table(FRAME, tmp_path / "t.docx")
    with pytest.raises(InputError, match="has no table"):
        save_table(3, tmp_path / "t.csv")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(-1e12, 1e12).filter(lambda x: abs(x) > 1e-4), min_size=1))
def test_a_column_shares_its_decimals_and_keeps_four_digits_of_its_largest(values):
    cells = list(map(number_writer(values), values))
    assert len({len(cell.partition(".")[2]) for cell in cells}) == 1
    assert list(map(float, cells)) == pytest.approx(values, abs=5.01e-4 * max(map(abs, values)))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "tex"])
def test_a_gap_among_whole_numbers_is_left_empty(tmp_path, suffix):
    file = tmp_path / f"t.{suffix}"
    save_table(pd.DataFrame({"best": [None, 2], "n": [5, 7]}, dtype="Int64"), file)
    if suffix == "xlsx":
        assert [*openpyxl.load_workbook(file).active.values][1:] == [(None, 5), (2, 7)]
    else:
        assert "NA" not in file.read_text()
