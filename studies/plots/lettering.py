"""Users' text in a figure: measured, wrapped and drawn as typed, in whichever script it is."""

import re
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

_CONTROL = re.compile("[\0-\t\v-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
"""No font draws these, and an SVG file may not hold them."""

_FULL_WIDTH = "—"


def text_width(text: str, size: float) -> float:
    """Return the width, in points, of a text's longest line.

    A character that the usual font lacks counts as one em, which is a Japanese or Chinese one's.
    """
    font, text = font_manager.FontProperties(size=size), printable(text)
    measure, lacking = text_to_path.get_text_width_height_descent, _lacking(text)
    lines = "".join(_FULL_WIDTH if x in lacking else x for x in text).split("\n")
    return max(measure(line, font, ismath=False)[0] if line else 0 for line in lines)


def wrapped(text: str, width: float, size: float) -> str:
    """Break a text into lines of at most ``width`` points, at spaces where it has any.

    Matplotlib's own wrapping reads what stands between two dollar signs as mathematics.

    Examples
    --------
    >>> wrapped("Vouchers: $10 (50% of visits) vs $20", 110, 10).splitlines()
    ['Vouchers: $10 (50%', 'of visits) vs $20']
    """
    lines = []
    for paragraph in printable(text).split("\n"):
        lines.append("")
        for word in paragraph.split(" "):
            pieces = [word] if text_width(word, size) <= width else list(word)
            for k, piece in enumerate(pieces):
                longer = lines[-1] + (" " if lines[-1] and k == 0 else "") + piece
                if lines[-1] and text_width(longer, size) > width:
                    lines.append(piece)
                else:
                    lines[-1] = longer
    return "\n".join(lines)


def keep_as_typed(figure: Figure) -> None:
    """Have each text of a figure drawn as typed, with installed fonts for any other script."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        if _CONTROL.search(text.get_text()):
            text.set_text(printable(text.get_text()))
        if lacking := _lacking(text.get_text()):
            families = dict.fromkeys(map(_family_with, sorted(lacking)))
            text.set_fontfamily([*text.get_fontfamily(), *filter(None, families)])


def printable(text: str) -> str:
    """Put a space for each control character but the end of a line."""
    return _CONTROL.sub(" ", text)


def _lacking(text: str) -> set[str]:
    """Return the characters that the usual font cannot draw."""
    if text.isascii():
        return set()
    known = _characters(font_manager.findfont(font_manager.FontProperties()))
    return {x for x in text if ord(x) not in known and x != "\n"}


@cache
def _family_with(character: str) -> str | None:
    """Return an installed font that has a character, even if Matplotlib has not listed it."""
    for path in _installed():
        if ord(character) in _characters(path):
            font_manager.fontManager.addfont(path)
            return font_manager.get_font(path).family_name
    return None


@cache
def _installed() -> list[str]:
    """Return the computer's font files, with those that seem upright and sans serif first."""

    def preference(path: str) -> tuple[bool, bool, str]:
        name = Path(path).stem.lower()
        styled = re.search("bold|italic|oblique|light|thin|black", name)
        sans = re.search("sans|goth|hei|meiryo|msyh|malgun", name)
        return bool(styled), not sans, name

    # A last-resort font has a box for every character.
    paths = (path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower())
    return sorted(paths, key=preference)


@cache
def _characters(path: str) -> frozenset[int]:
    """Return the code points that a font file can draw at any size."""
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # It is damaged, or holds only bitmaps, as for emoji.
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
