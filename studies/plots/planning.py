"""Figures of a plan's answers and of a sweep."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.mcb.results import Power, SampleSize
from studies.planning.results.answer import Answer
from studies.planning.results.effect import PlannedEffect
from studies.planning.sweeps import Sweep
from studies.plots.power import Points, draw_power
from studies.plots.style import COLOURS, line_styles, new_figure
from studies.validation import Validation

POINTS = 200


def answer_figure(answer: Power | SampleSize | PlannedEffect) -> Figure:
    """Return the power curve around an answer, which is marked on it.

    Examples
    --------
    >>> import smartsim
    >>> figure = answer_figure(smartsim.plan("prototypical", min_delta=1.5).size())
    >>> figure.axes[0].get_ylabel()
    'Power'
    """
    if isinstance(answer, PlannedEffect):
        return _effect_figure(answer)
    if isinstance(answer, Power):
        low, high = float(np.min(answer.n)), float(np.max(answer.n))
        x = np.linspace(low, high, POINTS) if low < high else np.linspace(1, 2 * high, POINTS)
        at, target = answer.n, None
    else:
        at = getattr(answer, "n_recommended", answer.n_bound)
        x, target = np.linspace(1, 1.6 * at, POINTS), getattr(answer, "power", None)
    if not isinstance(answer, Answer):
        power = answer.power_at(x)
        curves = {"Bound": power.bound, "Exact": power.exact}
        return _marked(x, curves, at, answer.power_at(at).bound, "People enrolled (n)", None)
    plan, recommended = answer.plan, np.vectorize(answer.plan.recommended_power)
    power = plan.large_sample_power(x)
    curves = _named(answer, recommended(x), power.bound, power.exact)
    xlabel = f"{plan.model.unit.capitalize()} enrolled (n)"
    points = None
    if found := answer.simulation:
        n, share = np.array([(row.n, row.power) for row in found.rows]).T
        points = n, share, np.full(len(n), found.reps)
    return _marked(x, curves, at, recommended(np.asarray(at, float)), xlabel, target, points)


def _effect_figure(answer: PlannedEffect) -> Figure:
    """Return power against the effect at a fixed n, with the detectable effect marked."""
    from scipy.interpolate import PchipInterpolator

    plan = answer.plan
    rows = answer.powers(9 if plan.model.design else POINTS)  # Each design takes a simulation.
    if len(rows) < 2:
        raise InputError("There is no curve to plot: the effect can hardly move in its range.")
    effects = np.linspace(rows[0, 0], rows[-1, 0], POINTS)
    curves = _named(answer, *PchipInterpolator(rows[:, 0], rows[:, 1:])(effects).T)
    xlabel = f"{plan.aim.effect_name.capitalize()} (n = {answer.n:,})"
    at = answer.effect_recommended or np.nan
    return _marked(effects, curves, at, answer.power, xlabel, answer.power)


def _marked(
    x: Array,
    curves: dict[str, Array],
    at: Any,
    height: Any,
    xlabel: str,
    target: float | None,
    points: Points | None = None,
) -> Figure:
    with new_figure() as figure:
        axes = figure.subplots()
        draw_power(axes, x, curves, xlabel=xlabel, target=target, simulated=points)
        axes.plot(at, height, "o", color=line_styles(curves)[0]["color"], markersize=7)
        if len(curves) == 1:
            axes.legend().remove()
    return figure


def sweep_figure(sweep: Sweep) -> Figure:
    """Return a sweep's answers against its values, with the worst case ringed."""
    rows = sorted(sweep.rows, key=lambda row: row.value)
    x, recommended, bound, exact = np.array(
        [(row.value, row.recommended, row.bound, row.exact) for row in rows], float
    ).T
    curves = _named(sweep.worst_answer, recommended, bound, exact)
    with new_figure() as figure:
        axes = figure.subplots()
        for (label, y), style in zip(curves.items(), line_styles(curves), strict=True):
            style |= {"marker": "o", "markersize": 3, "markevery": None}
            axes.plot(x, y, label=label if len(curves) > 1 else None, **style)
        axes.plot(
            [sweep.worst.value], np.array([sweep.worst.recommended], float), "o", markersize=11,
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
            axes.set_ylim(0, 1.1 * np.nanmax([recommended, bound]))
        axes.legend(fontsize=9, handlelength=3)
    return figure


def validation_figure(result: Validation, axes: Axes | None = None) -> Figure:
    """Return simulated and predicted power against n, on ``axes`` or else on a new figure."""
    if not result.has_power:
        raise InputError(
            f"There is no power to plot: give a {keyword('min_delta')} that some regime reaches.",
            option="min_delta",
        )
    if axes is None:
        with new_figure() as figure:
            return validation_figure(result, figure.subplots())
    rows = result.rows.sort_values("n")
    n, share = rows["n"].to_numpy(), rows["empirical"].to_numpy()
    grid = np.linspace(n[0], n[-1], 100) if len(n) > 1 else np.linspace(0.5, 1.5, 100) * n[0]
    draw_power(axes, grid, result.predicted(grid), simulated=(n, share, rows["reps"].to_numpy()))
    axes.set_title(result.title, parse_math=False)
    return axes.get_figure(root=True)  # type: ignore[return-value]


def _named(answer: Answer, recommended: Array, bound: Array, exact: Array) -> dict[str, Array]:
    """From a covariance alone the recommended answer is the bound, which is then drawn once."""
    large = {"Bound": bound, "Exact": exact} if answer.two_powers else {"Large-sample": bound}
    return ({"Recommended": recommended} if answer.plan.model.design else {}) | large
