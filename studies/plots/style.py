"""The look that all figures share, and how they are saved."""

import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from smartsim.errors import InputError, notify
from smartsim.text import FilePath
from studies.files import write_new

COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
"""From Okabe and Ito's palette for colour-blind readers."""

DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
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
        yield Figure(figsize=(width, height))


def line_styles() -> Iterator[dict[str, Any]]:
    """Yield styles that differ in dash as well as colour, so that lines also read in grey."""
    return itertools.cycle(
        {"color": c, "linestyle": d} for c, d in zip(COLOURS, DASHES, strict=True)
    )


def text_width(text: str, size: float) -> float:
    """Return the width, in points, of a text's longest line."""
    font, measure = FontProperties(size=size), text_to_path.get_text_width_height_descent
    with warnings.catch_warnings(action="ignore"):  # Saving the figure tells of missing glyphs.
        return max(measure(line, font, ismath=False)[0] if line else 0 for line in text.split("\n"))


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """Render a figure as PNG, SVG or PDF, with no date in it, so that reruns give the same file."""
    out = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings(record=True, action="always") as caught:
        figure.savefig(out, format=kind, metadata=undated)
    for message in (str(warning.message) for warning in caught):
        if "missing from font" not in message:
            notify(f"Drawing a figure: {message}")
        elif kind != "svg":  # An SVG keeps its text, for the viewer's own fonts.
            notify("The figure's font lacks some of the labels' characters. Save it as .svg.")
    return out.getvalue()


def image_format(file: FilePath) -> str:
    """Return the format that a file's suffix names."""
    if (kind := Path(file).suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"Cannot tell the image format of {file}. End it in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Figure, file: FilePath) -> None:
    """Save a figure. It replaces an earlier image, since a plot can always be drawn again."""
    write_new(file, figure_bytes(figure, image_format(file)), overwrite=True)
