"""A design as a left-to-right tree. Lengths are in points, and the figure grows to fit the text."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch

from smartsim.design.file import DesignSource, load_design
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from studies.plots.lettering import text_width
from studies.plots.style import new_figure

FONT, SMALL = 9.0, 7.5
LINE, PAD, GAP, STEM, DIE = 11.5, 4.5, 8.0, 18.0, 6.5
WRAP = 24
INK, TREATMENT_FILL = "0.15", "#DCEAF4"


@dataclass(frozen=True)
class TreeText:
    """All that is written on a tree. A box is named by the history that it ends: ``()`` starts.

    Attributes
    ----------
    boxes
        The lines in each box.
    key
        What follows the symbol of a randomisation, below the tree.
    branches, ends, exits
        The note on the branch into a box, at the end of a path, and hung below a box.
    """

    boxes: dict[History, list[str]]
    key: str
    branches: dict[History, str] = field(default_factory=dict)
    ends: dict[History, str] = field(default_factory=dict)
    exits: dict[History, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Layout:
    """Where everything goes."""

    labels: dict[History, str]
    left: dict[History, float]
    right: dict[History, float]
    y: dict[History, float]
    ends_at: float
    width: float
    height: float


def design_figure(design: DesignSource) -> Figure:
    """Return the diagram of a design, with its assumptions.

    Examples
    --------
    >>> len(design_figure("prototypical").axes)
    1
    """
    design = load_design(design)
    return tree_figure(design, _assumed(design))


def tree_figure(design: Design, text: TreeText) -> Figure:
    """Draw a design's tree with any text on it."""
    layout = _layout(design, text)
    with new_figure(layout.width / 72, layout.height / 72) as figure:
        figure.set_layout_engine("none")
        _draw(figure.add_axes((0, 0, 1, 1)), design, text, layout)
    return figure


def _layout(design: Design, text: TreeText) -> _Layout:
    wrap = textwrap.TextWrapper(WRAP).fill
    labels = {at: "\n".join(map(wrap, lines)) for at, lines in text.boxes.items()}
    column: dict[History, int] = {(): 0}
    for at in list(labels)[1:]:
        column[at] = max(column[at[:-1]], design.variables.index(at[-1][0])) + 1

    left: dict[History, float] = {}
    right: dict[History, float] = {}
    x = GAP
    for k in sorted(set(column.values())):
        boxes = [at for at in labels if column[at] == k]
        if k:
            on_branches = max(text_width(text.branches.get(at, ""), SMALL) for at in boxes)
            x += STEM + DIE + GAP + on_branches + PAD
        inside = [text_width(labels[at], FONT) for at in boxes]
        below = [text_width(text.exits.get(at, ""), SMALL) for at in boxes]
        left |= dict.fromkeys(boxes, x)
        x += max(inside + below) + 2 * PAD
        right |= dict.fromkeys(boxes, x)

    y: dict[History, float] = {}

    def place(at: History, top: float, room: float) -> float:
        """Stack a subtree from ``top`` down, in no less than ``room``, and return its bottom."""
        hung = GAP + _height(text.exits[at]) if at in text.exits else 0
        own = max(_height(labels[at]) + 2 * hung, _height(text.ends.get(at, "")))
        room = max(room, own + GAP)
        if at not in design.nodes:
            y[at] = top + room / 2
            return top + room
        below = design.children(at)
        for child in below:
            top = place(child, top, room / len(below))
        y[at] = (y[below[0]] + y[below[-1]]) / 2
        return top + PAD

    bottom = place((), GAP, 0)
    width = x + GAP + max(text_width(end, FONT) for end in ("", *text.ends.values()))
    width = max(width, GAP + 2 * DIE + PAD + text_width(text.key, SMALL)) + GAP
    return _Layout(labels, left, right, y, x + GAP, width, bottom + 3 * GAP)


def _assumed(design: Design) -> TreeText:
    chances = {
        child: f"{p:.3g}"
        for at, node in design.nodes.items()
        for child, p in zip(design.children(at), node.probabilities, strict=True)
        if not math.isnan(p)
    }
    boxes, ends = box_names(design), {}
    for at, branch in design.branches.items():
        if stated := design.kind.describe_level(branch):
            if branch.then:
                boxes[at].append(stated)
            else:
                ends[at] = stated
    key = "Randomisation. On the branches: probabilities." if chances else "Randomisation."
    return TreeText(boxes, key, chances, ends)


def box_names(design: Design) -> dict[History, list[str]]:
    """Name each box. A treatment's label speaks for itself, but "Yes" needs its variable."""
    names: dict[History, list[str]] = {(): ["Enrolled"]}
    for at, branch in design.branches.items():
        node = design.nodes[at[:-1]]
        seen = f"{node.variable} = {branch.label or branch.level}"
        names[at] = [design.level_name(at[:-1], branch.level) if node.randomised else seen]
    return names


def _draw(axes: Axes, design: Design, notes: TreeText, layout: _Layout) -> None:
    axes.set(xlim=(0, layout.width), ylim=(layout.height, 0), aspect="equal")
    axes.set_axis_off()
    stroke: dict[str, Any] = {"linewidth": 0.8, "edgecolor": INK, "zorder": 3}

    def write(x: float, y: float, text: str, size: float = FONT, **style: Any) -> None:
        style = {"va": "center_baseline" if "\n" not in text else "center", **style}
        axes.text(x, y, text, size=size, zorder=4, **style)

    def line(xs: list[float], ys: list[float], color: str = INK) -> None:
        axes.plot(xs, ys, color=color, linewidth=0.8)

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
            write(left - PAD, y - 1, notes.branches.get(at, ""), SMALL, ha="right", va="bottom")
        if at in notes.ends:
            if right + GAP < layout.ends_at:
                line([right + PAD, layout.ends_at - PAD], [y, y], color="0.85")
            write(layout.ends_at, y, notes.ends[at])
        if at in notes.exits:
            middle, top, tall = (left + right) / 2, y + height / 2 + GAP, _height(notes.exits[at])
            line([middle, middle], [top - GAP, top])
            box = (left, top), right - left, tall, "square,pad=0"
            axes.add_patch(FancyBboxPatch(*box, fc="0.95", linestyle="--", **stroke))
            write(middle, top + tall / 2, notes.exits[at], SMALL, ha="center")
        if node := design.nodes.get(at):
            line([right, right + STEM], [y, y])
            if node.randomised and len(node.branches) > 1:
                die(right + STEM, y)
    die(GAP + DIE, y := layout.height - 1.5 * GAP)
    write(GAP + 2 * DIE + PAD, y, notes.key, SMALL, color="0.35")


def _height(label: str) -> float:
    return LINE * (label.count("\n") + 1) + 1.5 * PAD
