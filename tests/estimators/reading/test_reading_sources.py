"""R, Parquet and compressed files are read, and what is cut short or hidden is not."""

import bz2
import gzip
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyreadstat
import pytest
import rdata
from made_up import people, read

from estimators.reading import r_data, table
from smartsim.errors import InputError

FRAME = people(50)
CSV = FRAME.to_csv(index=False).encode()
WORKSPACE = Path(__file__).parents[2] / "fixtures" / "workspace.RData"


def check(file, **options):
    trials, notices = read(file, **options)
    np.testing.assert_allclose(trials.outcome[0], FRAME.Y)
    np.testing.assert_array_equal(trials.place, read(FRAME)[0].place)
    return notices


def zipped(file, **members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file


WRITERS = {
    "csv.gz": lambda file: file.write_bytes(gzip.compress(CSV)),
    "csv.bz2": lambda file: file.write_bytes(bz2.compress(CSV)),
    "csv.xz": lambda file: file.write_bytes(lzma.compress(CSV)),
    "zip": lambda file: zipped(file, **{"a/t.csv": CSV, "README.txt": "x", "__MACOSX/._t": "x"}),
    "parquet": FRAME.to_parquet,
    "rds": lambda file: rdata.write_rds(file, FRAME),
    "rda": lambda file: rdata.write_rda(file, {"trial": FRAME, "n": 50}, compression="xz"),
    "xlsx": FRAME.to_excel,
    "dta": lambda file: pyreadstat.write_dta(FRAME, file),
    "sav": lambda file: pyreadstat.write_sav(FRAME, file),
    "zsav": lambda file: pyreadstat.write_sav(FRAME, file, compress=True),
    "por": lambda file: pyreadstat.write_por(FRAME, file),
    "xpt": lambda file: pyreadstat.write_xport(FRAME, file),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_whole_file_is_read_and_a_part_is_refused(tmp_path, suffix):
    WRITERS[suffix](file := tmp_path / f"trial.{suffix}")
    assert not check(file)
    whole = file.read_bytes()
    for share in (0.3, 0.7, 0.9):
        file.write_bytes(whole[: int(share * len(whole)) | 1])
        with pytest.raises(InputError, match=r"cut short|is whole"):
            read(file)


def test_a_transport_file_that_is_cut_at_a_record(tmp_path):
    pyreadstat.write_xport(FRAME.assign(x=1.0, y2=2.0, z=3.0), file := tmp_path / "trial.xpt")
    file.write_bytes(file.read_bytes()[:-160])
    with pytest.raises(InputError, match="middle of row 48"):
        read(file)


def test_a_transport_file_in_a_western_encoding(tmp_path):
    pyreadstat.write_xport(FRAME.assign(town="Lule@"), file := tmp_path / "trial.xpt")
    file.write_bytes(file.read_bytes().replace(b"Lule@", "Luleå".encode("cp1252")))
    trials, notices = read(file, covariates="town")
    assert trials.covariates["town"][0, 0] == "Luleå" and "Windows-1252" in notices[0]


@pytest.mark.parametrize(
    ("suffix", "module"), [("rds", "rdata.parser"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch, suffix, module):
    WRITERS[suffix](file := tmp_path / f"trial.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.split('.')[0]}"):
        read(file)


def test_a_workspace_that_r_saved():
    """The file comes from ``workspace.R`` beside it."""
    options = {"design": None, "treatments": ["A1", "A2"], "tailoring": "R"}
    with pytest.raises(InputError, match=r"'trial', 'older\$pilot' all have the columns"):
        read(WORKSPACE, **options)
    trials, _ = read(WORKSPACE, sheet="trial", covariates=["site", "male"], **options)
    assert trials.design.regimes[0] == "A1=drug; A2=add if R=0"
    assert trials.outcome.tolist() == [[1.5, 2, 3, 4, 5, 6]]
    assert trials.covariates["site"].tolist() == [["10", "20", None] * 2]
    np.testing.assert_array_equal(trials.covariates["male"], [[1, 0, np.nan] * 2])
    cured = read(WORKSPACE, "cured", sheet="trial", **options)[0].outcome
    np.testing.assert_array_equal(cured, [[1, 0, np.nan] * 2])
    assert read(WORKSPACE, sheet="older$pilot", **options)[0].outcome.max() == 60
    with pytest.raises(InputError, match="seen holds dates"):
        read(WORKSPACE, sheet="trial", covariates="seen", **options)


def test_a_zip_file_with_several_tables(tmp_path):
    file = zipped(tmp_path / "all.zip", **{"final.csv": CSV, "pilot.csv": CSV[:200]})
    with pytest.raises(InputError, match="Choose one with sheet"):
        read(file)
    check(file, sheet="final")


def test_limits_hold_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", len(CSV) - 1)
    monkeypatch.setattr(r_data, "MAX_UNPACKED_BYTES", 100)
    for suffix in ("csv.gz", "csv.bz2", "csv.xz", "rds"):
        WRITERS[suffix](file := tmp_path / f"trial.{suffix}")
        with pytest.raises(InputError, match="unpacks to over"):
            read(file)


def workbook(file, change):
    FRAME.to_excel(file, sheet_name="Data", index=False)
    change(book := openpyxl.load_workbook(file))
    book.save(file)
    return file


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(tmp_path, state):
    def hide(book):
        book.create_sheet("Notes")["A1"] = "See the final data"
        book["Data"].sheet_state, book.active = state, 1

    file = workbook(tmp_path / "trial.xlsx", hide)
    with pytest.raises(InputError, match=r"hidden \('Data'\)"):
        read(file)
    check(file, sheet="Data")


def test_hidden_rows_and_merged_cells(tmp_path):
    file = tmp_path / "trial.xlsx"
    workbook(file, lambda book: book.active.row_dimensions.group(3, 4, hidden=True))
    assert "hides or filters out rows 3, 4" in check(file)[0]
    workbook(file, lambda book: book.active.merge_cells("A2:A5"))
    with pytest.raises(InputError, match="merged cells in the column A1, which leave rows 3, 4, 5"):
        read(file)


def test_a_far_cell_in_an_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    content = (
        '<table:table table:name="S"><table:table-row table:number-rows-repeated="900000"/>'
        f'<table:table-row><table:table-cell table:number-columns-repeated="900"/>{cell}'
    )
    file = zipped(tmp_path / "far.ods", **{"mimetype": "", "content.xml": content})
    with pytest.raises(InputError, match="spans over"):
        read(file)


@pytest.mark.parametrize(
    ("encoding", "word"), [("gbk", "药物治疗"), ("cp932", "薬物療法"), ("cp949", "약물치료")]
)
def test_east_asian_code_pages_are_named(tmp_path, encoding, word):
    FRAME.assign(note=word).to_csv(file := tmp_path / "trial.csv", encoding=encoding)
    with pytest.raises(InputError, match="Chinese, Japanese or Korean"):
        read(file)


def test_a_name_with_a_comma():
    frame = FRAME.assign(**{"Age, years": 30})
    assert "Age, years" in read(frame, covariates="Age, years")[0].covariates
    with pytest.raises(InputError, match="backticks"):
        read(frame, covariates=["Age", "years"])


def test_a_text_file_that_is_cut_in_its_last_cell(tmp_path):
    (file := tmp_path / "trial.csv").write_bytes(CSV.rstrip())
    assert not check(file)
    file.write_bytes(CSV[:-14])
    assert "may be cut short" in read(file)[1][0]


def test_limits_on_lines_and_strings(tmp_path, monkeypatch):
    (file := tmp_path / "trial.csv").write_bytes(b"ab," * 2_000_000)
    with pytest.raises(InputError, match="a line of over"):
        read(file)
    monkeypatch.setattr(r_data, "MAX_STRINGS", 20)
    with pytest.raises(InputError, match="over 20 cells of text"):
        read(WORKSPACE)
