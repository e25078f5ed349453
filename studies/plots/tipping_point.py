"""The tipping-point plot: the result against the shift assumed for the missing outcomes."""

from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from estimators import wording
from estimators.analysis import Analysis
from studies.plots.labels import (
    MARGIN_NOTE,
    comparison_axis,
    plain_values,
    value_label,
    value_unit,
    with_unit,
)
from studies.plots.lettering import wrapped
from studies.plots.regime_lines import RegimeLines
from studies.plots.style import COLOURS, FONT, WIDTH, Panel

HEIGHT = 3.9
_LABEL_WIDTH = 215


def tipping_point_panel(analysis: Analysis) -> Panel:
    """Plot the primary comparison at each shift or, if there is none, each regime."""
    shifts, lines = analysis.shifts, RegimeLines.of(analysis)
    assert shifts

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        if shifts.comparisons is None:
            title = _regimes(axes, analysis, lines)
            lines.legend(figure)
        else:
            title = _comparison(axes, analysis)
        for shift in shifts.tipping_points:
            axes.axvline(shift, color=COLOURS[2], linestyle="--", linewidth=1.2)
        if points := " and ".join(f"{shift:.3g}" for shift in shifts.tipping_points):
            title += f"\nDashed: the conclusion changes at a shift of {points}."
        axes.set_title(title, fontsize=FONT, loc="left")
        label = with_unit(f"Shift in the missing outcomes of {shifts.whose}", value_unit(analysis))
        meaning = f"It is added to their {analysis.terms.noun}. 0 is missing at random."
        axes.set_xlabel(wrapped(f"{label}\n{meaning}", 56 * WIDTH, FONT), fontsize=FONT)

    return Panel(WIDTH, HEIGHT + (lines.legend_height if shifts.comparisons is None else 0), draw)


def _comparison(axes: Axes, analysis: Analysis) -> str:
    assert analysis.shifts and analysis.shifts.comparisons is not None
    table, colour = analysis.shifts.comparisons.sort_values("shift"), COLOURS[1]
    limits = table["shift"], table["lower"], table["upper"]
    axes.fill_between(*limits, color=colour, alpha=0.12, linewidth=0)
    axes.vlines(*limits, colour, linewidth=0.8)
    axes.plot(table["shift"], table["estimate"], "o-", color=colour, markersize=4)
    comparison_axis(axes.yaxis, analysis, _LABEL_WIDTH)
    title = f"The primary comparison, with {wording.level(analysis.alpha)} confidence intervals."
    return f"{title}\n{MARGIN_NOTE}" if analysis.shifts.aim.margin else title


def _regimes(axes: Axes, analysis: Analysis, lines: RegimeLines) -> str:
    assert analysis.shifts
    for own, style in lines.each(
        plain_values(analysis.shifts.regimes, analysis).sort_values("shift")
    ):
        axes.plot(own["shift"], own["estimate"], **style)
        out = own[~own["in_best_set"].astype(bool)]
        del style["label"]
        axes.plot(out["shift"], out["estimate"], linestyle="", markerfacecolor="white", **style)
    axes.set_ylabel(wrapped(value_label(analysis), _LABEL_WIDTH, FONT), fontsize=FONT)
    return f"Each regime. An open marker means that it is ruled out as the best.{lines.left_out}"
