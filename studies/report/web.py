"""A report as one HTML file, which needs no network and runs no script."""

import base64
from collections.abc import Iterable
from html import escape
from importlib import resources
from pathlib import Path

from smartsim.display import as_html
from studies.plots.style import figure_bytes
from studies.report.document import Bullets, Heading, Note, Part, Picture, Verbatim

_MARK = '<meta name="generator" content="smartsim">'


def render(title: str, parts: Iterable[Part]) -> bytes:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        _MARK,
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>\n{style}</style>\n</head>\n<body>\n<main>",
        f"<h1>{escape(title)}</h1>",
        *map(_part, parts),
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines).encode("utf-8", "backslashreplace")


def is_ours(file: Path) -> bool:
    """Whether a file is a report that :func:`render` made."""
    with file.open("rb") as old:
        return _MARK.encode() in old.read(300)


def _part(part: Part) -> str:
    match part:
        case Heading(text, level):
            return f"<h{level + 1}>{escape(text)}</h{level + 1}>"
        case Picture(figure, caption, description):
            # An image keeps each figure's styles and ids to itself, as inline SVG would not.
            image = base64.b64encode(figure_bytes(figure, "svg")).decode()
            return (
                f'<figure><img src="data:image/svg+xml;base64,{image}" alt="{escape(description)}">'
                f"<figcaption>{escape(caption)}</figcaption></figure>"
            )
        case Bullets(items):
            return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
        case Verbatim(text):
            return f"<pre>{escape(text)}</pre>"
        case Note():
            return f'<p class="note">{escape(part)}</p>'
        case _:
            return as_html([part])
