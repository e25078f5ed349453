"""A study's figures: a lollipop plot, a measure against n or a parameter, and a zip plot."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from smartsim import checks
from smartsim.errors import InputError, keyword, notify
from smartsim.options.studies import PLOT_KIND
from studies.engine.results.performance import SHARES
from studies.engine.results.printing import heading, key_columns, value_text, varying
from studies.engine.results.run import Run
from studies.plots.lettering import text_width
from studies.plots.study_rows import Rows, rows_of
from studies.plots.style import COLOURS, SIMULATED, TARGET, new_figure, series_style

_SMALL = 8.5
_MOST_INTERVALS = 250
_NUMBERS = ("_value", "_low", "_high", "_aim")
_INTERVAL: dict[str, Any] = {"linewidth": 6, "alpha": 0.3, "solid_capstyle": "butt"}


def study_figure(
    run: Run,
    measure: str | None = None,
    *,
    kind: str | None = None,
    against: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw one measure of a study. The arguments are those of :meth:`Run.plot`."""
    measure, kind, against, rows = checked(run, measure, kind, against, where)
    if rows.table["_value"].isna().all():
        raise InputError(
            f"The study has no value of {measure} to draw. Choose another {keyword('measure')}.",
            option="measure",
        )
    if kind == "zip":
        return _zip(run, rows.narrowed(["estimator"], 6, ["regime", "n"]))
    if kind == "lollipop":
        return _lollipop(rows.narrowed(["estimator"], 16, ["regime", "test"]), measure)
    return _lines(rows.narrowed(["estimator", against], 16, ["regime", "test"]), measure, against)


def checked(
    run: Run,
    measure: str | None,
    kind: str | None,
    against: str | None,
    where: Mapping[str, Any] | None,
) -> tuple[str, str, str, Rows]:
    """Return the measure, the kind of figure, its horizontal axis and its rows."""
    if not isinstance(where or {}, Mapping):
        raise InputError(
            f'{keyword("where")} is {where!r}, but takes values by name, as in {{"regime": 2}}.',
            option="where",
        )
    if kind is not None:
        PLOT_KIND.check(kind)
    if kind == "zip" and measure not in (None, "coverage"):
        raise InputError(
            f"A zip plot shows coverage. For {measure}, choose another {keyword('kind')}.",
            option="kind",
        )
    if against is not None and kind not in (None, "lines"):
        raise InputError(
            f"{keyword('against')} goes with {keyword('kind', 'lines')}, and not {kind}. "
            "Leave one out.",
            option="against",
        )
    measure = measure or ("coverage" if kind == "zip" else _first_measure(run))
    rows, axes = rows_of(run, measure, where or {}), key_columns(run.summary)[::-1]
    numeric = [
        key
        for key in varying(rows.table, axes)
        if pd.api.types.is_numeric_dtype(rows.table[key]) and rows.table[key].notna().all()
    ]
    if "scenario" in varying(rows.table, axes) and len(rows.table["n"].unique()) == 1:
        numeric = []  # Unlike scenarios may share a parameter, but have one value of it each.
    kind = kind or ("lines" if against or numeric else "lollipop")
    against = against or next(iter(numeric or varying(rows.table, axes)), "n")
    return measure, kind, checks.one_of(against, "against", axes), rows


def _first_measure(run: Run) -> str:
    """Return power or, if the study has none, the next measure that it has."""
    tables = {"power": run.summary, "best_kept": run.summary, "bias": run.estimated}
    tables["rejection"] = run.tests
    return next((x for x, table in tables.items() if x in table and table[x].count()), "power")


