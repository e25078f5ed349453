"""The size under each possible best regime, by allocation."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from studies.planning.allocation.result import Allocation, largest
from studies.plots.style import new_figure, series_style


def allocation_figure(result: Allocation) -> Figure:
    """Return a dot for each case and allocation, with a thin line at each allocation's worst."""
    names = [textwrap.fill(name, 48) for name in result.cases]
    line = 0.16 + 0.16 * max(name.count("\n") + 1 for name in names)
    with new_figure(7.5, 1.5 + line * len(names)) as figure:
        axes = figure.subplots()
        for k, (label, sizes) in enumerate(result.columns.items()):
            style, worst = series_style(k), largest(sizes)
            label = f"{label} (at most {worst:,})"
            axes.plot(np.array(sizes, float), range(len(names)), ls="", label=label, **style)
            axes.axvline(worst, color=style["color"], linewidth=0.8, alpha=0.5, zorder=1)
        axes.set_yticks(range(len(names)), names, fontsize=9)
        axes.set_xlim(0, 1.05 * max(map(largest, result.columns.values())))
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlabel(f"Recommended number of {result.design.kind.unit}")
        axes.set_ylabel("If the best regime is" if result.best[0] else "")
        figure.legend(loc="outside upper right", ncols=3, fontsize=9)
    return figure
