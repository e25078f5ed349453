"""SAS, Stata and SPSS files, with their value labels."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from estimators.reading.grid import readable
from smartsim.errors import InputError, notify
from smartsim.text import level_key

KINDS = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}


def read_labelled(
    path: Path, choose: Callable[[Sequence[str]], Sequence[int]], most_rows: int
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """Return the columns that ``choose`` picks, as codes, and their labels by level key."""
    program, reader = KINDS[path.suffix.lower()]
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"Reading {program} files needs the extra 'readstat'. Run `pip install pyreadstat`, "
            "or save the data as CSV."
        ) from None
    read = partial(getattr(pyreadstat, reader), str(path))
    with readable(path, f"a {program} file"):
        _, about = read(metadataonly=True)
        if (about.number_rows or 0) > most_rows:
            raise InputError(
                f"{path.name} has {about.number_rows:,} rows, and the limit is {most_rows:,}. "
                "Give one trial, with one row per participant."
            )
        needed = [about.column_names[j] for j in sorted(set(choose(about.column_names)))]
        frame, about = read(usecols=needed, row_limit=most_rows + 1)
    formats = dict(about.value_labels)
    if program == "SAS" and (catalog := _catalog(path)):
        with readable(catalog, "a SAS catalog"):
            formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
        notify(f"Value labels for {path.name} come from {catalog.name}.")
    assigned = about.variable_to_label if program != "SAS" else about.original_variable_types
    labels = {}
    for name in needed:
        key = assigned.get(name) or ""
        found = formats.get(key) or formats.get(key.rstrip("0123456789."), {})
        named = {level_key(code): " ".join(str(label).split()) for code, label in found.items()}
        if len(set(map(level_key, named.values()))) == len(named):  # Else codes would merge.
            labels[name] = named
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame, labels


def _catalog(path: Path) -> Path | None:
    """Return the catalog that has the data's name, or else SAS's default name."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((catalog for catalog in beside if catalog.is_file()), None)
