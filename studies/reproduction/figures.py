"""The figures of the reproduction, each drawn from :class:`Evidence` alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.spatial import distance

from smartsim.design.file import design_table, load_design
from studies.plots.diagram import design_figure
from studies.plots.power import draw_power, share_bars
from studies.plots.style import COLOURS, new_figure
from studies.reproduction.evidence import Evidence
from studies.reproduction.formulas import METHODS, TARGET

LEVELS = np.linspace(0, 1, 11)
DESIGNS = {"design1": "Design 1", "design2": "Design 2"}
_HALO = [patheffects.withStroke(linewidth=2.2, foreground="white")]
_RHO_TICKS = (-1, -0.5, 0, 0.5, 1)


def diagram(name: str, _: Evidence) -> Figure:
    """Draw a design's tree alone: the means and response rates in its file are not the paper's."""
    design = load_design(name)

    def bare(table: dict[str, Any]) -> dict[str, Any]:
        return {key: bare(x) if isinstance(x, dict) else x for key, x in table.items()
                if key not in ("probability", "mean", "sd")}  # fmt: skip

    return design_figure(bare(design_table(design)))


def _contours(axes: Axes, table: pd.DataFrame, x: str, y: str) -> Any:
    """Nothing is drawn outside the convex hull of the points, which is where Σ is valid."""
    surface = table[x], table[y], table["bound"].clip(upper=1 - 1e-9)  # The top band is open.
    filled = axes.tricontourf(*surface, LEVELS, cmap="cividis")
    lines = axes.tricontour(*surface, LEVELS[1:-1], colors="black", linewidths=0.6)
    # Each label goes as far as it can from its line's ends and from the labels before it.
    span = np.ptp(table[[x, y]].to_numpy(), axis=0)
    labels: list[Any] = []
    for level, pieces in zip(lines.levels, lines.allsegs, strict=True):
        if len(line := max(pieces, key=len, default=np.empty((0, 2)))):
            room = distance.cdist(line / span, np.array([line[0], line[-1], *labels]) / span)
            if (room := room.min(axis=1)).max() > 0.08:
                labels.append(at := line[room.argmax()])
                style: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": _HALO}
                axes.text(at[0], at[1], f"{level:.0%}", size=8, **style)
    axes.spines[:].set_visible(True)
    return filled


def _colour_bar(figure: Figure, filled: Any, axes: Any, **style: Any) -> None:
    figure.colorbar(filled, ax=axes, label="Power (bound)", format=PercentFormatter(1), **style)


def sensitivity_3d(evidence: Evidence) -> Figure:
    """Draw the bound against two correlations, stacked by the best's variance and laid flat."""
    slices: dict[Any, pd.DataFrame] = dict(list(evidence.sensitivity_3d.groupby("variance")))
    with new_figure(10, 5.6) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(4, 6)).flat
        space: Any = left.add_subplot(projection="3d", computed_zorder=False)
        panels = right.subplots(2, 2, sharex=True, sharey=True)
        for axes, (variance, table) in zip(panels.flat, slices.items(), strict=True):
            surface = table["rho1"], table["rho2"], table["bound"]
            space.tricontourf(*surface, LEVELS, cmap="cividis", offset=variance)
            space.tricontour(*surface, LEVELS, colors="black", linewidths=0.5, offset=variance)
            filled = _contours(axes, table, "rho1", "rho2")
            axes.set(title=f"σ² = {variance}", xlim=(-1, 1), ylim=(-1, 1))
            axes.set(xlabel="ρ₁, two inferior regimes", ylabel="ρ₂, with the best")
            axes.set(xticks=_RHO_TICKS[::2], yticks=_RHO_TICKS[::2])
            axes.label_outer()
        space.set(xlabel="ρ₁", ylabel="ρ₂", zlabel="σ²", zlim=(min(slices), max(slices)))
        space.set(xticks=(-1, 0, 1), yticks=(-1, 0, 1), zticks=list(slices))
        space.set_box_aspect((1, 1, 1.7), zoom=1.05)
        space.view_init(elev=20, azim=-55)
        _colour_bar(figure, filled, panels, aspect=30)
    return figure


def sensitivity_best(evidence: Evidence) -> Figure:
    """Draw the bound against two regimes' correlations with the best."""
    with new_figure(6, 4.6) as figure:
        figure.set_layout_engine("compressed")
        axes = figure.subplots()
        _colour_bar(figure, _contours(axes, evidence.sensitivity_best, "rho1", "rho2"), axes)
        axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), xticks=_RHO_TICKS, yticks=_RHO_TICKS)
        axes.set(xlabel="ρ₁, regime 2 with the best", ylabel="ρ₂, regime 3 with the best")
        axes.set_aspect("equal")
    return figure


def sensitivity_exchangeable(evidence: Evidence) -> Figure:
    """Draw the bound against the correlation and the variance of an exchangeable Σ."""
    with new_figure(6.4, 4.4) as figure:
        axes = figure.subplots()
        filled = _contours(axes, evidence.sensitivity_exchangeable, "rho", "variance")
        _colour_bar(figure, filled, axes)
        axes.set(xlim=(-0.5, 1), xlabel="Correlation ρ", ylabel="Variance σ²")
    return figure


