"""Writing files: whole or not at all, never over someone's work, and safe in a spreadsheet."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smartsim.errors import InputError, keyword
from smartsim.text import FilePath, level_number

if TYPE_CHECKING:
    import pandas as pd

UNFINISHED = ".smartsim-*.part"
"""The name of a file while it is being written."""


def write_atomically(path: Path, chunks: Iterable[bytes]) -> None:
    """Write beside the file and then rename, so that a kill or a full disk leaves the old one."""
    partial = path.with_name(UNFINISHED.replace("*", uuid.uuid4().hex))
    try:
        with partial.open("xb") as stream:
            stream.writelines(chunks)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def check_place(file: FilePath) -> Path:
    """Return the path of a file that could be written."""
    path = Path(file)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Make it first.")
    return path


def write_new(file: FilePath, content: bytes, overwrite: bool = False) -> None:
    """Write a file. One that is there with other content is replaced only with ``overwrite``."""
    path = check_place(file)
    if path.exists() and not overwrite:
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
        raise InputError(
            f"{path} exists, with other content. Choose another name, or use "
            f"{keyword('overwrite', True)}.",
            option="overwrite",
        )
    write_atomically(path.resolve(), [content])


def csv_bytes(frame: "pd.DataFrame", *, header: bool = True, guard: str = "'") -> bytes:
    """Return a table as CSV, with ``guard`` before text that a spreadsheet would run as a formula.

    Examples
    --------
    >>> import pandas as pd
    >>> csv_bytes(pd.DataFrame({"arm": ["=1+1", "-1", "drug"]}))
    b"arm\\n'=1+1\\n-1\\ndrug\\n"
    """

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return guard + cell if risky and level_number(cell) is None else cell

    safe = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind == "O":
            safe[name] = column.map(as_text)
    text = safe.rename(columns=as_text).to_csv(index=False, header=header, lineterminator="\n")
    return text.encode()
