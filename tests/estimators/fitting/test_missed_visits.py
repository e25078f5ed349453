"""Missed visits, and dropout from clusters, against the same trial with nothing missing."""

import numpy as np
import pytest
from scipy.special import expit

import smartsim
from estimators import Estimator, analyze
from smartsim import InputError

VISITS = ["Y0", "Y1", "Y2", "Y3"]


def analysed(data, **settings):
    return analyze(data, VISITS, design="visits", estimator=Estimator(**settings))


@pytest.fixture
def data():
    return smartsim.simulate("visits", 8000, seed=1)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("design_lost", [[], ["R", "A2"]])
def test_leaving_may_depend_on_the_latest_visit(data, method, design_lost):
    full, rng = analysed(data), np.random.default_rng(2)
    for t in (1, 2, 3):
        slope = np.where(data.A1 == "therapy", 0.25, -0.1)
        leaves = rng.random(len(data)) < expit(slope * (data[VISITS[t - 1]] - 9) - 1.8)
        data.loc[leaves, VISITS[t:] + design_lost * (t == 1)] = np.nan
    weighted = analysed(data, method=method, dropout="weight")
    assert np.abs((weighted.theta - full.theta) / weighted.se).max() < 2.5
    naive = analysed(data, method=method, dropout="complete-cases")
    assert np.abs((naive.theta - full.theta) / naive.se).max() > 4
    assert "Y2, Y1, Y0" in set(weighted.dropout_models["predictors"])
    assert weighted.dropout_models["lost"].sum() == data[VISITS[-1]].isna().sum()


@pytest.mark.parametrize("dropout", ["complete-cases", "weight"])
def test_a_persons_other_visits_still_count(data, dropout):
    full = analysed(data)
    data[VISITS] = data[VISITS].mask(np.random.default_rng(3).random((len(data), 4)) < 0.1)
    found = analysed(data, dropout=dropout)
    assert (found.se / full.se).max() ** 2 < 1.2  # Whole records alone would give 1 / 0.9⁴.
    assert np.abs((found.theta - full.theta) / found.se).max() < 2
    assert found.data_summary.visits[1].observed == data["Y1"].count()
    with pytest.raises(InputError, match="dropout"):
        analysed(data)


def test_one_dropout_unlike_all_who_stayed_does_not_stop_the_analysis(data):
    data = data[:300].assign(rare=lambda d: 1 * (d.index == 0))
    data.loc[data.index % 4 == 0, "Y3"] = np.nan
    found = analysed(data, dropout="weight", covariates=[["rare"]])
    assert any("Nobody stands for 1 " in notice for notice in found.notices)


def test_earlier_visits_give_way_where_they_separate_a_binary_outcome(data):
    data = data[:200].assign(**{name: 1 * (data[name] > 8) for name in VISITS})
    schedule = {"times": [0, 8, 16, 24], "randomized_at": [0, 8]}
    names = {"treatments": ["A1", "A2"], "tailoring": "R"}
    found = analyze(data.assign(Y3=data.Y1), VISITS, **names, **schedule)
    assert any("stage 2 leaves out the earlier visits" in notice for notice in found.notices)
    plain = Estimator(probabilities="observed")
    unadjusted = analyze(data.assign(Y3=data.Y1), "Y3", **names, estimator=plain)
    assert np.abs((found.theta - unadjusted.theta) / unadjusted.se).max() < 1.5
