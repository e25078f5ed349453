"""Figures of a plan's answers and of a sweep."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.planning.answers import PlannedEffect, PlannedPower, PlannedSize
from smartsim.planning.sweeps import Sweep
from studies.engine.measures import wilson_interval
from studies.plots.power import draw_power
from studies.plots.style import COLOURS, line_styles, new_figure
from studies.validation import Validation

POINTS = 200


def answer_figure(answer: PlannedPower | PlannedSize | PlannedEffect) -> Figure:
    """Return the power curve around an answer, which is marked on it.

    Examples
    --------
    >>> import smartsim
    >>> figure = answer_figure(smartsim.plan("prototypical", min_delta=1.5).size())
    >>> figure.axes[0].get_ylabel()
    'Power'
    """
    aim, xlabel, target = answer.plan.aim, "People enrolled (n)", None
    if isinstance(answer, PlannedPower):
        low, high = float(np.min(answer.n)), float(np.max(answer.n))
        x = sizes = (
            np.linspace(low, high, POINTS) if low < high else np.linspace(1, 2 * high, POINTS)
        )
        marks = [(answer.n, answer.bound), (answer.n, answer.exact)]
    elif isinstance(answer, PlannedSize):
        x = sizes = np.linspace(1, 1.6 * answer.n_bound, POINTS)
        target = answer.power
        marks = [(answer.n_bound, target), (answer.n_exact, target)]
    else:
        # Power depends on √n times the effects, so a larger effect is a larger trial.
        x = np.linspace(0, 1.5 * answer.effect_bound, POINTS)
        sizes = answer.n * (x / aim.effect) ** 2
        x, sizes = x[sizes >= 1], sizes[sizes >= 1]
        xlabel, target = f"{aim.effect_name.capitalize()} (n = {answer.n:,})", answer.power
        marks = [(answer.effect_bound, target), (answer.effect_exact, target)]
    power = aim.curves.power(sizes, answer.plan.assumptions.attrition)
    curves = _named(answer.two_powers, power.bound, power.exact)
    with new_figure() as figure:
        axes = figure.subplots()
        draw_power(axes, x, curves, xlabel=xlabel, target=target)
        for (at, height), style in zip(marks, line_styles(curves), strict=False):
            axes.plot(at, height, "o", color=style["color"], markersize=4)
        if not answer.two_powers:
            axes.legend().remove()
    return figure


def sweep_figure(sweep: Sweep) -> Figure:
    """Return a sweep's answers against its values, with the worst case ringed."""
    rows = sorted(sweep.rows, key=lambda row: row.value)
    x, bound, exact = np.array([(row.value, row.bound, row.exact) for row in rows], float).T
    curves = _named(sweep.worst_answer.two_powers, bound, exact)
    with new_figure() as figure:
        axes = figure.subplots()
        for (label, y), style in zip(curves.items(), line_styles(curves), strict=True):
            axes.plot(
                x,
                y,
                markersize=3,
                label=label if len(curves) > 1 else None,
                **style | {"marker": "o"},
            )
        axes.plot(
            [sweep.worst.value], np.array([sweep.worst.bound]), "o", markersize=11,
            fillstyle="none", color=COLOURS[2], label=f"Worst case: {sweep.worst.value:g}",
        )  # fmt: skip
        if (unanswered := x[np.isnan(bound)]).size:
            axes.plot(
                unanswered, np.full(unanswered.size, 0.03), "x", color="0.4", label="No answer",
                transform=axes.get_xaxis_transform(),
            )  # fmt: skip
        axes.set(xlabel=sweep.name, ylabel=textwrap.fill(sweep.title, 45))
        if sweep.solved == "power":
            axes.set_ylim(0, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        else:
            axes.set_ylim(0, 1.1 * np.nanmax(bound))
        axes.legend(fontsize=9, handlelength=3)
    return figure


def validation_figure(result: Validation, axes: Axes | None = None) -> Figure:
    """Return simulated and predicted power against n, on ``axes`` or else on a new figure."""
    if not result.has_power:
        raise InputError("There is no power to plot: give a min_delta that some regime reaches.")
    if axes is None:
        with new_figure() as figure:
            return validation_figure(result, figure.subplots())
    rows = result.rows.sort_values("n")
    n, share = rows["n"].to_numpy(), rows["empirical"].to_numpy()
    grid = np.linspace(n[0], n[-1], 100) if len(n) > 1 else np.linspace(0.5, 1.5, 100) * n[0]
    points = (n, share, *wilson_interval(share, rows["reps"].to_numpy()))
    draw_power(axes, grid, result.predicted(grid), empirical=points)
    axes.set_title(result.title, parse_math=False)
    return axes.get_figure(root=True)  # type: ignore[return-value]


def _named(two_powers: bool, bound: Array, exact: Array) -> dict[str, Array]:
    return {"Bound": bound, "Exact": exact} if two_powers else {"Power": bound}
