"""Subgroups, against geepack's stored answers and against analyses of each level alone."""

import numpy as np
import pandas as pd
import pytest

import smartsim
from smartsim import analyze
from smartsim.errors import Caution
from tests.estimators.kinds import KINDS, STORED, TREE, trial

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.errors.Notice")

NUMBERS = ["estimate", "se", "df", "lower", "upper"]


@pytest.mark.parametrize(
    ("case", "file", "options"),
    [
        ("mean", "people", {"outcome": "y"}),
        ("odds", "people", {"outcome": "well", "scale": "log-odds"}),
        (
            "rate",
            "people",
            {"outcome": "falls", "family": "count", "exposure": "weeks", "scale": "log"},
        ),
        ("clinics", "clinics", {"outcome": "y", "cluster": "clinic"}),
    ],
)
def test_estimates_and_the_interaction_match_geepack(case, file, options):
    wanted = pd.read_csv(STORED / "subgroups.csv").query("case == @case")
    options = options | TREE | {"subgroup": "sex", "variance": "sandwich"}
    (found,) = analyze(STORED / f"{file}.csv", **options).subgroups
    np.testing.assert_allclose(found.regimes[["estimate", "se"]], wanted[["estimate", "se"]], 1e-6)
    test = found.interaction
    assert (test.statistic, test.p_value) == pytest.approx(wanted.iloc[0][["statistic", "p"]], 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_level_is_analysed_as_its_own_trial(kind):
    data, options = trial(kind)
    (found,) = analyze(data, **options, aim="second-stage", subgroup="sex").subgroups
    alone = [analyze(data[data.sex == x], **options, aim="second-stage") for x in "FM"]
    regimes = pd.concat([x.to_frame() for x in alone])
    np.testing.assert_allclose(found.regimes[NUMBERS], regimes[NUMBERS], 1e-9)
    primary = pd.concat([x.primary.to_frame() for x in alone])
    np.testing.assert_allclose(found.comparisons[NUMBERS], primary[NUMBERS], 1e-9)
    assert list(found.regimes["n"][::4]) == [x.n for x in alone]
    assert found.interaction.df == 1 and 0 < found.interaction.p_value < 1


def test_separate_levels_give_welchs_test_of_the_primary_comparison():
    data, options = trial("once")
    options |= {"aim": "first-stage", "subgroup": "sex", "ignore_skewness": True}
    (found,) = analyze(data, **options).subgroups
    rows, test = found.comparisons, found.interaction
    variance = rows["se"] ** 2
    assert test.statistic == pytest.approx(rows["estimate"].diff()[1] ** 2 / variance.sum())
    welch = variance.sum() ** 2 / (variance**2 / rows["df"]).sum()
    assert test.denominator_df == pytest.approx(welch)


def test_a_level_too_small_to_analyse_is_named_and_the_rest_are_tested():
    data, options = trial("odds")
    two = analyze(data[3:], **options, subgroup="sex").subgroups[0]
    data.loc[:2, "sex"] = ["X", "X", None]
    found = analyze(data, **options, subgroup="C(sex)")
    (three,) = found.subgroups
    assert three.regimes.query("level == 'X'")["estimate"].count() == 1
    assert three.interaction.p_value == pytest.approx(two.interaction.p_value)
    said = " ".join(found.notices)
    assert "where sex is X" in said and "sex is missing in row 2" in said
    assert "nan" not in repr(found)


def test_levels_that_all_fail_leave_the_rest_of_the_analysis():
    data, options = trial("odds")
    found = analyze(data, **options, subgroup="Y")
    assert "Too few levels" in found.subgroups[0].finding and "nan" not in repr(found)
    assert any("with Y 0 has no estimates. The outcome is constant" in x for x in found.notices)


def test_a_subgroup_may_also_be_a_covariate():
    options = {"outcome": "y", "subgroup": "sex", **TREE}
    both, one = (
        analyze(STORED / "people.csv", covariates=[names], **options).subgroups[0].regimes
        for names in (["x", "sex"], ["x"])
    )
    pd.testing.assert_frame_equal(both, one)


def test_a_column_that_follows_treatment_draws_a_caution():
    data, options = trial("once", 600)
    data["adherent"] = np.random.default_rng(0).random(600) < np.where(data.A1 == "a", 0.8, 0.4)
    assert analyze(data, **options, subgroup="sex").notices == ()
    caution, *_ = analyze(data, **options, subgroup="adherent").notices
    assert isinstance(caution, Caution) and "adherent is listed as known before A1" in caution


@pytest.mark.parametrize(
    ("column", "cause"),
    [("R", "not a baseline category"), ("weeks", "200 levels"), ("one", "1 level,"), ("sx", "sex")],
)
def test_what_is_not_a_category_is_refused(column, cause):
    data, options = trial("once")
    with pytest.raises(smartsim.InputError, match=cause):
        analyze(data.assign(one=1), **options, subgroup=column)


def levels_of(data, column, **options):
    found = analyze(data, "Y", **TREE, subgroup=column, **options)
    return found.subgroups[0].regimes.groupby("level", sort=False)["n"].first(), found.notices


def test_levels_keep_a_factors_order_and_true_and_false_keep_their_names():
    data, order = trial("once")[0], ["mild", "moderate", "extreme"]
    data["severity"] = pd.Categorical(np.resize(order[::-1], len(data)), [*order, "unused"])
    data["female"], data["dose"] = data["sex"] == "F", np.resize([10, 5, 100], len(data))
    assert list(levels_of(data, "severity")[0].index) == order
    assert list(levels_of(data, "dose")[0].index) == ["5", "10", "100"]
    women = data["female"].sum()
    assert levels_of(data, "female")[0].to_dict() == {"False": 200 - women, "True": women}


def test_a_level_that_only_a_later_copy_has_is_not_dropped_in_silence():
    data = trial("once")[0]
    second = data.assign(copy=2, sex=data["sex"].mask(data.index < 60, "X"))
    stacked = pd.concat([data.assign(copy=1), second], ignore_index=True)
    sizes, notices = levels_of(stacked, "sex", imputation="copy")
    assert sizes["X"] == 30
    assert any("sex X has no estimates in some imputed copy" in notice for notice in notices)
