"""The bounds on the tail of a maximum, against simulation."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from smartsim.mcb.bounds import tail_bounds


@given(st.integers(0, 999), st.integers(3, 6), st.integers(1, 5), st.floats(1, 3))
def test_the_true_chance_lies_between_them(seed, count, rank, threshold):
    rng, first = np.random.default_rng(seed), np.array([0])
    factor = rng.normal(size=(count, rank))
    sd = np.linalg.norm(factor[:, None] - factor, axis=2)
    leads = (factor[1:] - factor[0]) @ rng.normal(size=(rank, 30_000)) / sd[0, 1:, None]
    true = (leads.max(axis=0) > threshold).mean()
    low, high = tail_bounds(sd[None], first, first, np.array([threshold]))
    error = 4 * np.sqrt(true / 30_000)
    assert low - error <= true <= high + error
    assert count > 3 or np.allclose(low, high)
