"""What a column is taken for: codes, categories, ids, formulas and recorded probabilities."""

import re
import zipfile

import numpy as np
import pytest
from made_up import people

import smartsim
from smartsim import InputError, analyze
from tests.estimators.reading.twins import FRAME, TREE, assert_same, cautions, shown, wide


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
