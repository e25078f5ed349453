"""A design as a left-to-right tree. Lengths are in points, and the figure grows to fit the text."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError, keyword
from smartsim.tree.design import Design, History
from studies.plots.lettering import text_width
from studies.plots.style import new_figure

FONT, SMALL = 9.0, 7.5
LINE, PAD, GAP, STEM, DIE = 11.5, 4.5, 8.0, 18.0, 6.5
WRAP = 24
INK, TREATMENT_FILL = "0.15", "#DCEAF4"


@dataclass(frozen=True)
class _Layout:
    """Where everything goes. A box is named by the history that it ends; ``()`` is the start."""

    labels: dict[History, str]
    edges: dict[History, str]
    ends: dict[History, str]
    left: dict[History, float]
    right: dict[History, float]
    y: dict[History, float]
    ends_at: float
    key: str
    width: float
    height: float


def design_figure(
    design: DesignSource, counts: ArrayLike | None = None, finished: ArrayLike | None = None
) -> Figure:
    """Return the diagram of a design, with its assumptions or with a trial's counts.

    Parameters
    ----------
    design
        A design, or what :func:`smartsim.load_design` takes.
    counts
        How many records end at each of ``design.places``: the paths, and then the forks at which
        some stopped. Where none did, the forks may be left off.
    finished
        How many of those at each place have an outcome. At a fork, the others were lost.

    Examples
    --------
    >>> len(design_figure("prototypical").axes)
    1
    """
    design = load_design(design)
    layout = _layout(design, counts, finished)
    with new_figure(layout.width / 72, layout.height / 72) as figure:
        figure.set_layout_engine("none")
        _draw(figure.add_axes((0, 0, 1, 1)), design, layout)
    return figure


def _layout(design: Design, counts: ArrayLike | None, finished: ArrayLike | None) -> _Layout:
    names, edges, ends = _assumed(design) if counts is None else _counted(design, counts, finished)
    labels = {at: "\n".join(map(_wrap, lines)) for at, lines in names.items()}
    column: dict[History, int] = {(): 0}
    for at in list(labels)[1:]:
        column[at] = max(column[at[:-1]], design.variables.index(at[-1][0])) + 1

    left: dict[History, float] = {}
    right: dict[History, float] = {}
    x = GAP
    for k in sorted(set(column.values())):
        boxes = [at for at in labels if column[at] == k]
        if k:
            x += STEM + DIE + GAP + max(text_width(edges.get(at, ""), SMALL) for at in boxes) + PAD
        width = max(text_width(labels[at], FONT) for at in boxes) + 2 * PAD
        left |= dict.fromkeys(boxes, x)
        right |= dict.fromkeys(boxes, x := x + width)

    y: dict[History, float] = {}

    def place(at: History, top: float, room: float) -> float:
        """Stack a subtree from ``top`` down, in no less than ``room``, and return its bottom."""
        room = max(room, _height(labels[at]) + GAP)
        if at not in design.nodes:
            y[at] = top + room / 2
            return top + room
        below = _children(design, at)
        for child in below:
            top = place(child, top, room / len(below))
        y[at] = (y[below[0]] + y[below[-1]]) / 2
        return top + PAD

    bottom = place((), GAP, 0)
    key = "Randomisation."
    if edges:
        key += f" On the branches: {'probabilities' if counts is None else design.kind.unit}."
    width = x + GAP + max(text_width(text, FONT) for text in ("", *ends.values()))
    width = max(width, GAP + 2 * DIE + PAD + text_width(key, SMALL)) + GAP
    return _Layout(labels, edges, ends, left, right, y, x + GAP, key, width, bottom + 3 * GAP)


_Texts = tuple[dict[History, list[str]], dict[History, str], dict[History, str]]
"""The lines in each box, the note on the branch into it, and the note at each path's end."""


def _assumed(design: Design) -> _Texts:
    edges = {
        child: f"{p:.3g}"
        for at, node in design.nodes.items()
        for child, p in zip(_children(design, at), node.probabilities, strict=True)
        if not math.isnan(p)
    }
    names, ends = _names(design), {}
    for at, node in design.nodes.items():
        for child, branch in zip(_children(design, at), node.branches, strict=True):
            if stated := design.kind.describe_level(branch):
                if branch.then:
                    names[child].append(stated)
                else:
                    ends[child] = stated
    return names, edges, ends


