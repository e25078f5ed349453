"""The README of the results, and the summaries that only it shows."""

from collections.abc import Sequence
from importlib import resources

import jinja2
import pandas as pd

from smartsim.display import percent
from studies.engine.results.printing import with_error
from studies.reproduction import (
    claims,
    conjecture,
    error_rates,
    formulas,
    further_analyses,
    recommended,
    simulations,
)
from studies.reproduction.evidence import TABLES, Evidence

KEEP_RANGE = (0.94, 0.975)
PROMISE = 0.03


def readme(evidence: Evidence, judged: Sequence[claims.Claim]) -> str:
    """Fill in the page."""
    # The page is Markdown, and holds no text of the user's.
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"pct": percent, "rows": lambda table: table.to_dict("records")}
    template = (resources.files(__package__) / "README.md.jinja").read_text(encoding="utf-8")
    corrected = evidence.tied_regimes.query("variance == 'corrected'")
    low, high = KEEP_RANGE
    search = evidence.conjecture_search
    worst = search.to_dict("records")[int(search["checked_80"].argmin())]
    return environment.from_string(template).render(
        **{name: getattr(evidence, name) for name in TABLES},
        claims=claims,
        conjecture=conjecture,
        formulas=formulas,
        simulations=simulations,
        judged=judged,
        recommended_table=recommended.markdown(evidence.recommended_power),
        rates_table=error_rates.markdown(evidence.error_rates),
        further_table=further_analyses.markdown(evidence.further_rates),
        rates_sources=error_rates.SOURCES,
        share=lambda row, key: with_error(row[key], row[f"{key}_mcse"], share=True),
        number=lambda row, key: f"{row[key]:.4f} ({row[f'{key}_mcse']:.4f})",
        falls=_falls(search),
        worst=worst,
        worst_cov=conjecture.search_cov(worst["regimes"], worst["matrix"]),
        keep_range=KEEP_RANGE,
        outside=corrected[(corrected["lowest"] < low) | (corrected["highest"] > high)],
        promise=PROMISE,
    )


def _falls(search: pd.DataFrame) -> pd.DataFrame:
    counts = {"changes": 1, "limit": search["falls_in_limit"]} | {
        f"at_{power}": search[f"checked_{power}"] < -conjecture.PRECISION
        for power in conjecture.POWERS
    }
    totals = pd.DataFrame(counts).groupby(search["change"]).sum()
    return totals.loc[list(conjecture.CHANGES)].reset_index()
