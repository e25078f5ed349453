"""Sums within clusters, and the weights of members who stand for those who left."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smartsim
from estimators.outcomes.members import Membership
from smartsim.errors import collect_notices
from smartsim.tree.trials import Trials


@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([0, 0.4]))
def test_members_are_summed_whatever_their_order(seed, together, padded, missing):
    rng = np.random.default_rng(seed)
    batch, n, rows = 3, 5, 17
    cluster = np.column_stack(
        [np.tile(np.arange(n), (batch, 1)), rng.integers(n, size=(batch, 12))]
    )
    cluster = np.sort(cluster) if together else rng.permuted(cluster, axis=1)
    people = (rng.random((batch, rows)) < 0.8) * 1.0 if padded else None
    y = np.where(rng.random((batch, rows)) < missing, np.nan, rng.normal(size=(batch, rows)))
    codes = rng.integers(6, size=(batch, rows))
    trials = Trials(smartsim.load_design("clustered"), codes, y, cluster=cluster, people=people)
    members = Membership(trials)
    count, mean, highest = members.total(trials.complete), members.mean(y), members.highest(codes)
    for b, k in np.ndindex(batch, n):
        own = cluster[b] == k
        seen = y[b, own & trials.complete[b] & (trials.headcount[b] > 0)]
        assert count[b, k] == len(seen) and highest[b, k] == codes[b, own].max()
        np.testing.assert_allclose(mean[b, k], seen.mean() if len(seen) else np.nan, atol=1e-12)
        assert (members.of_members(highest)[b, own] == highest[b, k]).all()


def leaving_by_x(clusters, seed):
    """Both arms have the mean 0. Only the logistic model is right, since Y is quadratic in X."""
    rng, cluster = np.random.default_rng(seed), np.arange(clusters).repeat(10)
    x, later, noise = rng.normal(size=(3, len(cluster)))
    arm = np.where(cluster % 2, "a", "b")
    left = (arm == "a") & (rng.logistic(size=len(x)) < 1.2 * x - 1)
    y = np.where(left, np.nan, x + (x**2 - 1) / 2 + noise)
    return pd.DataFrame({"cluster": cluster, "A": arm, "X": x, "Z": later, "Y": y})


def weighted(data):
    options = {"cluster": "cluster", "covariates": [["X", "Z"]], "dropout": "weight"}
    with collect_notices():
        return smartsim.analyze(data, "Y", treatments=["A"], **options)


@pytest.mark.parametrize("leavers_lack_z", [False, True])
def test_a_leaver_who_lacks_a_covariate_does_not_take_it_from_the_rest(leavers_lack_z):
    data = leaving_by_x(2000, 1)
    left = data.Y.isna()
    data["Z"] = data.Z.mask(left & leavers_lack_z)
    whole = weighted(data)
    data.loc[left.idxmax(), "X"] = np.nan
    found = weighted(data)
    assert (np.abs(found.theta) < 3 * found.se).all()
    assert (np.abs(found.theta - whole.theta) < 0.1 * found.se).all()
    assert any("X is missing in row" in notice for notice in found.notices)


@pytest.mark.parametrize("seed", range(4))
def test_no_estimate_depends_on_how_a_covariate_with_gaps_is_coded(seed):
    data = leaving_by_x(40, seed)
    lacking = np.random.default_rng(seed).random((len(data), 2)) < 0.1
    data[["X", "Z"]] = data[["X", "Z"]].mask(
        lacking & (data.Y.notna() | (seed % 2)).values[:, None]
    )
    recoded = data.assign(X=7 - 3 * data.X, Z=-data.Z)
    np.testing.assert_allclose(weighted(data).theta, weighted(recoded).theta, atol=1e-7)
