"""The regimes over time: their trajectories, or their survival curves with the numbers at risk."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import PercentFormatter

from estimators import wording
from estimators.analysis import Analysis
from estimators.curves import at_round_times
from smartsim.outcomes.schedules.survival import Survival
from smartsim.outcomes.schedules.visits import Visits
from studies.plots.labels import value_unit, with_unit
from studies.plots.lettering import wrapped
from studies.plots.regime_lines import RegimeLines
from studies.plots.style import FONT, WIDTH, Panel

MOST_BANDS = 4
HEIGHT, LINE = 3.4, 0.19
"""The heights are in inches."""


def over_time_panel(analysis: Analysis) -> Panel | None:
    """Return the schedule's plot of the regimes over time, if it follows them over time."""
    if analysis.over_time is None:
        return None
    return _PANELS[type(analysis.design.kind.schedule)](analysis, analysis.over_time)


def _trajectory_panel(analysis: Analysis, table: pd.DataFrame) -> Panel:
    """Plot the regimes a little apart in time, since those that start alike coincide at first."""
    lines, design, times = RegimeLines.of(analysis), analysis.design, table["time"].unique()
    closest, count = np.diff(times).min(initial=np.inf), len(lines.names)
    apart = min(np.ptp(times) / 90, closest / (2 * count))

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        for k, (own, style) in enumerate(lines.each(table)):
            at = own["time"] + apart * (k - (count - 1) / 2)
            axes.vlines(at, own["lower"], own["upper"], style["color"], linewidth=0.8, alpha=0.6)
            axes.plot(at, own["estimate"], **style)
        if len(times) <= 12 and closest > np.ptp(times) / 25:
            axes.set_xticks(times, [f"{time:g}" for time in times])
        value = with_unit(analysis.over_time_heading, value_unit(analysis))
        axes.set_ylabel(wrapped(value, 190, FONT + 1))
        axes.set_xlabel(with_unit("Time of the visit", design.time_unit))
        title = f"Each regime over time, with {wording.level(analysis.alpha)} confidence intervals"
        axes.set_title(title + lines.left_out, fontsize=FONT + 1, loc="left")
        lines.legend(figure)

    return Panel(WIDTH, HEIGHT + lines.legend_height, draw)


def _survival_panel(analysis: Analysis, curves: pd.DataFrame) -> Panel:
    """Plot each regime's curve. Below are the numbers at risk, whose rows serve as the legend."""
    lines = RegimeLines.of(analysis)
    bands, count = len(lines.names) <= MOST_BANDS, len(lines.names)
    below = 2.2 * LINE * count

    def draw(figure: FigureBase) -> None:
        axes, table = figure.subplots(2, sharex=True, height_ratios=(HEIGHT - 0.8, below))
        for k, (own, style) in enumerate(lines.each(curves)):
            # Each regime's markers fall at their own times, so curves that coincide both show.
            spots = (np.arange(4) + (k + 1) / (count + 1)) / 4 * own["time"].max()
            style["markevery"] = np.searchsorted(own["time"], spots).tolist()
            axes.step(own["time"], own["estimate"], where="post", linewidth=1.2, **style)
            if bands:
                known = own.dropna(subset="se")
                limits = known["time"], known["lower"], known["upper"]
                axes.fill_between(*limits, step="post", color=style["color"], alpha=0.09, lw=0)
        axes.set(ylabel="Survival probability", ylim=(0, 1.02))
        axes.set_xlabel(with_unit("Time since first randomisation", analysis.design.time_unit))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.tick_params(labelbottom=True)
        title = f"{wording.capital(analysis.design.outcome_name or 'survival')} under each regime"
        if bands:
            title += f", with pointwise {wording.level(analysis.alpha)} confidence bands"
        title = wrapped(title + lines.left_out, 60 * WIDTH, FONT + 1)
        axes.set_title(title, fontsize=FONT + 1, loc="left")
        _at_risk(table, at_round_times(curves), lines)

    return Panel(WIDTH, HEIGHT + below + 0.3, draw)


def _at_risk(axes: Axes, table: pd.DataFrame, lines: RegimeLines) -> None:
    """Write each regime's marker and name, and on the next line its numbers."""
    times, across = table["time"].unique(), axes.get_yaxis_transform()
    for k, (own, style) in enumerate(lines.each(table)):
        axes.plot([-0.02], [k], transform=across, clip_on=False, **style)
        name = style["label"].replace("\n", " ")
        axes.text(0, k, name, transform=across, va="center", size=FONT, color=style["color"])
        for time, count in zip(times, own["at_risk"], strict=True):
            axes.text(time, k + 0.45, f"{count:,}", ha="center", va="center", size=FONT)
    axes.set_xticks(times, [f"{time:g}" for time in times])
    axes.set(yticks=[], ylim=(len(lines.names) - 0.3, -0.3))
    axes.set_title("Number at risk (a person can count in several regimes)", size=FONT, loc="left")
    axes.tick_params(length=0, labelbottom=False)
    axes.spines[:].set_visible(False)


_PANELS = {Visits: _trajectory_panel, Survival: _survival_panel}
