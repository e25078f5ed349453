"""What a user is told about a finished study's trials."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from smartsim.errors import notify
from studies.engine.execution.replicates import MAX_NOTICES, Replicates
from studies.engine.results.summaries import EstimatorResults


def report(results: Iterable[EstimatorResults], blocks: Iterable[Replicates]) -> None:
    """Pass on the blocks' notices once each, and tell of estimators that misbehave."""
    notices = list(dict.fromkeys(x for block in blocks for x in block.notices))
    for notice in notices[:MAX_NOTICES]:
        notify(f"In some trials: {notice}")
    if len(notices) > MAX_NOTICES:
        notify(f"The trials gave more notices than these {MAX_NOTICES}.")
    for each in results:
        name, cell, found = each.name, each.cell, each.found
        if found.failed.all():
            why = Counter(found.failure).most_common(1)[0][0]
            notify(f"With {name}, every trial of {cell.label} at n = {cell.n} failed. {why}")
        elif _lacks_factor_n(each):
            notify(
                f"The standard errors of {name} are far below the spread of its estimates. The "
                "cov that a function returns must be n times the covariance of its estimates."
            )


def _lacks_factor_n(results: EstimatorResults) -> bool:
    """Whether an estimator seems to return the covariance where n times it is due."""
    ratios = [
        np.mean(x.se[has] ** 2) / x.estimate[has].var()
        for x in results.estimated.values()
        if (has := ~np.isnan(x.se)).sum() >= 10 and np.ptp(x.estimate[has])
    ]
    return bool(ratios) and max(ratios) * max(results.cell.n / 3, 10) < 1