def _lollipop(rows: Rows, measure: str) -> Figure:
    """Each stem starts from what the measure should be, or else from 0."""
    names = list(rows.table["estimator"].unique())
    labels = [textwrap.fill(name, 36) for name in names]
    height = 0.35 + len(names) * (0.07 + 0.13 * max(x.count("\n") + 1 for x in labels))
    with _grid(rows, ["estimator"], height, _inches(labels)) as (figure, panels):
        for axes, table in panels:
            for name, value, low, high, aim in table[["estimator", *_NUMBERS]].to_numpy():
                y, style = names.index(name), series_style(names.index(name))
                axes.plot([np.nan_to_num(aim), value], [y, y], color=style["color"], linewidth=0.7)
                axes.plot([low, high], [y, y], color=style["color"], **_INTERVAL)
                axes.plot(value, y, markersize=4.5, **style)
            if table["_value"].notna().any():
                axes.axvline(np.nan_to_num(table["_aim"].iloc[0]), **TARGET)
            axes.set_yticks(range(len(names)), labels)
            axes.set_ylim(len(names) - 0.4, -0.6)
        _measure_axis(panels[0][0].xaxis, measure, 5)
        figure.supxlabel(heading(measure), fontsize=10)
    return figure


def _lines(rows: Rows, measure: str, against: str) -> Figure:
    if (lacking := rows.table[against].isna()).any():
        notify(f"The figure leaves out the scenarios that have no {against}.")
        rows = replace(rows, table=rows.table[~lacking])
    names, values = list(rows.table["estimator"].unique()), list(rows.table[against].unique())
    numeric = not any(isinstance(x, str) for x in values)
    place = {x: x if numeric else k for k, x in enumerate(values)}
    span = max(place.values()) - min(place.values()) or 1
    hollow: dict[str, Any] = {key: SIMULATED[key] for key in ("markersize", "markerfacecolor")}
    legend = [Line2D([], [], **hollow, **series_style(k)) for k in range(len(names))]
    with _grid(rows, ["estimator", against], 2.0, 0.6) as (figure, panels):
        for axes, table in panels:
            for name, line in table.groupby("estimator", sort=False):
                k, at = names.index(name), line[against].map(place).to_numpy(float)
                y, low, high, _ = line[list(_NUMBERS)].to_numpy(float)[at.argsort()].T
                # A small shift keeps one estimator's bars from hiding another's.
                x = np.sort(at) + span * min(0.012, 0.06 / len(names)) * (k - (len(names) - 1) / 2)
                style = {**SIMULATED, "fmt": "", "linewidth": 1.1 * numeric, "elinewidth": 0.8}
                axes.errorbar(x, y, [y - low, high - y], **style, **series_style(k))
            for aim in table["_aim"].dropna().unique():
                axes.axhline(aim, **TARGET)
            if not numeric:
                ticks = list(place.values())
                axes.set_xticks(ticks, map(value_text, values), rotation=30, ha="right")
                axes.set_xlim(-0.5, len(values) - 0.5)
            elif len(values) == 1 or np.diff(sorted(values)).min() > span / 7:
                axes.set_xticks(values, map(value_text, values))
        _measure_axis(panels[0][0].yaxis, measure, 7)
        figure.supxlabel(rows.name(against), fontsize=10)
        figure.supylabel(heading(measure), fontsize=10)
        if len(names) > 1:
            labels = [textwrap.fill(name, 24) for name in names]
            figure.set_figwidth(figure.get_figwidth() + 0.7 + _inches(labels))
            figure.legend(legend, labels, loc="outside right center", fontsize=_SMALL)
    return figure


def _zip(run: Run, rows: Rows) -> Figure:
    """Draw a zip plot: each trial's interval less the truth, ranked by how nearly it misses.

    The rank is that of |error| over the interval's reach on the side of the truth, which is above
    1 for a miss. So the misses are on top, and begin at the coverage.
    """
    names, panels = list(rows.table["estimator"].unique()), rows.panels(["estimator"])
    labels = [_wrapped(label, 22) for label in panels]
    height = max(3.2 / len(panels) ** 0.5, 1.0, 0.15 * max(x.count("\n") + 1 for x in labels))
    width = max(1.5 * len(names) + _inches(labels) + 1.2, 6.4)
    with new_figure(width, height * len(panels) + 1.3) as figure:
        grid = figure.subplots(len(panels), len(names), sharex="row", sharey=True, squeeze=False)
        for line, label, table in zip(grid, labels, panels.values(), strict=True):
            limits = []
            for index, name, value, aim in table[["estimator", "_value", "_aim"]].itertuples():
                error, lower, upper = run.errors(index)
                _zip_panel(line[names.index(name)], error, lower, upper, value, aim)
                limits += [lower, upper]
            # A few very long intervals would squeeze all the others.
            if (reach := np.abs(np.concatenate(limits))).any():
                line[0].set_xlim(np.array([-1.2, 1.2]) * np.quantile(reach[reach > 0], 0.99))
            line[-1].yaxis.set_label_position("right")
            line[-1].set_ylabel(label, rotation=0, ha="left", va="center", fontsize=_SMALL)
        for axes, name in zip(grid[0], names, strict=True):
            axes.set_title(textwrap.fill(name, 20), fontsize=_SMALL + 0.5)
        figure.supxlabel("Confidence interval, less the truth", fontsize=10)
        figure.supylabel("Trials, from best centred to farthest off", fontsize=10)
        note = "Orange intervals miss the truth, and should start at the grey line."
        _title(figure, rows, f"Each panel states its coverage. {note}")
    return figure


