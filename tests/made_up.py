"""Made-up trials with two stages, for tests of reading."""

import numpy as np
import pandas as pd

from estimators.reading.people import one_row_each
from estimators.reading.request import Request, as_list
from estimators.reading.trial import placed
from smartsim import load_design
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
    design = design and load_design(design)
    request = Request(outcome=[outcome], design=design, covariates=[as_list(covariates)], **options)
    with collect_notices() as notices:
        rows = one_row_each(request.open(data), request)
        column = rows.data.column(outcome)
        return placed(rows, request, column, column.outcome()), notices
