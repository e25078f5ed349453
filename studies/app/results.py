"""The page's results, as HTML. Each download holds the very bytes that are on show."""

import base64
from collections.abc import Iterable
from functools import lru_cache

from htmltools import HTML, Tag, TagList, tags

from smartsim.design.file import design_toml
from smartsim.display import Block, Table, as_html
from smartsim.errors import listing
from smartsim.mcb.results import CHOICE
from smartsim.planning.answers import PlannedSize
from smartsim.tree.design import Design
from studies.app.reading import Reading
from studies.plots.diagram import design_figure
from studies.plots.planning import answer_figure
from studies.plots.style import figure_bytes

_PIXELS_PER_INCH = 66
"""The diagram gets a row to itself where it would be drawn smaller than this."""


def answer(reading: Reading) -> Tag:
    """Return the size with its notices, or else what stands in its way."""
    if not (size := reading.answer):
        return tags.section(tags.h2("No size yet"), _problems(reading), class_="card unanswered")
    sizes = [("n_bound", size.n_bound, "by the bound"), ("n_exact", size.n_exact, "by exact power")]
    if not size.two_powers:
        sizes = [("n_exact", size.n_exact, "in all")]
    goal = f"The aim is to {size.plan.aim.goal}."
    return tags.section(
        tags.h2(f"People to enrol for {100 * size.power:g}% power"),
        tags.div(
            [
                tags.p(tags.strong(f"{n:,}", id=name), words, class_="size")
                for name, n, words in sizes
            ],
            tags.p(CHOICE if size.two_powers else goal, class_="choice"),
            class_="sizes",
        ),
        [tags.p(notice, class_="notice") for notice in reading.notices],
        class_="card answered",
    )


def evidence(reading: Reading) -> TagList:
    """Return the power curve, the diagram and the regimes, as far as there are any."""
    figures = [
        _curve(reading.answer) if reading.answer else None,
        _diagram(reading.design) if reading.design else None,
    ]
    overview = reading.answer.plan.blocks() if reading.answer else []
    return TagList(
        tags.div(figures, class_="figures"),
        tags.section(
            blocks(sorted(overview, key=lambda block: not isinstance(block, Table))),
            id="regimes",
            class_="card",
        )
        if overview
        else None,
    )


def protocol(reading: Reading) -> Tag | None:
    """Return the protocol paragraph, and the downloads that go with it."""
    if not (reading.design and reading.file):
        return None
    toml = _address(design_toml(reading.design).encode(), "application/toml")
    links = [tags.a("Download the design file", href=toml, download=reading.file, class_="button")]
    words = None
    if reading.answer:
        paragraph = reading.answer.protocol
        text = _address(f"{paragraph}\n".encode(), "text/plain;charset=utf-8")
        links.append(
            tags.a("Download the paragraph", href=text, download="protocol.txt", class_="button")
        )
        words = tags.p(paragraph, id="paragraph")
    return tags.section(
        tags.h2("For the protocol"), tags.div(links, class_="controls"), words, class_="card"
    )


def blocks(parts: Iterable[Block]) -> HTML:
    """Return the library's paragraphs and tables, which it escapes."""
    return HTML(as_html(parts))


def _problems(reading: Reading) -> Tag:
    if general := reading.errors.get(""):
        return tags.p(general, class_="error")
    count = len(reading.errors)
    return tags.p(
        f"{count} fields need attention. " if count > 1 else "One field needs attention. ",
        tags.a("Go to the first" if count > 1 else "Go to it", href="#form", id="to-error"),
    )


def _curve(size: PlannedSize) -> Tag:
    figure = answer_figure(size)
    figure.set_size_inches(4.4, 3.3)
    reached = f"{size.n_bound:,} people"
    if size.two_powers:
        reached += f" by the bound and {size.n_exact:,} by exact power"
    alt = f"Power against the number enrolled. It reaches {100 * size.power:g}% at {reached}."
    return _figure("Power curve", figure_bytes(figure, "png"), alt, "power.png", 290)


@lru_cache(maxsize=8)
def _diagram(design: Design) -> Tag:
    figure = design_figure(design)
    paths = listing((f"({path.label})" for path in design.paths), most=16)
    alt = f"The trial as a tree with {len(design.paths)} paths: {paths}."
    width = round(_PIXELS_PER_INCH * figure.get_figwidth())
    return _figure("Diagram", figure_bytes(figure, "png"), alt, "diagram.png", width)


def _figure(title: str, png: bytes, alt: str, file: str, width: int) -> Tag:
    image = _address(png, "image/png")
    link = tags.a("Download", href=image, download=file, aria_label=f"Download the {title.lower()}")
    return tags.figure(
        tags.figcaption(tags.h2(title), link),
        tags.img(src=image, alt=alt),
        class_="card",
        style=f"--width: {width}px",
    )


def _address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
