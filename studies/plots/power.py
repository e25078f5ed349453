"""Power against anything: predicted curves, and simulated points with their intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from smartsim.checks import Array
from studies.engine.results.performance import wilson_interval
from studies.plots.style import SIMULATED, TARGET, line_styles

Points = tuple[Array, Array, Array]
"""Simulated power: x, the share of trials that succeed, and the number of trials."""


def share_bars(share: Array, reps: Array) -> Array:
    """Return how far Wilson's 95% interval reaches below and above each share, as error bars."""
    return np.abs(np.array(wilson_interval(share, reps)) - share)


def draw_power(
    axes: Axes,
    x: ArrayLike,
    curves: Mapping[str, ArrayLike],
    *,
    xlabel: str = "Participants (n)",
    target: float | None = None,
    simulated: Points | None = None,
    steps: bool = False,
) -> None:
    """Draw labelled power curves on one panel, with a thin line at the target power.

    With ``steps``, each power holds from the x before it.
    """
    if target is not None:
        axes.axhline(target, **TARGET)
    lone: dict[str, Any] = {"marker": "o", "markevery": None} if np.size(x) == 1 else {}
    for (label, power), style in zip(curves.items(), line_styles(curves), strict=True):
        axes.plot(
            x, power, label=label, drawstyle="steps-pre" if steps else "default", **style | lone
        )
    if simulated is not None:
        at, share, reps = simulated
        label = "Simulated, with 95% interval"
        axes.errorbar(at, share, share_bars(share, reps), color="black", label=label, **SIMULATED)
    axes.set(xlabel=xlabel, ylabel="Power", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(fontsize=9, handlelength=3)
