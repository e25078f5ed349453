"""The regimes over time: their trajectories, or their survival curves with the numbers at risk."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import PercentFormatter

from estimators import wording
from estimators.analysis import Analysis
from estimators.curves import at_round_times
from studies.plots.style import COLOURS, new_figure, series_style

MOST = len(COLOURS)
"""Of more regimes than this, those with the best estimates are drawn."""

MOST_BANDS = 4
FONT, PANEL, ROW = 9, 3.6, 0.19
"""The heights are in inches."""


def over_time_figure(analysis: Analysis) -> Figure | None:
    """Return the curves on a figure of their own, if the analysis has any."""
    if not (height := over_time_height(analysis)):
        return None
    with new_figure(7.2, height) as figure:
        draw_over_time(figure, analysis)
    return figure


def over_time_height(analysis: Analysis) -> float:
    """Return the inches that the curves need, or 0 if there are none."""
    if analysis.survival_curves is not None:
        return PANEL + ROW * (len(_drawn(analysis)) + 1.5)
    return 0 if analysis.trajectories is None else PANEL


def draw_over_time(figure: FigureBase, analysis: Analysis) -> None:
    drawn, level = _drawn(analysis), wording.level(analysis.alpha)
    if (curves := analysis.survival_curves) is not None:
        axes, below = figure.subplots(2, sharex=True, height_ratios=(PANEL - 0.8, ROW * len(drawn)))
        bands = len(drawn) <= MOST_BANDS
        _survival(axes, curves, drawn, bands)
        _at_risk(below, at_round_times(curves), drawn)
        title = "Survival under each regime" + f", with pointwise {level} confidence bands" * bands
    else:
        assert analysis.trajectories is not None
        _trajectories(axes := figure.subplots(), analysis.trajectories, drawn)
        axes.set_ylabel(textwrap.fill(analysis.over_time_heading, 36))
        title = f"Each regime over time, with {level} confidence intervals"
    if len(drawn) < (known := np.isfinite(analysis.theta).sum()):
        title += f"\nOnly the {len(drawn)} with the best estimates are drawn, of {known}."
    axes.set_title(title, fontsize=FONT + 1, loc="left")
    axes.set_xlabel("Time")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=FONT)


def _drawn(analysis: Analysis) -> list[int]:
    estimates = pd.Series(analysis.theta, range(1, len(analysis.theta) + 1)).dropna()
    ranked = estimates.sort_values(ascending=analysis.lower_is_better, kind="stable")
    return sorted(ranked.index[:MOST])


def _trajectories(axes: Axes, table: pd.DataFrame, drawn: list[int]) -> None:
    """Regimes are set a little apart in time, since those that start alike coincide at first."""
    times = table["time"].unique()
    apart = min(np.ptp(times) / 90, np.diff(times).min(initial=np.inf) / (2 * len(drawn)))
    for k, regime in enumerate(drawn):
        own, style = table[table["regime"] == regime], series_style(k)
        at = own["time"] + apart * (k - (len(drawn) - 1) / 2)
        axes.vlines(at, own["lower"], own["upper"], style["color"], linewidth=0.8, alpha=0.6)
        axes.plot(at, own["estimate"], markersize=4, label=f"Regime {regime}", **style)
    if len(times) <= 12 and np.diff(times).min(initial=np.inf) > np.ptp(times) / 25:
        axes.set_xticks(times, [f"{time:g}" for time in times])


def _survival(axes: Axes, table: pd.DataFrame, drawn: list[int], bands: bool) -> None:
    for k, regime in enumerate(drawn):
        own, style = table[table["regime"] == regime], series_style(k)
        # Each regime's markers fall at their own times, so curves that coincide both show.
        spots = (np.arange(4) + (k + 1) / (len(drawn) + 1)) / 4 * own["time"].max()
        style |= {"markevery": np.searchsorted(own["time"], spots).tolist(), "markersize": 4}
        name = f"Regime {regime}"
        axes.step(own["time"], own["estimate"], where="post", lw=1.2, label=name, **style)
        if bands:
            known = own.dropna(subset="se")
            limits = known["time"], known["lower"], known["upper"]
            axes.fill_between(*limits, step="post", color=style["color"], alpha=0.09, linewidth=0)
    axes.set(ylabel="Without the event", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(labelbottom=True)


def _at_risk(axes: Axes, table: pd.DataFrame, drawn: list[int]) -> None:
    times = table["time"].unique()
    for k, regime in enumerate(drawn):
        for time, count in zip(times, table.loc[table["regime"] == regime, "at_risk"], strict=True):
            axes.text(time, k, f"{count:,}", ha="center", va="center", fontsize=FONT)
    axes.set_xticks(times, [f"{time:g}" for time in times])
    axes.set_yticks(range(len(drawn)), [f"Regime {regime}" for regime in drawn], fontsize=FONT)
    axes.set_ylim(len(drawn) - 0.5, -0.5)
    axes.set_title("Number at risk (a person can count in several regimes)", size=FONT, loc="left")
    axes.tick_params(length=0, labelbottom=False, pad=8)
    axes.spines[:].set_visible(False)
