"""The page's results, as HTML. Each download holds the very bytes that are on show."""

import base64
import re
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from htmltools import HTML, Tag, TagChild, TagList, tags

from smartsim.design.moments import regime_moments
from smartsim.display import Block, Table, as_html, figure, number_writer, percent
from smartsim.errors import InputError, cautions_first, listing
from smartsim.tree.design import Design
from smartsim.tree.names import regime_names
from studies.app.outcomes import from_effect
from studies.app.question_fields import SOLVE, shown_fields
from studies.app.reading import PlannedAnswer, Reading
from studies.app.saving import file_name, file_text
from studies.app.stating import bare_design
from studies.planning.results.power import PlannedPower
from studies.planning.results.size import PlannedSize
from studies.planning.text.overview import regime_columns
from studies.plots.diagram import design_figure
from studies.plots.planning import answer_figure
from studies.plots.style import figure_bytes

_COMMAND = re.compile(": `smartsim .* --simulate`")
_PIXELS_PER_INCH = 66
"""The diagram gets a row to itself where it would be drawn smaller than this."""


def parts(reading: Reading) -> dict[str, TagChild]:
    """Return what follows from a draft, but for the figures, by the id of its place on the page."""
    draft, answer, tree = reading.draft, reading.answer, _tree(reading)
    waiting = f"No {SOLVE.choices.get(SOLVE.text(draft), 'answer').lower()} yet"
    return {
        "brief": ": ".join(_lead(answer)) if answer else waiting,
        "answer": _answer(answer, reading) if answer else _problems(waiting, reading),
        "evidence": _regimes(tree, answer) if tree else None,
        "check": None,
        "protocol": _protocol(file_text(draft, reading.design), answer) if reading.design else None,
    }


def figures(reading: Reading) -> TagList:
    """Return the power curve and the diagram. They can take longer than the answer."""
    answer, tree = reading.answer, _tree(reading)
    return TagList(_curve(answer) if answer else None, _diagram(tree) if tree else None)


def _tree(reading: Reading) -> Design | None:
    """Return the design that the answer is about. For a detectable effect, it has that effect."""
    if reading.answer:
        return reading.answer.described.model.design
    return reading.design or (None if from_effect(reading.draft) else bare_design(reading.draft))


def blocks(some: Iterable[Block]) -> HTML:
    """Return the library's paragraphs and tables, which it escapes."""
    return HTML(as_html(some))


def progress(done: int, planned: int) -> Tag:
    return tags.label(
        tags.progress(value=done, max=planned or 1),
        f"{done:,} of {planned:,} trials" if planned else "Starting",
    )


def _lead(answer: PlannedAnswer) -> tuple[str, str]:
    """Return what the leading number is, and the number."""
    unit = answer.plan.model.unit
    if isinstance(answer, PlannedSize):
        return f"Recommended size, in {unit}", f"{answer.n_recommended:,}"
    if isinstance(answer, PlannedPower):
        return "Power", percent(answer.recommended)
    effect = answer.effect_recommended
    return "Detectable effect", "None" if effect is None else figure(effect)


def _answer(answer: PlannedAnswer, reading: Reading) -> Tag:
    title, number = _lead(answer)
    draft, notices = reading.draft, cautions_first(reading.notices)
    if any(x.is_example(draft) and not x.usual for x in shown_fields(draft).values()):
        notices.append("The numbers in italics are only examples. Put in your own.")
    return tags.section(
        tags.h2(title),
        tags.div(
            tags.strong(number, id="headline"),
            tags.p(f"{answer.headline} The aim is to {answer.described.aim.goal}."),
            class_="lead",
        ),
        [
            tags.p(_COMMAND.sub(", with the check below", notice), class_="notice")
            for notice in notices
        ],
        tags.div(blocks(answer.results()), id="beside"),
        class_="card answered",
    )


def _problems(title: str, reading: Reading) -> Tag:
    count, said = len(reading.errors), next(iter(reading.errors.values()))
    link = tags.a(
        f"Go to the first of {count} fields" if count > 1 else "Go to the field",
        href="#form",
        id="to-error",
    )
    return tags.section(
        tags.h2(title),
        tags.p(reading.errors.get("", said), class_="error"),
        None if "" in reading.errors else tags.p(link),
        class_="card unanswered",
    )


def _regimes(tree: Design, answer: PlannedAnswer | None) -> Tag:
    """Return the table of regimes. Without an answer, they may still have values."""
    title = "The regimes (adaptive interventions)"
    if answer:
        plan = answer.described
        columns = regime_columns(plan.model, plan.aim)
        title += "" if plan is answer.plan else ", with the detectable effect"
    else:
        columns = {"#": [str(k) for k in range(1, len(tree.regimes) + 1)]}
        columns["Regime"] = list(regime_names(tree))
        with suppress(InputError):
            theta = regime_moments(tree).theta
            columns[tree.kind.heading] = list(map(number_writer(theta), theta))
    rows = list(zip(*columns.values(), strict=True))
    table = Table(title, list(columns), rows)
    return tags.section(blocks([table]), id="regimes", class_="card")


def _protocol(toml: str, answer: PlannedAnswer | None) -> Tag:
    address = _address(toml.encode(), "application/toml")
    links = [_link("design file", address, file_name(toml))]
    if answer:
        text = _address(f"{answer.protocol}\n".encode(), "text/plain;charset=utf-8")
        links.append(_link("text", text, "protocol.txt"))
    return tags.section(
        tags.h2("For the protocol"),
        tags.div(links, class_="controls"),
        tags.div(blocks(answer.protocol_blocks()), id="paragraph") if answer else None,
        class_="card",
    )


def _link(what: str, address: str, file: str) -> Tag:
    name = f"download-{what.replace(' ', '-')}"
    return tags.a(f"Download the {what}", href=address, download=file, id=name, class_="button")


def _curve(answer: PlannedAnswer) -> Tag:
    drawn = answer_figure(answer)
    drawn.set_size_inches(4.4, 3.3)
    drawn.axes[0].set_xlabel(textwrap.fill(drawn.axes[0].get_xlabel(), 40))
    alt = f"The power curve, with the answer marked. {answer.headline}"
    return _figure(
        "Power curve", _address(figure_bytes(drawn, "png"), "image/png"), alt, "power.png", 290
    )


@lru_cache(maxsize=8)
def _diagram(design: Design) -> Tag:
    drawn = design_figure(design)
    paths = listing((f"({design.in_words(path.history)})" for path in design.paths), most=16)
    alt = f"The trial as a tree with {len(design.paths)} paths: {paths}."
    width = round(_PIXELS_PER_INCH * drawn.get_figwidth())
    image = _address(figure_bytes(drawn, "svg"), "image/svg+xml")  # The browser has more scripts.
    return _figure("Diagram", image, alt, "diagram.svg", width)


def _figure(title: str, image: str, alt: str, file: str, width: int) -> Tag:
    label = f"Download the {title.lower()}"
    link = tags.a("Download", href=image, download=file, aria_label=label, id=f"download-{file}")
    return tags.figure(
        tags.figcaption(tags.h2(title), link),
        tags.div(tags.img(src=image, alt=alt)),
        class_="card",
        style=f"--width: {width}px",
    )


def _address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
