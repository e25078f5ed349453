"""One description of a result, rendered as text or as HTML. Users' text always stays text."""

import html
import io
import math
import shutil
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from smartsim.errors import Caution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """A titled table of ready-made cells, with any footnote. Numbers are aligned to the right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""

    def numeric(self, column: int) -> bool:
        return all(_looks_numeric(row[column]) for row in self.rows)


Block = str | Table
"""A paragraph or a table. A paragraph that is a ``Caution`` is marked as one."""


class Printable:
    """A result that prints the same in a terminal and a notebook. Use ``dataclass(repr=False)``."""

    def blocks(self) -> list[Block]:
        """Return the result as paragraphs and tables."""
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """Return the result's main table, unrounded."""
        raise NotImplementedError

    def tables(self) -> dict[str, "pd.DataFrame"]:
        """Return what :func:`smartsim.save_table` writes: tables by title, the main one first."""
        return {"Results": self.to_frame()}

    def __repr__(self) -> str:
        return as_text(self.blocks())

    def _repr_html_(self) -> str:
        return as_html(self.blocks())


class Plottable(Printable):
    """A result that has a figure too."""

    def plot(self, *args: Any, **options: Any) -> "Figure":
        """Return the result's Matplotlib figure."""
        import smartsim  # The face, because figures are drawn in the top package.

        return smartsim.plot(self, *args, **options)


def as_text(blocks: Iterable[Block]) -> str:
    """Render for a terminal. Long labels wrap, no cell is cut short, and no footnote repeats."""
    width = max(shutil.get_terminal_size((120, 24)).columns, 60)
    wrapper = textwrap.TextWrapper(min(width, 100), break_long_words=False, break_on_hyphens=False)
    parts, footnotes = [], set()
    for block in blocks:
        if isinstance(block, str):
            parts.append(wrapper.fill("Caution: " * isinstance(block, Caution) + block))
        else:
            repeated = block.footnote in footnotes
            parts.append(_text_table(replace(block, footnote="") if repeated else block, width))
            footnotes.add(block.footnote)
    return "\n\n".join(parts)


def as_html(blocks: Iterable[Block]) -> str:
    """Render as escaped HTML, which a notebook will not read as mathematics either."""
    parts = (_html_paragraph(b) if isinstance(b, str) else _html_table(b) for b in blocks)
    return f'<div class="smartsim tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def figure(value: float | None, digits: int = 4) -> str:
    """Write a number to so many significant digits, whatever its unit. A missing one is a dash.

    Examples
    --------
    >>> figure(2.5), figure(123456.7), figure(0.00000123), figure(float("nan"))
    ('2.500', '123457', '1.230e-06', '-')
    """
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:#.{digits}g}"


def number_writer(values: Iterable[float], errors: Iterable[float] = ()) -> Callable[[float], str]:
    """Return a writer that gives these numbers the same decimals, so that their column lines up.

    The largest has four significant digits, and the largest of their standard errors at least two.

    Examples
    --------
    >>> write = number_writer([12.3456, -0.0001, float("nan")])
    >>> write(12.3456), write(-0.0001), write(float("nan"))
    ('12.35', '0.00', '-')
    """
    value, error = (
        max((abs(x) for x in some if math.isfinite(x)), default=0) for some in (values, errors)
    )
    size = math.floor(math.log10(value or 1))
    decimals = max(3 - size, 1 - math.floor(math.log10(error)) if error else 0, 0)
    form = f"z.{decimals}f" if decimals <= 8 and size < 15 else ".3e"
    return lambda value: "-" if math.isnan(value) else format(value, form)


def percent(share: float | None) -> str:
    """Write a probability as a percentage, never rounding it up to certainty."""
    if share is None or math.isnan(share):
        return "-"
    return ">99.9%" if share > 0.9995 else f"{share:.1%}"


def _looks_numeric(cell: str) -> bool:
    return not set(cell) - set("0123456789+-.,%<>e() †")


def _text_table(table: Table, width: int) -> str:
    import rich.box
    import rich.console
    import rich.table
    from rich.text import Text

    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    least = 0
    for i, name in enumerate(table.header):
        numeric = table.numeric(i)
        cells = [row[i] for row in table.rows]
        words = name.split() + (cells if numeric else " ".join(cells).split())
        longest = max(map(len, words), default=1)
        roomy = min(max(map(len, cells), default=0), 24)
        least += max(longest, roomy) + 3
        justify = "right" if numeric else "left"
        grid.add_column(Text(name), justify=justify, overflow="fold", min_width=longest)  # type: ignore[arg-type]
    for row in table.rows:
        grid.add_row(*map(Text, row))
    out = io.StringIO()
    rich.console.Console(
        file=out, width=max(width, least), force_jupyter=False, color_system=None
    ).print(grid)
    lines = [line.rstrip() for line in out.getvalue().splitlines()]
    footnote = textwrap.wrap(table.footnote, min(width, 100), break_on_hyphens=False)
    return "\n".join([table.title, *lines, *footnote])


def _html_paragraph(text: str) -> str:
    opening = (
        '<p class="caution"><strong>Caution:</strong> ' if isinstance(text, Caution) else "<p>"
    )
    return f"{opening}{html.escape(text)}</p>"


def _html_table(table: Table) -> str:
    sides = ["right" if table.numeric(i) else "left" for i in range(len(table.header))]

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
        )

    footnote = f'<p class="note">{html.escape(table.footnote)}</p>' if table.footnote else ""
    return (
        f"<table><caption>{html.escape(table.title)}</caption>"
        f"<thead>{line('th', table.header)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in table.rows)}</tbody></table>{footnote}"
    )
