"""A report as a Word file. It uses Word's styles, so a journal's template can restyle it."""

import datetime
import hashlib
import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from smartsim.display import Table
from smartsim.errors import Caution
from studies.plots.lettering import printable, text_width
from studies.plots.style import figure_bytes
from studies.report.document import Bullets, Heading, Note, Part, Picture, Verbatim

PAGE, MARGIN = (Mm(210), Mm(297)), Mm(20)
WIDTH, TALLEST_FIGURE = (PAGE[0] - 2 * MARGIN) / Pt(1), 620
CELL_FONT, CELL_PADDING = 8.5, 4
"""Lengths with no unit are in points."""

_MOST_ROWS_ON_ONE_PAGE = 22
_DPI = 220
_MINUS = re.compile(r"(?<=[\s(])-(?=\.?\d)")
"""A minus sign within a sentence."""


def render(title: str, parts: Iterable[Part]) -> bytes:
    file = docx.Document()
    _set_up_page(file.sections[0])
    _set_up_styles(file.styles)
    about = file.core_properties
    about.title, about.comments = printable(title)[:255], ""
    about.author = about.last_modified_by = "smartsim"
    about.created = about.modified = datetime.datetime.now(datetime.UTC)
    _paragraph(file, title, "Title")
    after_table = False
    for part in parts:
        _add(file, part)
        if after_table and isinstance(part, str):  # A table has no space of its own below it.
            file.paragraphs[-1].paragraph_format.space_before = Pt(6)
        after_table = isinstance(part, Table) and not part.footnote
    about.identifier = _fingerprint(file.part.blob)
    out = io.BytesIO()
    file.save(out)
    return out.getvalue()


def is_ours(file: Path) -> bool:
    """Whether a file is a report that :func:`render` made, and that nobody has edited since."""
    try:
        with zipfile.ZipFile(file) as parts:
            fingerprint = _fingerprint(parts.read("word/document.xml"))
            return fingerprint.encode() in parts.read("docProps/core.xml")
    except (KeyError, zipfile.BadZipFile):  # It is no Word file.
        return False