def _curves(
    table: pd.DataFrame, labels: dict[str, str], xlabel: str, *, steps: bool = False, **legend: Any
) -> Figure:
    curves = {label: table[column] for column, label in labels.items()}
    with new_figure() as figure:
        axes = figure.subplots()
        draw_power(axes, table.iloc[:, 0], curves, xlabel=xlabel, target=TARGET, steps=steps)
        axes.legend(fontsize=9, handlelength=3, **legend)
    return figure


def uniform_effect(evidence: Evidence) -> Figure:
    """Draw the bound when all but one regime are equally far behind."""
    labels = {"identity_bound": "Identity Σ, bound", "design1_bound": "Design 1's Σ, bound"}
    return _curves(evidence.uniform_effect, labels, "Uniform effect Δ", loc="lower right")


def extend_min_delta(evidence: Evidence) -> Figure:
    """Draw EXTEND's power against Δ_min, by each estimator."""
    labels = {f"{x}_{kind}": f"{x.upper()}, {kind}" for kind in ("bound", "exact") for x in METHODS}
    xlabel = "Smallest distance to exclude, Δ_min (craving score)"
    return _curves(evidence.extend_min_delta, labels, xlabel, steps=True, loc="upper left", ncols=2)


def extend_uniform(evidence: Evidence) -> Figure:
    """Draw EXTEND's bound when all but one regime are equally far behind."""
    labels = {f"{method}_bound": f"{method.upper()}, bound" for method in METHODS}
    xlabel = "Uniform effect Δ (craving score)"
    return _curves(evidence.extend_uniform, labels, xlabel, loc="lower right")


def power_by_n(evidence: Evidence) -> Figure:
    """Draw predicted and simulated power against n, for the paper's two designs."""
    with new_figure(9.6, 4.2) as figure:
        for axes, (name, title) in zip(figure.subplots(1, 2), DESIGNS.items(), strict=True):
            axes.axhline(TARGET, color="0.7", linewidth=0.8)
            evidence.validations[name].plot(axes)
            axes.set_title(title)
            axes.legend(fontsize=9, handlelength=3, loc="lower right")
    return figure


def random_cases(evidence: Evidence) -> Figure:
    """Draw what the bound gives away, against the number of regimes near the best."""
    cases, paper = evidence.random_cases, evidence.paper_cases
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, len(cases))
    panels = {"exact": "Exact power where the bound is 80%", "saving": "Fall in n, bound to exact"}
    with new_figure(9.6, 4.2) as figure:
        for axes, (key, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            axes.plot(cases["near_best"] + spread, cases[key], ".", color=COLOURS[1], alpha=0.5,
                      markeredgewidth=0, label="Random Σ and effects")  # fmt: skip
            axes.plot(paper["near_best"], paper[key], "D", color="black", markerfacecolor="white",
                      label="The paper's cases")  # fmt: skip
            axes.set(xlabel="Regimes that are neither best nor inferior", ylabel=label)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.locator_params(axis="x", integer=True)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def estimators(evidence: Evidence) -> Figure:
    """Draw each estimator's bias, error and coverage for the best regime, and its power."""
    best = evidence.estimators[evidence.estimators["best"]]
    measures = {"bias": "Bias", "empirical_se": "Standard error", "coverage": "Coverage"}
    marks = ({"fmt": "o", "color": COLOURS[0]}, {"fmt": "s", "color": COLOURS[2], "mfc": "white"})
    with new_figure(10, 3.6) as figure:
        panels = figure.subplots(1, 4, sharey=True)
        for axes, (key, label) in zip(panels, (measures | {"power": "Power"}).items(), strict=True):
            for k, (name, title) in enumerate(DESIGNS.items()):
                rows = best[best["scenario"] == name]
                value = rows[key].to_numpy()
                error = 1.96 * rows[f"{key}_mcse"].to_numpy()
                if key in ("coverage", "power"):
                    error = share_bars(value, rows["reps"].to_numpy())
                    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
                y = np.arange(len(rows)) + 0.3 * k - 0.15
                axes.errorbar(value, y, xerr=error, ms=4, capsize=2, label=title, **marks[k])
            axes.set_xlabel(label)
            axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        for axes, ideal in ((panels[0], 0), (panels[2], 0.95)):
            axes.axvline(ideal, color="0.7", linewidth=0.8, zorder=0)
        axes.set_yticks(range(len(rows)), rows["estimator"])
        axes.invert_yaxis()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


FIGURES: dict[str, Callable[[Evidence], Figure]] = {
    **{f"diagram_{name}": partial(diagram, name) for name in ("extend", *DESIGNS)},
    "sensitivity_3d": sensitivity_3d,
    "sensitivity_best": sensitivity_best,
    "sensitivity_exchangeable": sensitivity_exchangeable,
    "uniform_effect": uniform_effect,
    "power_by_n": power_by_n,
    "extend_min_delta": extend_min_delta,
    "extend_uniform": extend_uniform,
    "random_cases": random_cases,
    "estimators": estimators,
}
"""By file name. Each but the diagrams has its numbers in the table of the same name."""
