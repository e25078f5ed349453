"""Sums within clusters, against a loop over the clusters."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import smartsim
from estimators.outcomes.members import Membership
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
