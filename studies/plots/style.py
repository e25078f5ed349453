"""The look that all figures share, and how they are saved.

A line's dash says how it was computed, and its colour and marker say what it is about:

- solid: an exact value or an estimate; dashed: the bound on power, or a size from it;
- thick black: the recommended power or size;
- open markers on a curve: simulated; a pale band or a bar: a confidence interval;
- thin grey: a target; thin dotted grey: the value in use.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure, FigureBase

from smartsim.errors import InputError, notify
from smartsim.text import FilePath
from studies.files import write_new
from studies.plots.lettering import keep_as_typed, wrapped

COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C510A")
"""Okabe and Ito's palette for colour-blind readers, with brown in place of yellow."""

MARKERS = "so^DvPX<>"
RECOMMENDED: dict[str, Any] = {"color": COLOURS[0], "linewidth": 2.2, "marker": ""}
TARGET: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 1}
IN_USE: dict[str, Any] = {"color": "0.45", "linewidth": 0.9, "linestyle": ":", "zorder": 1}
SIMULATED: dict[str, Any] = {"fmt": "o", "markerfacecolor": "white", "markersize": 4, "capsize": 2}
"""Keywords of ``errorbar``, as the two above are of ``axhline`` and ``axvline``."""

FONT, WIDTH = 9, 6.7
"""The size of an analysis's labels, in points, and the width of a page's text, in inches."""

FORMATS = ("png", "svg", "pdf")

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # A label such as $x$ stays as typed.
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "svg.hashsalt": "smartsim",
    "svg.fonttype": "none",
}


@contextmanager
def new_figure(width: float = 6.4, height: float = 4.0) -> Iterator[Figure]:
    """Yield a figure of so many inches. Draw inside the block, where the style holds."""
    with mpl.rc_context(_SETTINGS):
        figure = Figure(figsize=(width, height))
        yield figure
        keep_as_typed(figure)


@dataclass(frozen=True)
class Panel:
    """A plot that can stand alone or above others: the inches that it needs, and how to draw it."""

    width: float
    height: float
    draw: Callable[[FigureBase], None]
    title: str | None = None


def stacked(panels: Sequence[Panel], title: str | None = None) -> Figure:
    """Return a figure of some panels, one above the other."""
    width = max(WIDTH, *(panel.width for panel in panels))
    main, *titles = (wrapped(x or "", 68 * width, 12) for x in (title, *(p.title for p in panels)))
    extra, *above = (0.25 * len(text.splitlines()) for text in (main, *titles))
    heights = [panel.height + more for panel, more in zip(panels, above, strict=True)]
    with new_figure(width, sum(heights) + extra) as figure:
        figure.set_layout_engine("constrained", w_pad=0.15)  # Room for a tick at the very end.
        parts = figure.subfigures(len(panels), squeeze=False, height_ratios=heights).ravel()
        for panel, part, text in zip(panels, parts, titles, strict=True):
            panel.draw(part)
            if text:
                part.suptitle(text, x=0.01, ha="left", fontsize=10, fontweight="bold")
        if main:
            figure.suptitle(main)
    return figure


def series_style(number: int) -> dict[str, Any]:
    """Return the colour and marker of one of several regimes or estimators, counted from 0."""
    return {"color": COLOURS[(number + 1) % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def line_styles(labels: Iterable[str]) -> list[dict[str, Any]]:
    """Return each curve's style from its label, so that a style and its legend always agree.

    A label with the word "bound" is dashed. Labels that differ only by "bound" and "exact" share a
    colour. Where there are several colours, markers tell them apart in grey.

    Examples
    --------
    >>> [style["linestyle"] for style in line_styles(["IPW, bound", "IPW, exact"])]
    ['--', '-']
    """
    words = [re.findall(r"\w+", label.lower()) for label in labels]
    subjects = [tuple(w for w in label if w not in ("bound", "exact")) for label in words]
    distinct = [subject for subject in dict.fromkeys(subjects) if subject != ("recommended",)]
    marks = {"markevery": 0.12, "markersize": 3.5} if len(distinct) > 1 else {"marker": ""}
    return [
        (series_style(distinct.index(subject)) | marks if subject in distinct else RECOMMENDED)
        | {"linestyle": "--" if "bound" in label else "-"}
        for subject, label in zip(subjects, words, strict=True)
    ]


def figure_bytes(figure: Figure, kind: str, dpi: float | None = None) -> bytes:
    """Render a figure as PNG, SVG or PDF, with no date in it, so that reruns give the same file."""
    out = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings(record=True, action="always") as caught:
        figure.savefig(out, format=kind, metadata=undated, dpi=dpi)
    for message in (str(warning.message) for warning in caught):
        if "missing from font" not in message:
            notify(f"Drawing a figure: {message}")
        elif kind != "svg":  # An SVG keeps its text, for the viewer's own fonts.
            notify(
                "No font on this computer has some of a figure's characters. Install one for that "
                "script, or save the figure as .svg, which uses the viewer's fonts."
            )
    return out.getvalue()


def image_format(file: FilePath) -> str:
    """Return the format that a file's suffix names."""
    if (kind := Path(file).suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"Cannot tell the image format of {file}. End it in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Figure, file: FilePath) -> None:
    """Save a figure. It replaces an earlier image, since a plot can always be drawn again."""
    write_new(file, figure_bytes(figure, image_format(file)), overwrite=True)
