"""Plots with a line for each regime: which regimes are drawn, in what style, and their legend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import FigureBase

from estimators.analysis import Analysis
from studies.plots.labels import regime_labels
from studies.plots.lettering import wrapped
from studies.plots.style import COLOURS, FONT, WIDTH, series_style

MOST = len(COLOURS)
"""Of more regimes than this, those with the best estimates are drawn."""


@dataclass(frozen=True)
class RegimeLines:
    """``names`` has those that are drawn, by number, out of so many that are ``estimable``."""

    names: dict[int, str]
    estimable: int

    @classmethod
    def of(cls, analysis: Analysis) -> "RegimeLines":
        estimates = pd.Series(analysis.theta, range(1, len(analysis.theta) + 1)).dropna()
        ranked = estimates.sort_values(ascending=analysis.lower_is_better, kind="stable")
        labels = regime_labels(analysis.design)
        names = {k: wrapped(labels[k - 1], 62 * WIDTH, FONT) for k in sorted(ranked.index[:MOST])}
        return cls(names, len(estimates))

    def each(self, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """Yield each regime's rows of a table, and the keywords with which to plot them."""
        for k, (regime, name) in enumerate(self.names.items()):
            style = series_style(k) | {"label": name, "markersize": 4.5}
            yield table[table["regime"] == regime], style

    @property
    def left_out(self) -> str:
        """A line for the title, if some regimes are not drawn."""
        if len(self.names) == self.estimable:
            return ""
        return f"\nOnly the {MOST} with the best estimates are drawn, of {self.estimable}."

    @property
    def legend_height(self) -> float:
        """The inches that the legend takes."""
        return 0.1 + 0.19 * sum(name.count("\n") + 1 for name in self.names.values())

    def legend(self, figure: FigureBase) -> None:
        figure.legend(loc="outside lower left", fontsize=FONT)
