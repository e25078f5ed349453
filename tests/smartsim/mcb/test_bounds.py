"""The bounds on the tail of a maximum, against simulation."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from smartsim.mcb.bounds import tail_bounds


@given(st.integers(0, 999), st.integers(2, 5), st.integers(1, 5), st.floats(1, 3))
def test_the_true_chance_lies_between_them(seed, count, rank, threshold):
    rows = np.random.default_rng(seed).normal(size=(count, rank))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    normal = stats.multivariate_normal(
        cov=rows @ rows.T + 1e-9 * np.eye(count), allow_singular=True
    )
    true = ((normal.rvs(30_000, random_state=0).max(axis=1)) > threshold).mean()
    low, high = tail_bounds(np.vstack([rows, 0 * rows[0]])[None], np.array([threshold]))
    error = 4 * np.sqrt(true / 30_000)
    assert low - error <= true <= high + error
    assert count > 2 or np.allclose(low, high)
