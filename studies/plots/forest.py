"""A trial's regime estimates, with the set of best marked."""

import re
import textwrap

import numpy as np
from matplotlib.figure import Figure

from estimators import wording
from estimators.analysis import Analysis
from studies.plots.style import COLOURS, new_figure, text_width

FONT, WRAP = 9, 52
LINE, GAP = 0.155, 0.13
PANEL, MARGINS = 4.4, 1.35
"""Heights and widths are in inches."""


def forest_figure(analysis: Analysis, title: str | None = None) -> Figure:
    """Return a forest plot. Shape and fill mark the set of best, so it also reads in grey.

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design1", 200, seed=1)
    >>> figure = forest_figure(smartsim.analyze(data, "Y", design="design1"))
    >>> len(figure.axes[0].get_yticks())
    4
    """
    table = analysis.described()
    labels = [_label(f"{k}. {words}") for k, words in table["description"].items()]
    heights = np.array([GAP + LINE * (label.count("\n") + 1) for label in labels])
    y, known = heights.cumsum() - heights / 2, table["estimate"].notna().to_numpy()
    kept = table["in_best_set"].to_numpy()
    with new_figure(
        PANEL + text_width("\n".join(labels), FONT) / 72,
        MARGINS + max(heights.sum(), 1) + 0.3 * bool(title),
    ) as figure:
        axes = figure.subplots()
        for rows, name, marker, colour, fill, weight in (
            (known & kept, "Could be the best", "s", COLOURS[1], COLOURS[1], 2.0),
            (known & ~kept, "Ruled out", "o", "0.35", "white", 1.0),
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
        axes.set_yticks(y, labels, fontsize=FONT)
        axes.tick_params(axis="y", length=0)
        axes.tick_params(axis="x", labeltop=len(labels) > 20)
        axes.grid(axis="x", color="0.85", linewidth=0.6)
        axes.set(ylim=(heights.sum(), 0), axisbelow=True)
        axes.spines["left"].set_visible(False)
        level = wording.level(analysis.alpha)
        better = "Lower" if analysis.lower_is_better else "Higher"
        axes.set_xlabel(
            textwrap.fill(wording.capital(analysis.measure.removeprefix("the ")), 50)
            + f"\n{better} is better. Bars are {level} confidence intervals.",
            fontsize=FONT,
        )
        figure.legend(loc="outside lower right", ncols=2, fontsize=FONT)
        if title:
            figure.suptitle(title, wrap=True)
    return figure


def _label(words: str) -> str:
    """Break a long regime between its sentences, and within them only if it must."""
    sentences = re.split(r"(?<=\.) (?=If |Then give )", words) if len(words) > WRAP else [words]
    return "\n".join(textwrap.fill(sentence, WRAP) for sentence in sentences)
