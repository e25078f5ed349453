"""An outcome's main analysis beside its sensitivity analyses."""

from collections.abc import Mapping

import numpy as np

from estimators import wording
from estimators.analysis import Analysis
from smartsim.display import Table
from studies.findings import Findings


def sensitivity_table(by_name: Mapping[str, Findings | None]) -> Table:
    """Give each a row: its primary comparison, if any has one, and its set of best.

    The main analysis comes first. One that failed has None. Comparisons are named if they differ.
    """
    outcome = next(iter(by_name))
    made = {name: findings.analysis for name, findings in by_name.items() if findings}
    compared = {analysis.primary.name for analysis in made.values() if analysis.primary}
    compares = bool(compared)
    header = ["Analysis", "n", *(["Primary comparison", "p"] if compares else []), "Could be best"]
    rows = []
    for name in by_name:
        cells = _cells(made[name], compares, len(compared) > 1) if name in made else []
        cells = cells or ["-"] * (len(header) - 2) + ["could not be done"]
        rows.append(["Main analysis" if name == outcome else name, *cells])
    return Table(f"{outcome}, under other assumptions", header, rows)


def _cells(analysis: Analysis, compares: bool, is_named: bool) -> list[str]:
    kept = wording.numbered(np.flatnonzero(analysis.best_set.in_best_set) + 1)
    if not compares:
        return [f"{analysis.n:,}", kept]
    if not (primary := analysis.primary):
        return [f"{analysis.n:,}", "-", "-", kept]
    p_value = wording.p_value(primary.p_value)
    if primary.margin is not None:
        p_value += " (one-sided, for non-inferiority)"
    return [f"{analysis.n:,}", _estimate(analysis, is_named), p_value, kept]


def _estimate(analysis: Analysis, is_named: bool) -> str:
    """Write the primary comparison with its own scale and level, which the analyses may vary."""
    primary = analysis.primary
    if not primary or np.isnan(primary.estimate):
        return "-"
    comparison = analysis.terms.comparison(primary.as_dict())
    return f"{primary.name}: {comparison}" if is_named else comparison
