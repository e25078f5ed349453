"""Made-up trials with two stages, for tests of reading."""

import numpy as np
import pandas as pd
from builders import read_trial

from smartsim.errors import collect_notices

AFTER = {"R": {"0": {"A2": {"0": {}, "1": {}}}, "1": {}}}
DESIGN = {"treatments": ["A1", "A2"], "A1": {"0": AFTER, "1": AFTER}}


def people(n, seed=0):
    """Return a trial of independent people, in which non-responders are randomised again."""
    rng = np.random.default_rng(seed)
    first, response, second = rng.integers(2, size=(3, n))
    second = np.where(response, np.nan, second)
    return pd.DataFrame({"A1": first, "R": response, "A2": second, "Y": rng.normal(first)})


def read(data, outcome="Y", design=DESIGN, covariates=(), **options):
    """Return the people in their design, and the notices that reading them gave."""
    with collect_notices() as notices:
        return read_trial(data, outcome, design=design, covariates=covariates, **options), notices
