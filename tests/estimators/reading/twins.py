"""Made-up trials, and the means to compare a reading with that of a file tidied by hand."""

import numpy as np
from made_up import people

import smartsim
from smartsim.errors import Caution

TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}
VISITS = ["Y0", "Y1", "Y2", "Y3"]
WEEKS = [0, 8, 16, 24]
WIDE = TREE | {"outcome": VISITS, "times": WEEKS, "randomized_at": [0, 8]}
EVENTS = TREE | {"outcome": "time", "event": "event", "horizon": 24}

FRAME = people(400).assign(site=np.arange(400) % 4, flag=np.where(np.arange(400) % 3, "Y", None))
wide = smartsim.simulate("visits", 120, seed=2)
events = smartsim.simulate("survival", 300, seed=2)


def assert_same(ours, twin, *, quiet=True):
    np.testing.assert_allclose(ours.theta, twin.theta)
    np.testing.assert_allclose(ours.cov, twin.cov, atol=1e-9)
    assert not (quiet and ours.notices)


def cautions(analysis):
    return " ".join(notice for notice in analysis.notices if isinstance(notice, Caution))


def shown(analysis):
    return " ".join(" ".join(row) for row in analysis.data_summary.to_frame().to_numpy())
