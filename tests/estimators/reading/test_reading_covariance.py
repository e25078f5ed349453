"""Covariance files."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.reading.covariance import read_cov
from estimators.reading.msm_file import read_msm
from smartsim.errors import InputError

MATRIX = [[2.5, -1], [-1, 4]]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("2.5,-1\n-1,4", None),
        ("  2.5e0   -1\n -1  4  \n", None),
        ("2,5;-1\n-1;4\n", None),
        ("2,5 -1\n-1 4\n", None),
        ("Sigma\n\n2.5,-1,\n-1,4,\n\nFrom the pilot\n", None),
        ("# written by numpy\n2.5 -1\n-1 4\n", None),
        ('"","V1","V2"\n"1",2.5,-1\n"2",-1,4\n', None),
        ('"V1" "V2"\n"1" 2.5 -1\n"2" -1 4\n', None),
        ("     [,1] [,2]\n[1,]  2.5   -1\n[2,] -1.0    4\n", None),
        ('"a 1" "b"\n"a 1" 2.5 -1\n"b" -1 4\n', ("a 1", "b")),
        ("regime\ta 1\ta 2\na 1\t2.5\t-1\na 2\t-1\t4\n", ("a 1", "a 2")),
        (",A.x..B.1,X2y\nA=x; B=1,2.5,-1\n2y,-1,4\n", ("A=x; B=1", "2y")),
        ("a,b\n2.5,-1,\n-1,4,\n", ("a", "b")),
    ],
)
def test_forms(tmp_path, text, labels):
    (file := tmp_path / "cov.txt").write_text(text)
    matrix, found = read_cov(file)
    assert (matrix.tolist(), found) == (MATRIX, labels)


@given(
    size=st.integers(2, 6),
    names=st.sampled_from([range(6), range(1, 7), list("abcdef")]),
    header=st.booleans(),
    index=st.booleans(),
    separator=st.sampled_from([",", ";", "\t", " ", "excel"]),
)
def test_what_pandas_writes(tmp_path_factory, size, names, header, index, separator):
    matrix = np.cov(np.random.default_rng(size).normal(size=(size, 20))).round(8)
    frame = pd.DataFrame(matrix, names[:size], names[:size])
    file = tmp_path_factory.mktemp("cov") / "cov.xlsx"
    if separator == "excel":
        frame.to_excel(file, header=header, index=index, startrow=1, startcol=1)
    else:
        frame.to_csv(file, header=header, index=index, sep=separator)
    found, labels = read_cov(file)
    np.testing.assert_array_equal(found, matrix)
    assert labels == (tuple(names[:size]) if names[0] == "a" and (header or index) else None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("4,1,2\n1,4,3\n", "2 rows and 3 columns"),
        (",1,3\n1,4,1\n3,1,4\n", "first cell is ''"),
        ("4\n1,4\n1,1,4\n", "both triangles"),
        ("4,1\n1,NA\n", "Row 2 .* 'NA' in column 2"),
        (",a,b\nb,4,1\na,1,4\n", "row 1 is labelled 'b' but column 1 'a'"),
        (",1,2\n2,4,1\n1,1,4\n", "row 1 is labelled '2'"),
        ("a,b\nkg,kg\n4,1\n1,4\n", "Rows 1 and 2 .* labels or units"),
        (",a,b\na,4,1\nb,1,4\nTotal,5,5\n", "Row 4 .* summary"),
        ("4,1\n1,4\n5,5\n", "Row 3 .* totals"),
        ("a,a\n4,1\n1,4\n", "repeated"),
        ("1,234;0\n0;2,345\n", "may be 1234 or 1.234"),
        ("1,2\n" * 600, "too large"),
    ],
)
def test_refusals(tmp_path, text, message):
    (file := tmp_path / "cov.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_cov(file)


def test_text_files_need_no_pandas(tmp_path):
    (file := tmp_path / "cov.csv").write_text("2,1\n1,2\n")
    code = (
        "import sys; from estimators.reading.covariance import read_cov; "
        "read_cov(sys.argv[1]); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, file], check=False).returncode == 0


def test_a_structural_model_among_titles_and_empty_columns(tmp_path):
    (file := tmp_path / "msm.csv").write_text("Our model\n\none,a,\n1,-1,\n1,0.5,\n")
    assert read_msm(file).tolist() == [[1, -1], [1, 0.5]]
    file.write_text("one,a\n1,-1\n1,n/a\n")
    with pytest.raises(InputError, match=r"Row 3 .* 'n/a'"):
        read_msm(file)