def _counted(design: Design, counts: ArrayLike, finished: ArrayLike | None) -> _Texts:
    stopped: Array = checks.numbers(counts, "counts")
    if stopped.shape not in ((len(design.paths),), (len(design.places),)) or stopped.min() < 0:
        raise InputError(
            f"{keyword('counts')} has {stopped.size} values, but needs one, not negative, for each "
            f"of the design's {len(design.paths)} paths or {len(design.places)} places.",
            option="counts",
        )
    stopped = np.pad(stopped, (0, len(design.places) - len(stopped)))
    names = _names(design)
    names[()].append(f"n = {stopped.sum():,.0f}")
    edges = {}
    for at in design.nodes:
        for k, child in enumerate(_children(design, at)):
            edges[child] = f"{stopped[design.choices[at] == k].sum():,.0f}"
    early = np.zeros(len(stopped)) if finished is None else np.asarray(finished)
    for k, at in enumerate(design.nodes, len(design.paths)):
        for count, fate in ((early[k], "ended here"), (stopped[k] - early[k], "then lost")):
            if count:
                names[at].append(f"({count:,.0f} {fate})")
    return names, edges, {}


def _names(design: Design) -> dict[History, list[str]]:
    """A treatment's label speaks for itself. A label such as "Yes" needs its variable."""
    names: dict[History, list[str]] = {(): ["Enrolled"]}
    for at, node in design.nodes.items():
        for child, branch in zip(_children(design, at), node.branches, strict=True):
            seen = f"{node.variable} = {branch.label or branch.level}"
            names[child] = [design.level_name(at, branch.level) if node.randomised else seen]
    return names


def _draw(axes: Axes, design: Design, layout: _Layout) -> None:
    pixels = min(axes.bbox.width / layout.width, axes.bbox.height / layout.height)
    scale = 72 * pixels / axes.figure.dpi
    axes.set(xlim=(0, layout.width), ylim=(layout.height, 0), aspect="equal")
    axes.set_axis_off()
    stroke: dict[str, Any] = {"linewidth": 0.8 * scale, "edgecolor": INK, "zorder": 3}

    def write(x: float, y: float, text: str, size: float = FONT, **style: Any) -> None:
        style = {"va": "center_baseline" if "\n" not in text else "center", **style}
        axes.text(x, y, text, size=size * scale, parse_math=False, zorder=4, **style)

    def line(xs: list[float], ys: list[float], **style: Any) -> None:
        axes.plot(xs, ys, **{"color": INK, "linewidth": 0.8 * scale, **style})

    def die(x: float, y: float) -> None:
        """The usual circled R would be read as the response, which is so often called R."""
        face = (x - DIE, y - DIE), 2 * DIE, 2 * DIE, "round,pad=0,rounding_size=2.5"
        axes.add_patch(FancyBboxPatch(*face, fc=INK, **stroke))
        for across, down in ((0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)):
            centre = x + across * DIE / 2, y + down * DIE / 2
            axes.add_patch(Circle(centre, DIE / 5.5, fc="white", linewidth=0, zorder=4))

    for at, label in layout.labels.items():
        left, right, y, height = layout.left[at], layout.right[at], layout.y[at], _height(label)
        treatment = bool(at) and at[-1][0] in design.treatments
        box = (left, y - height / 2), right - left, height, f"round,pad=0,rounding_size={PAD}"
        axes.add_patch(FancyBboxPatch(*box, fc=TREATMENT_FILL if treatment else "white", **stroke))
        write((left + right) / 2, y, label, ha="center")
        if at:
            fork = layout.right[at[:-1]] + STEM
            line([fork, fork, left], [layout.y[at[:-1]], y, y])
            write(left - PAD, y - 1, layout.edges.get(at, ""), SMALL, ha="right", va="bottom")
        if at in layout.ends:
            if right + GAP < layout.ends_at:
                line([right + PAD, layout.ends_at - PAD], [y, y], color="0.85")
            write(layout.ends_at, y, layout.ends[at])
        if node := design.nodes.get(at):
            line([right, right + STEM], [y, y])
            if node.randomised and len(node.branches) > 1:
                die(right + STEM, y)
    die(GAP + DIE, y := layout.height - 1.5 * GAP)
    write(GAP + 2 * DIE + PAD, y, layout.key, SMALL, color="0.35")


def _children(design: Design, at: History) -> list[History]:
    node = design.nodes[at]
    return [(*at, (node.variable, branch.level)) for branch in node.branches]


def _wrap(text: str) -> str:
    return textwrap.fill(text, WRAP)


def _height(label: str) -> float:
    return LINE * (label.count("\n") + 1) + 1.5 * PAD
