"""Forest plots: of a trial's regimes, with the set of best marked, and of its subgroups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from estimators import wording
from estimators.analysis import Analysis
from studies.plots.labels import (
    MARGIN_NOTE,
    comparison_axis,
    plain_values,
    regime_labels,
    value_label,
)
from studies.plots.lettering import text_width, wrapped
from studies.plots.style import COLOURS, FONT, Panel

LABEL_WIDTH, MOST_LINES = 240, 64
"""The width is in points. Labels that would take more lines in all are not wrapped."""

LINE, GAP, PLOT_WIDTH, MARGINS = 0.155, 0.13, 3.9, 1.2
"""These are in inches."""


@dataclass(frozen=True)
class _Row:
    """An estimate with its interval or, if ``is_heading``, just words."""

    label: str
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    filled: bool = True
    is_heading: bool = False


def regime_panel(analysis: Analysis) -> Panel:
    """Plot the regimes. Filled squares mark the set of best, so it also reads in grey."""
    table = plain_values(analysis.to_frame(), analysis)
    rows = [
        _Row(label, x["estimate"], x["lower"], x["upper"], x["in_best_set"])
        for label, x in zip(regime_labels(analysis.design), table.to_dict("records"), strict=True)
    ]
    rows, width, height = _fitted(rows)

    def draw(figure: FigureBase) -> None:
        axes = _draw_rows(figure, rows)
        _label_values(axes, analysis)
        figure.legend(loc="outside lower right", ncols=2, fontsize=FONT)

    return Panel(width, height + 0.25, draw)


def subgroup_panel(analysis: Analysis) -> Panel:
    """Plot the primary comparison in each subgroup or, if there is none, each regime."""
    compares = analysis.subgroups[0].comparisons is not None
    rows, width, height = _fitted(list(_subgroup_rows(analysis, compares)))

    def draw(figure: FigureBase) -> None:
        axes = _draw_rows(figure, rows)
        if compares:
            comparison_axis(axes.xaxis, analysis, 72 * PLOT_WIDTH - 20)
            if analysis.primary and analysis.primary.margin:
                axes.set_xlabel(f"{axes.get_xlabel()}\n{MARGIN_NOTE}", fontsize=FONT)
        else:
            _label_values(axes, analysis)

    return Panel(width, height, draw)


def _subgroup_rows(analysis: Analysis, compares: bool) -> Iterator[_Row]:
    unit, names = analysis.design.kind.unit, regime_labels(analysis.design)
    if compares and (whole := analysis.primary):
        yield _Row("Overall", whole.estimate, whole.lower, whole.upper)
    for subgroup in analysis.subgroups:
        p = wording.p_value(subgroup.interaction.p_value)
        yield _Row(f"{subgroup.column} (p for interaction: {p})", is_heading=True)
        table = subgroup.comparisons
        table = plain_values(subgroup.regimes, analysis) if table is None else table
        for level, own in table.groupby("level", sort=False):
            label = f"{level} ({own['n'].iloc[0]:,} {unit})"
            if not compares:
                yield _Row(f"{subgroup.column}: {label}", is_heading=True)
            for x in own.to_dict("records"):
                name = label if compares else names[x["regime"] - 1]
                yield _Row(name, x["estimate"], x["lower"], x["upper"])


def _fitted(rows: Sequence[_Row]) -> tuple[list[_Row], float, float]:
    """Wrap the rows' labels, and return them with the inches that their plot needs."""
    labels = [wrapped(row.label, LABEL_WIDTH, FONT) for row in rows]
    if sum(label.count("\n") + 1 for label in labels) > MOST_LINES:
        labels = [wrapped(row.label, 4 * LABEL_WIDTH, FONT) for row in rows]
    fitted = [replace(row, label=label) for row, label in zip(rows, labels, strict=True)]
    return fitted, PLOT_WIDTH + _label_width(fitted) / 72, MARGINS + max(_heights(fitted).sum(), 1)


def _draw_rows(figure: FigureBase, rows: Sequence[_Row]) -> Axes:
    axes, table, heights = figure.subplots(), pd.DataFrame(rows), _heights(rows)
    table["y"] = heights.cumsum() - heights / 2
    known = table["estimate"].notna()
    for chosen, name, colour, fill, weight in (
        (known & table["filled"], "Could be the best", COLOURS[0], COLOURS[0], 1.8),
        (known & ~table["filled"], "Ruled out", "0.45", "white", 1.0),
    ):
        if len(some := table[chosen]):
            axes.hlines(some["y"], some["lower"], some["upper"], colour, linewidth=weight)
            axes.plot(some["estimate"], some["y"], "s", c=colour, markerfacecolor=fill, label=name)
    across = axes.get_yaxis_transform()
    for y in table.loc[~known & ~table["is_heading"], "y"]:
        axes.text(0.02, y, "not estimable", transform=across, va="center", style="italic")
    shaded = table["is_heading"] if table["is_heading"].any() else table.index % 2 == 1
    for y, height in zip(table.loc[shaded, "y"], heights[shaded], strict=True):
        axes.axhspan(y - height / 2, y + height / 2, color="0.95", linewidth=0, zorder=0)
    axes.set_yticks(table["y"], table["label"], fontsize=FONT, ha="left")
    for label, row in zip(axes.get_yticklabels(), rows, strict=True):
        label.set_fontweight("bold" if row.is_heading else "normal")
    axes.tick_params(axis="y", length=0, pad=_label_width(rows))
    axes.tick_params(axis="x", labeltop=len(rows) > 20)
    axes.grid(axis="x", color="0.85", linewidth=0.6)
    axes.set(ylim=(heights.sum(), 0), axisbelow=True)
    axes.spines["left"].set_visible(False)
    return axes


def _label_values(axes: Axes, analysis: Analysis) -> None:
    better = "Lower" if analysis.lower_is_better else "Higher"
    bars = f"{better} is better. Bars are {wording.level(analysis.alpha)} confidence intervals."
    value = wrapped(value_label(analysis), 72 * PLOT_WIDTH - 20, FONT)
    axes.set_xlabel(f"{value}\n{bars}", fontsize=FONT)


def _label_width(rows: Sequence[_Row]) -> float:
    """Return the points that the labels need. Bold type is wider."""
    return 6 + max(text_width(x.label, FONT) * (1.16 if x.is_heading else 1.04) for x in rows)


def _heights(rows: Sequence[_Row]) -> np.ndarray:
    gap = GAP if len(rows) <= 32 else 0
    return np.array([gap + LINE * (row.label.count("\n") + 1) for row in rows])
