"""Tables that leave the tool, as CSV, Excel or LaTeX. Users' text stays text in each."""

import codecs
import datetime
import io
import re
import textwrap
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smartsim.display import number_writer
from smartsim.errors import InputError
from smartsim.text import FilePath
from studies.files import check_place, csv_bytes, write_new

Tables = Mapping[str, pd.DataFrame]
"""Tables by title, the main one first."""

HEADINGS = {
    "n": "n",
    "se": "Standard error",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "p_value": "p-value",
    "joint_p_value": "p-value, all options",
    "df": "Degrees of freedom",
    "in_best_set": "Could be best",
    "max_distance": "Behind the best by at most",
    "theta": "Mean",
    "delta": "Distance from the best",
    "min_delta": "Smallest difference that matters",
    "bound": "Power (bound)",
    "exact": "Power (exact)",
    "n_bound": "Size (bound)",
    "n_exact": "Size (exact)",
    "n_recommended": "Recommended size",
    "n_at_min_delta": "Size if inferior regimes are only just inferior",
    "recommended": "Power (recommended)",
    "effect_recommended": "Detectable effect (recommended)",
    "effect_bound": "Detectable effect (bound)",
    "effect_exact": "Detectable effect (exact)",
    "empirical": "Power (simulated)",
    "mcse": "Monte Carlo error",
    "reps": "Simulated trials",
    "icc": "ICC",
    "n_bound_unrounded": "Size (bound), unrounded",
    "n_exact_unrounded": "Size (exact), unrounded",
    "scale_recommended": "Multiple of the assumed effects (recommended)",
    "scale_bound": "Multiple of the assumed effects (bound)",
    "scale_exact": "Multiple of the assumed effects (exact)",
    "exchangeable": "Power (bound, exchangeable Σ)",
    "exchangeable_exact": "Power (exact, exchangeable Σ)",
    "identity": "Power (bound, identity Σ)",
    "identity_exact": "Power (exact, identity Σ)",
    "empirical_se": "Empirical standard error",
    "estimated_se": "Estimated standard error",
    "mse": "Mean squared error",
    "denominator_df": "Denominator degrees of freedom",
    "at_risk": "Number at risk",
}
"""Any other name in snake case is written with spaces. A name with a capital or a space is kept."""


def save_table(result: Any, file: FilePath, *, overwrite: bool = False) -> None:
    """Write a result's table with readable headings, as ``.csv``, ``.xlsx`` or ``.tex``.

    Parameters
    ----------
    result
        Any result, a DataFrame, or DataFrames by title. Excel and LaTeX take all of a result's
        tables, and CSV the main one.
    overwrite
        Whether to replace a file that has other content.

    Examples
    --------
    >>> import pathlib, smartsim, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_table(smartsim.load_design("prototypical"), f"{folder}/regimes.csv")
    ...     pathlib.Path(folder, "regimes.csv").read_text().splitlines()[0]
    'Regime,Label,Sentence'
    """
    write = _WRITERS[check_table(file).suffix.lower()]
    tables = {title: _readable(frame) for title, frame in tables_of(result).items()}
    write_new(file, write(tables), overwrite)


def check_table(file: FilePath) -> Path:
    """Return the path of a table that could be written."""
    if Path(file).suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot tell the table format of {file}. End it in .csv, .xlsx or .tex.")
    return check_place(file)


def tables_of(result: Any) -> Tables:
    """Return the tables that :func:`save_table` writes."""
    if isinstance(result, pd.DataFrame):
        return {"Results": result}
    tables = result.tables() if hasattr(result, "tables") else result
    frames = list(tables.values()) if isinstance(tables, Mapping) else []
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise InputError(f"A {type(result).__name__} has no table. Give a result or a DataFrame.")
    return tables


def heading(name: object) -> str:
    """Turn a column's name into words.

    Examples
    --------
    >>> heading("se"), heading("best_kept"), heading("bound_mcse"), heading("A1=-1")
    ('Standard error', 'Best kept', 'Power (bound): Monte Carlo error', 'A1=-1')
    """
    text = str(name)
    if text in HEADINGS or not re.fullmatch("[a-z][a-z0-9_]*", text):
        return HEADINGS.get(text, text)
    if text.endswith("_mcse"):
        return f"{heading(text.removesuffix('_mcse'))}: {HEADINGS['mcse']}"
    return text.replace("_", " ").capitalize()


