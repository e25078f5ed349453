"""Power against anything: predicted curves, and simulated points with their intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from studies.plots.style import SIMULATED, TARGET, line_styles, new_figure

Points = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]
"""Simulated power: x, the estimate, and the lower and upper ends of its 95% interval."""


def draw_power(
    axes: Axes,
    x: ArrayLike,
    curves: Mapping[str, ArrayLike],
    *,
    xlabel: str = "Participants (n)",
    target: float | None = None,
    empirical: Points | None = None,
) -> None:
    """Draw labelled power curves on one panel, with a thin line at the target power."""
    if target is not None:
        axes.axhline(target, **TARGET)
    lone: dict[str, Any] = {"marker": "o", "markevery": None} if np.size(x) == 1 else {}
    for (label, power), style in zip(curves.items(), line_styles(curves), strict=True):
        axes.plot(x, power, label=label, **style | lone)
    if empirical is not None:
        at, estimate, low, high = map(np.asarray, empirical)
        errors = np.clip([estimate - low, high - estimate], 0, None)
        axes.errorbar(
            at, estimate, errors, color="black", label="Simulated, with 95% interval", **SIMULATED
        )
    axes.set(xlabel=xlabel, ylabel="Power", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(fontsize=9, handlelength=3)


def power_figure(
    x: ArrayLike,
    curves: Mapping[str, ArrayLike],
    *,
    title: str = "",
    xlabel: str = "Participants (n)",
    target: float | None = None,
    empirical: Points | None = None,
) -> Figure:
    """Return a one-panel figure of :func:`draw_power`."""
    with new_figure() as figure:
        axes = figure.subplots()
        draw_power(axes, x, curves, xlabel=xlabel, target=target, empirical=empirical)
        axes.set_title(title)
    return figure