def _zip_panel(axes: Axes, error: Any, lower: Any, upper: Any, share: float, aim: float) -> None:
    reach = np.where(error > 0, error - lower, upper - error)
    order = np.argsort(np.abs(error) / reach.clip(1e-300))
    count = min(len(order), _MOST_INTERVALS)
    rank = (np.arange(count) + 0.5) / max(count, 1)
    shown = order[(rank * len(order)).astype(int)]
    lower, upper = lower[shown], upper[shown]
    colours = np.where((lower <= 0) & (upper >= 0), COLOURS[6], COLOURS[2]).tolist()
    axes.hlines(rank, lower, upper, colours, linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.axhline(aim, color="0.4", linewidth=0.8, zorder=3)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
    text = "none" if math.isnan(share) else f"{share:.1%}"
    axes.text(0.02, 0.04, text, transform=axes.transAxes, fontsize=_SMALL, bbox=box)
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1], yticklabels=["0", "50%", "100%"])
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.tick_params(labelsize=_SMALL - 1)


@contextmanager
def _grid(
    rows: Rows, within: Sequence[str], height: float, margin: float
) -> Iterator[tuple[Figure, list[tuple[Axes, pd.DataFrame]]]]:
    """Yield a figure, and each titled panel with its rows. All panels share their scales."""
    panels, columns = rows.panels(within), rows.columns(within)
    lines, width = -(-len(panels) // columns), max(2.2, 5.4 / columns)
    titles = [_wrapped(label, int(13 * width)) for label in panels]
    height *= 1.5 if lines == 1 else 1
    height += 0.14 * max(title.count("\n") for title in titles)
    with new_figure(columns * width + margin + 0.3, lines * height + 1.1) as figure:
        grid = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, title, table in zip(grid, titles, panels.values(), strict=False):
            if table["_value"].isna().all():
                axes.text(0.5, 0.5, "none", ha="center", color="0.45", transform=axes.transAxes)
            axes.set_title(title, fontsize=_SMALL + 0.5)
            axes.tick_params(labelsize=_SMALL, labelbottom=True)
        for axes in grid[len(panels) :]:
            axes.remove()
        yield figure, list(zip(grid, panels.values(), strict=False))
        _title(figure, rows, "Bars are 95% Monte Carlo intervals.")


def _inches(labels: Sequence[str]) -> float:
    """Return the width of the widest label."""
    return max(text_width(label, _SMALL) for label in labels) / 72


def _title(figure: Figure, rows: Rows, note: str) -> None:
    width = int(13 * figure.get_figwidth())
    lines = [_wrapped(rows.shared(), width), textwrap.fill(note, width)]
    figure.suptitle("\n".join(filter(None, lines)), fontsize=9)


def _measure_axis(axis: Any, measure: str, ticks: int) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    if measure in SHARES:
        axis.set_major_formatter(PercentFormatter(1))


def _wrapped(label: Sequence[str], width: int) -> str:
    """Break a label between its parts, and within a part only if that is too long by itself."""
    lines: list[str] = []
    for part in label:
        if lines and len(lines[-1]) + len(part) + 2 <= width:
            lines[-1] += f", {part}"
        else:
            lines += textwrap.wrap(part, width)
    return "\n".join(lines)
