"""A trial's regime estimates, with the set of best marked."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure, FigureBase

from estimators import wording
from estimators.analysis import Analysis
from studies.plots.lettering import text_width
from studies.plots.style import COLOURS, new_figure

FONT, WRAP, MOST_LINES = 9, 58, 64
LINE, GAP = 0.155, 0.13
PANEL, MARGINS = 4.4, 1.35
"""Heights and widths are in inches."""


def forest_figure(analysis: Analysis) -> Figure:
    """Return a forest plot. Filled squares mark the set of best, so it also reads in grey.

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design1", 200, seed=1)
    >>> figure = forest_figure(smartsim.analyze(data, "Y", design="design1"))
    >>> len(figure.axes[0].get_yticks())
    4
    """
    with new_figure(*forest_size(analysis)) as figure:
        draw_forest(figure, analysis)
    return figure


def forest_size(analysis: Analysis) -> tuple[float, float]:
    labels = _labels(analysis.design.sentences)
    width = text_width("\n".join(labels), FONT) / 72
    return PANEL + width, MARGINS + max(_heights(labels).sum(), 1)


def draw_forest(figure: FigureBase, analysis: Analysis) -> None:
    table, labels = analysis.to_frame(), _labels(analysis.design.sentences)
    heights = _heights(labels)
    y, known = heights.cumsum() - heights / 2, table["estimate"].notna().to_numpy()
    kept, axes = table["in_best_set"].to_numpy(), figure.subplots()
    for rows, name, marker, colour, fill, weight in (
        (known & kept, "Could be the best", "s", COLOURS[0], COLOURS[0], 1.8),
        (known & ~kept, "Ruled out", "s", "0.45", "white", 1.0),
    ):
        if rows.any():
            some = table[rows]
            axes.hlines(y[rows], some["lower"], some["upper"], colour, linewidth=weight)
            style = {"color": colour, "markerfacecolor": fill, "label": name}
            axes.plot(some["estimate"], y[rows], marker, **style)  # type: ignore[arg-type]
    across = axes.get_yaxis_transform()
    for at in y[~known]:
        axes.text(0.02, at, "not estimable", transform=across, va="center", style="italic")
    for at, height in zip(y[1::2], heights[1::2], strict=True):
        axes.axhspan(at - height / 2, at + height / 2, color="0.95", linewidth=0, zorder=0)
    axes.set_yticks(y, labels, fontsize=FONT, ha="left")
    axes.tick_params(axis="y", length=0, pad=1.04 * text_width("\n".join(labels), FONT) + 6)
    axes.tick_params(axis="x", labeltop=len(labels) > 20)
    axes.grid(axis="x", color="0.85", linewidth=0.6)
    axes.set(ylim=(heights.sum(), 0), axisbelow=True)
    axes.spines["left"].set_visible(False)
    better = "Lower" if analysis.lower_is_better else "Higher"
    axes.set_xlabel(
        textwrap.fill(wording.capital(analysis.measure.removeprefix("the ")), 64)
        + f"\n{better} is better. Bars are {wording.level(analysis.alpha)} confidence intervals.",
        fontsize=FONT,
    )
    figure.legend(loc="outside lower right", ncols=2, fontsize=FONT)


def _labels(regimes: Sequence[str]) -> list[str]:
    """Number the regimes. Long ones get a line a sentence, and too many get no words."""
    if max(map(len, regimes)) > WRAP:
        regimes = [re.sub(r"(?<=\.) (?=If |Then give )", "\n", words) for words in regimes]
    lines = (
        [part for x in words.split("\n") for part in textwrap.wrap(x, WRAP)] for words in regimes
    )
    labels = [f"{k}. " + ("\n" + "  " * len(f"{k}.")).join(own) for k, own in enumerate(lines, 1)]
    if sum(label.count("\n") + 1 for label in labels) > MOST_LINES:
        return [f"Regime {k}" for k in range(1, len(labels) + 1)]
    return labels


def _heights(labels: Sequence[str]) -> np.ndarray:
    return np.array(
        [GAP * (len(labels) <= 32) + LINE * (label.count("\n") + 1) for label in labels]
    )
