"""Weighting for dropout, in one large trial whose regimes all have the mean 12."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from estimators import Estimator, analyze
from smartsim import InputError, Notice

N = 20_000
TREE = {"R": {"1": {}, "0": {"A2": {"x": {}, "y": {}}}}}
DESIGN = {"treatments": ["A1", "A2"], "A1": {"a": TREE, "b": TREE}}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z, r = rng.normal(size=N), rng.normal(size=N), 1 * (rng.random(N) < 0.4)
    a1, a2 = rng.choice(["a", "b"], N), np.where(r == 0, rng.choice(["x", "y"], N), None)
    y = 10 + 5 * r + x + z + rng.normal(size=N)
    return pd.DataFrame({"X": x, "Z": z, "A1": a1, "R": r, "A2": a2, "Y": y, "u": rng.random(N)})


def weighted(data, method):
    estimator = Estimator(method=method, dropout="weight", covariates=[["X"], ["Z"]])
    return analyze(data, "Y", design=DESIGN, estimator=estimator)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("lost", [["Y"], ["Y", "A2"]])
@pytest.mark.parametrize("cause", ["X", "Z"])
def test_dropout_may_depend_on_a_covariate_differently_in_each_arm(data, cause, lost, method):
    chance = np.where(data.A1 == "a", expit(data[cause] - 1), 0.3)
    data.loc[(data.u < chance) & (data.R == 0), lost] = np.nan
    found = weighted(data, method)
    assert np.abs((found.theta - 12) / found.se).max() < 3.5
    assert np.abs(found.stage_effects().eval("estimate / se")).max() < 3.5


@pytest.mark.parametrize(
    ("who", "lost", "estimable"),
    [("A2 == 'y'", ["Y"], [1, 0, 1, 1]), ("R == 0", ["Y", "A2"], [0, 0, 1, 1])],
)
def test_nobody_stands_for_a_group_that_all_dropped_out(data, who, lost, estimable):
    data.loc[data.eval(f"A1 == 'a' and {who}"), lost] = np.nan
    found = weighted(data, "ipw")
    assert np.isfinite(found.theta).tolist() == estimable
    assert np.nanmax(np.abs((found.theta - 12) / found.se)) < 3.5
    with pytest.warns(Notice, match="stage 1 is not estimable"):
        assert np.isnan(found.stage_effects().estimate[0])
    with pytest.raises(InputError, match="everyone dropped out"):
        weighted(data, "aipw")
