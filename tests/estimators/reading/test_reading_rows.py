"""Rows that are chosen, counted or stacked, each checked against a file tidied by hand."""

import numpy as np
import pandas as pd
import pytest
from made_up import DESIGN, people

from estimators.reading import header
from estimators.reading.table import open_dataset
from smartsim import InputError, analyze
from tests.estimators.reading.twins import FRAME, TREE, assert_same, cautions, shown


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


def test_a_column_of_lists_is_passed_over_unless_it_is_named():
    frame = FRAME.assign(doses=[[1, 2]] * len(FRAME))
    assert_same(analyze(frame, "Y", **TREE), analyze(FRAME, "Y", **TREE))
    with pytest.raises(InputError, match="doses must hold one number or word"):
        analyze(frame, "Y", **TREE, covariates=[["doses"]])