def _fingerprint(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()


def _set_up_page(section: Any) -> None:
    section.page_width, section.page_height = PAGE
    section.left_margin = section.right_margin = MARGIN
    section.top_margin = section.bottom_margin = MARGIN
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    page_number = _element("fldSimple", instr="PAGE")
    page_number.append(footer.add_run("1")._r)
    footer._p.append(page_number)


def _set_up_styles(styles: Any) -> None:
    for name in ("Note", "Caution", "Verbatim", "Table Text"):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    for name, size, before, after in (
        ("Normal", 10.5, 0, 6),
        ("Title", 20, 0, 12),
        ("Heading 1", 14, 18, 6),
        ("Heading 2", 11.5, 12, 4),
        ("Caption", 9.5, 10, 4),
        ("Note", 9, 0, 6),
        ("Verbatim", 8, 0, 8),
        ("Table Text", CELL_FONT, 2, 2),
    ):
        font, spacing = styles[name].font, styles[name].paragraph_format
        font.size, font.color.rgb = Pt(size), RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    styles["Normal"].font.name = "Calibri"
    styles["Verbatim"].font.name = "Courier New"
    bar = _element("pBdr", _element("left", val="single", sz="24", space="6", color="D55E00"))
    styles["Caution"].element.get_or_add_pPr().append(bar)


def _add(file: Any, part: Part) -> None:
    match part:
        case Heading(text, level):
            _paragraph(file, text, f"Heading {level}")
        case Picture():
            _picture(file, part)
        case Table():
            _table(file, part)
            if part.footnote:
                _paragraph(file, part.footnote, "Note").paragraph_format.space_before = Pt(3)
        case Bullets(items):
            for item in items:
                _paragraph(file, item, "List Bullet")
        case Verbatim(text):
            file.add_paragraph(printable(text.rstrip()), "Verbatim")
        case Caution():
            paragraph = file.add_paragraph(style="Caution")
            paragraph.add_run("Caution: ").bold = True
            _run(paragraph, part)
        case _:
            _paragraph(file, part, "Note" if isinstance(part, Note) else "Normal")


def _paragraph(file: Any, text: str, style: str) -> Any:
    paragraph = file.add_paragraph(style=style)
    _run(paragraph, text)
    return paragraph


def _run(paragraph: Any, text: str) -> Any:
    """Add text in which no line ends at a minus sign, since its number would then look positive."""
    first, *others = _MINUS.split(printable(text))
    run = paragraph.add_run(first)
    for piece in others:
        run._r.append(_element("noBreakHyphen"))
        scratch = _element("r")
        scratch.text = piece
        run._r.extend(scratch)
    return run


def _picture(file: Any, picture: Picture) -> None:
    width, height = 72 * picture.figure.get_size_inches()
    shrunk = min(1, WIDTH / width, TALLEST_FIGURE / height)
    image = io.BytesIO(figure_bytes(picture.figure, "png", dpi=_DPI * shrunk))
    paragraph = file.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_before = Pt(10)
    shape = paragraph.add_run().add_picture(image, Pt(shrunk * width))
    shape._inline.attrib.update({"distL": "0", "distR": "0"})  # LibreOffice would indent it.
    shape._inline.docPr.set("descr", printable(picture.description))
    caption = _paragraph(file, picture.caption, "Caption")
    caption.runs[0].bold = False
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(0), Pt(10)


def _table(file: Any, table: Table) -> None:
    """Add a table with three rules, whose header repeats on each page."""
    _paragraph(file, table.title, "Caption").paragraph_format.keep_with_next = True
    lines, widths = [table.header, *table.rows], _column_widths(table)
    numeric = [table.numeric(k) for k in range(len(widths))]
    grid = file.add_table(len(lines), len(widths))
    grid.autofit = False
    sides = (_element(side, w=str(20 * CELL_PADDING), type="dxa") for side in ("left", "right"))
    grid._tbl.tblPr.find(qn("w:tblLayout")).addnext(_element("tblCellMar", *sides))
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    style, is_short = file.styles["Table Text"].style_id, len(lines) <= _MOST_ROWS_ON_ONE_PAGE
    for number, (row, texts) in enumerate(zip(grid.rows, lines, strict=True)):
        is_header, is_last = number == 0, number == len(lines) - 1
        stays_with_next = bool(table.footnote) if is_last else is_header or is_short
        rules = ["top", "bottom"] if is_header else ["bottom"] if is_last else []
        row._tr.get_or_add_trPr().append(_element("cantSplit"))
        if is_header:
            row._tr.trPr.append(_element("tblHeader"))
        for cell, text, width, right in zip(row.cells, texts, widths, numeric, strict=True):
            cell.width = Pt(width)
            if rules:
                borders = (_element(side, val="single", sz="6", color="000000") for side in rules)
                cell._tc.tcPr.append(_element("tcBorders", *borders))
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style  # Setting it by name searches all styles for every cell.
            _run(paragraph, text).bold = is_header or None
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else None
            paragraph.paragraph_format.keep_with_next = stays_with_next or None


def _column_widths(table: Table) -> list[float]:
    """Give each column room for its longest word or number, and share the rest by need."""

    def width(texts: list[str]) -> float:
        longest = sorted(texts, key=len)[-5:]
        return text_width("\n".join(longest), CELL_FONT) + 2 * CELL_PADDING + 2

    least, most = [], []
    for k, heading in enumerate(table.header):
        cells = [row[k] for row in table.rows]
        words = cells if table.numeric(k) else " ".join(cells).split()
        least.append(min(max(width(words), 1.1 * width(heading.split())), WIDTH / 3))
        wanted = width(cells) if len(table.header) > 5 else 1.1 * width([heading, *cells])
        most.append(max(wanted, least[-1]))
    if sum(most) <= WIDTH:
        return [x * WIDTH / sum(most) for x in most]
    if sum(least) >= WIDTH:
        return [x * WIDTH / sum(least) for x in least]
    share = (WIDTH - sum(least)) / (sum(most) - sum(least))
    return [low + share * (high - low) for low, high in zip(least, most, strict=True)]


def _element(name: str, *children: Any, **attributes: str) -> Any:
    """Return an element of WordprocessingML, for what python-docx has no property."""
    element = OxmlElement(f"w:{name}", {qn(f"w:{key}"): x for key, x in attributes.items()})
    element.extend(children)
    return element