def _readable(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep a named index as a column, and leave only numbers, text and gaps in the cells."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, list | tuple | np.ndarray):
            return ", ".join(f"{x:g}" if isinstance(x, float) else str(x) for x in cell)
        return ("no", "yes")[bool(cell)] if isinstance(cell, bool | np.bool_) else cell

    frame = frame.reset_index(drop=not any(frame.index.names))
    frame = frame.apply(lambda x: x if x.dtype.kind in "iuf" else x.astype(object).map(plain))
    return frame.rename(columns=heading)


def _csv(tables: Tables) -> bytes:
    content = csv_bytes(next(iter(tables.values())))
    return content if content.isascii() else codecs.BOM_UTF8 + content  # Excel needs the mark.


_NO_DATE = datetime.datetime(2000, 1, 1)


def _excel(tables: Tables) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook()
    book.remove(book.active)
    for title, frame in tables.items():
        sheet = book.create_sheet(re.sub(r"[\\*?:/\[\]']", " ", title)[:31])
        sheet.freeze_panes = "A2"
        for k, (name, column) in enumerate(frame.items(), 1):
            numeric, shown = column.dtype.kind in "iuf", _shown(column)
            decimals = max((len(text.partition(".")[2]) for text in shown), default=0)
            for row, value in enumerate([name, *column], 1):
                cell = sheet.cell(row, k)
                cell.alignment = Alignment("right" if numeric else "left", "top", wrap_text=True)
                if pd.isna(value):
                    continue
                if isinstance(value, str) or value in (np.inf, -np.inf):
                    cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
                    cell.data_type, cell.quotePrefix = "s", True  # Text, even once it is edited.
                else:
                    cell.value = value
                    if decimals and not any("e" in text for text in shown):
                        cell.number_format = "0." + "0" * decimals
            top = sheet.cell(1, k)
            top.font = Font(name="Calibri", size=11, bold=True)
            width = max(map(len, [*shown, *str(name).split()]), default=0)
            sheet.column_dimensions[top.column_letter].width = min(max(width, 9) + 3, 70)
    # With no dates in it, a rerun gives the same file, which is then not refused as different.
    book.properties.creator = "smartsim"
    book.properties.created = book.properties.modified = _NO_DATE
    dated, undated = io.BytesIO(), io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(dated, "w")).save()
    with zipfile.ZipFile(dated) as old, zipfile.ZipFile(undated, "w") as new:
        for part in old.namelist():
            new.writestr(zipfile.ZipInfo(part), old.read(part), zipfile.ZIP_DEFLATED)
    return undated.getvalue()


_MATHS = {"α": r"\alpha", "β": r"\beta", "δ": r"\delta", "θ": r"\theta", "μ": r"\mu", "ρ": r"\rho"}
_MATHS |= {"σ": r"\sigma", "Δ": r"\Delta", "Σ": r"\Sigma", "≤": r"\leq", "≥": r"\geq", "−": "-"}
_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*`"}  # These would be read with what comes before them.
    | {mark: f"${code}$" for mark, code in _MATHS.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | dict.fromkeys(map(chr, range(32)), " ")
)
_BREAK = r"\\"
_LONG = 24
"""A column of text that is longer than this wraps."""


def _latex(tables: Tables) -> bytes:
    """Plain ``tabular`` environments, which need no package."""

    def text(cell: object) -> str:
        return re.sub("-(?=-)", "-{}", str(cell).translate(_ESCAPES))

    lines = []
    for title, frame in tables.items():
        kinds, columns = "", []
        for name, column in frame.items():
            shown = _shown(column)
            if column.dtype.kind in "iuf":
                kind, cells = "r", [f"${x}$" if re.fullmatch(r"-[\d.]+", x) else x for x in shown]
            else:
                long = max(map(len, shown), default=0) > _LONG
                kind, cells = r"p{0.3\linewidth}" if long else "l", list(map(text, shown))
            top = [text(line) for line in textwrap.wrap(str(name), 11, break_long_words=False)]
            stack = rf"\shortstack[{kind.replace('p', 'l')[0]}]{{{_BREAK.join(top)}}}"
            kinds += kind
            columns.append([stack if len(top) > 1 else "".join(top), *cells])
        header, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
        lines += [f"% {text(title)}", rf"\begin{{tabular}}{{{kinds}}}", r"\hline", header]
        lines += [r"\hline", *rows, r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines).encode()


def _shown(column: pd.Series) -> list[str]:
    """Write a column as a reader would have it, with nothing where a value is missing."""
    known = column.dropna()
    if column.dtype.kind not in "iuf":
        cells = map(str, known)
    else:
        whole = (known == known.round()).all()
        cells = map("{:.0f}".format, known) if whole else map(number_writer(known), known)
    return ["" if gap else next(cells) for gap in column.isna()]


_WRITERS: dict[str, Callable[[Tables], bytes]] = {".csv": _csv, ".xlsx": _excel, ".tex": _latex}
