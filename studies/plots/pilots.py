"""Shares of simulated pilots against the pilot's size."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from studies.pilots.simulation import PilotStudy
from studies.plots.power import share_bars
from studies.plots.style import SIMULATED, TARGET, line_styles, new_figure


def pilot_figure(study: PilotStudy) -> Figure:
    """Draw each share with its 95% Monte Carlo interval, and the share that was asked for."""
    rows, shares = study.rows, study.shares
    with new_figure() as figure:
        axes = figure.subplots()
        for (name, label), style in zip(shares.items(), line_styles(shares.values()), strict=True):
            look = SIMULATED | {key: style[key] for key in ("color", "linestyle")}
            share = rows[name].to_numpy(float)
            bars = share_bars(share, study.counted.clip(1))
            axes.errorbar(rows["n"], share, bars, label=label, **look)
        axes.axhline(study.target, **TARGET)
        axes.set(xlabel="Size of the pilot", ylabel="Share of pilots", ylim=(0, 1.02))
        axes.set_title(study.title, fontsize=10)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(handlelength=3.5)
    return figure
