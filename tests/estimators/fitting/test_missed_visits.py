"""Missed visits, and dropout from clusters, against the same trial with nothing missing."""

from functools import partial

import numpy as np
import pytest
from scipy.special import expit

import smartsim
from estimators import Estimator, analyze
from estimators.fitting import equations, weights
from smartsim import InputError
from smartsim.tree.trials import Trials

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
    assert any("cannot represent 1 " in notice for notice in found.notices)


def test_earlier_visits_give_way_where_they_separate_a_binary_outcome(data):
    data = data[:200].assign(**{name: 1 * (data[name] > 8) for name in VISITS})
    schedule = {"times": [0, 8, 16, 24], "randomized_at": [0, 8]}
    names = {"treatments": ["A1", "A2"], "tailoring": "R"}
    found = analyze(data.assign(Y3=data.Y1), VISITS, **names, **schedule)
    assert any("stage 2 leaves out the earlier visits" in notice for notice in found.notices)
    plain = Estimator(probabilities="observed")
    unadjusted = analyze(data.assign(Y3=data.Y1), "Y3", **names, estimator=plain)
    assert np.abs((found.theta - unadjusted.theta) / unadjusted.se).max() < 1.5


def many_visits(count, n, gaps):
    """Return a design, its full data, and the same with dropout after high values, and gaps."""
    schedule = {"times": list(range(count)), "randomized_at": [0, 3], "summary": "auc"}
    design = smartsim.change_design("visits", {f"visits.{k}": x for k, x in schedule.items()})
    full, rng = smartsim.simulate(design, n, seed=4), np.random.default_rng(5)
    names = [f"Y{t}" for t in range(count)]
    values = full[names].to_numpy()
    leaves = rng.random(values.shape) < expit(0.25 * (values - 9)) / count
    gone = leaves.cumsum(axis=1)[:, :-1] > 0
    data = full.copy()
    data[names[1:]] = np.where(gone | (rng.random(gone.shape) < gaps), np.nan, values[:, 1:])
    data.loc[gone[:, 2], ["R", "A2"]] = None
    return partial(analyze, outcome=names, design=design), full, data


@pytest.mark.parametrize("binary", [False, True])
def test_sharing_the_waves_models_changes_no_number(monkeypatch, binary):
    analyse, _, data = many_visits(7, 500, gaps=0.1)
    if binary:
        data = data.assign(
            **{y: (x > 8).astype(float).mask(x.isna()) for y, x in data.filter(like="Y").items()}
        )

    def results():
        found = analyse(data, dropout="weight")
        tables = found.to_frame(), found.trajectories, found.stage_effects()
        return np.concatenate([table[["estimate", "se", "upper"]] for table in tables])

    shared, fit_weights = results(), weights.fit_weights
    monkeypatch.setattr(equations, "fit_weights", lambda *given: fit_weights(*given[:2]))
    monkeypatch.setattr(Trials, "memo", lambda *_: {})
    assert shared == pytest.approx(results(), rel=1e-10)


def test_each_wave_is_fitted_once_and_its_model_does_not_grow(monkeypatch):
    analyse, full, data = many_visits(60, 1500, gaps=0)
    fitted, fit = [], weights._dropout_model
    monkeypatch.setattr(weights, "_dropout_model", lambda *x: fitted.append(fit(*x)) or fitted[-1])
    found, whole = analyse(data, dropout="weight"), analyse(full)
    assert len(found.trajectories) == 4 * 60
    assert len(fitted) == 59
    assert fitted[-1].labels == ["Y58", "Y57", "Y56", "the mean of Y1 to Y55", "Y0"]
    assert np.abs((found.theta - whole.theta) / found.se).max() < 1
    naive = analyse(data, dropout="complete-cases", method="ipw")
    assert abs((found.theta - whole.theta).mean()) < abs((naive.theta - whole.theta).mean()) / 3
