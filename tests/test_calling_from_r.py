"""What reticulate hands over: every number as a float, and an integer NA as the lowest int32."""

import numpy as np
import pytest

import smartsim


def test_a_whole_float_is_a_seed():
    assert smartsim.simulate("design1", 50.0, seed=1.0).equals(
        smartsim.simulate("design1", 50, seed=1)
    )


def test_an_integer_na_is_missing():
    data = smartsim.simulate("design1", 200, seed=1).round()
    data.loc[3, "Y"] = np.nan
    from_r = data.assign(Y=data["Y"].fillna(-(2**31)).astype(np.int32))
    options = {"design": "design1", "estimator": smartsim.Estimator(dropout="complete-cases")}
    found, expected = (smartsim.analyze(x, "Y", **options) for x in (from_r, data))
    assert found.n == 199 and found.theta == pytest.approx(expected.theta)
