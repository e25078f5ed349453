"""What a user is told about a finished study's trials."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from smartsim.errors import keyword, notify
from studies.engine.execution.replicates import MAX_NOTICES, Replicates
from studies.engine.results.cells import Cell
from studies.engine.results.findings import Findings


def report(
    results: Sequence[tuple[Cell, Sequence[Findings]]], blocks: Sequence[Sequence[Replicates]]
) -> None:
    """Pass on the blocks' notices once each, and tell of estimators that misbehave."""
    notices = list(dict.fromkeys(x for some in blocks for block in some for x in block.notices))
    for notice in notices[:MAX_NOTICES]:
        notify(f"In some trials: {notice}")
    if len(notices) > MAX_NOTICES:
        notify(f"The trials gave more notices than these {MAX_NOTICES}.")
    for (cell, rows), some in zip(results, blocks, strict=True):
        if cell.contrasts and any("estimand" not in x.labels[cell.estimators[0]] for x in some):
            notify(
                "Trials that an earlier version saved have the contrasts' tests, but not their "
                f"estimates. To add those, pass {keyword('extend', True)}."
            )
        for e, (name, found) in enumerate(zip(cell.estimators, rows, strict=True)):
            if found.failed.all():
                why = Counter(found.failure).most_common(1)[0][0]
                notify(f"With {name}, every trial of {cell.label} at n = {cell.n} failed. {why}")
            elif _lacks_factor_n(cell, found, e):
                notify(
                    f"The standard errors of {name} are far below the spread of its estimates. The "
                    "cov that a function returns must be n times the covariance of its estimates."
                )


def _lacks_factor_n(cell: Cell, found: Findings, e: int) -> bool:
    """Whether an estimator seems to return the covariance where n times it is due."""
    ratios = [
        np.mean(x.se[has] ** 2) / x.estimate[has].var()
        for x in cell.estimated(found, e)
        if (has := ~np.isnan(x.se)).sum() >= 10 and np.ptp(x.estimate[has])
    ]
    return bool(ratios) and max(ratios) * max(cell.n / 3, 10) < 1
