"""The output folder. A manifest of checksums tells our files from anyone else's, or from edits."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from smartsim.errors import InputError, keyword, listing
from studies.files import write_atomically

MANIFEST = "checksums.json"
_KEY = "smartsim reproduce"


def claim_folder(folder: Path, names: Iterable[str], overwrite: bool) -> dict[str, list[str]]:
    """Make the folder, refuse any file that is not as we left it, and return the manifest."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the name of a new or existing folder.")
    folder.mkdir(parents=True, exist_ok=True)
    known, strangers = _read(folder / MANIFEST), []
    for name in (*names, MANIFEST):
        path = folder / name
        if path.is_symlink() or (path.exists() and not path.is_file()):
            raise InputError(f"{path} is a link or a folder. Move it, or choose another folder.")
        if path.exists() and not (
            known if name == MANIFEST else _checksum(path.read_bytes()) in known.get(name, ())
        ):
            strangers.append(name)
    if strangers and not overwrite:
        raise InputError(
            f"{folder} holds {listing(strangers)}, which smartsim reproduce did not write or which "
            f"changed since. Choose another folder, or give {keyword('overwrite', True)} to "
            "replace just those files.",
            option="overwrite",
        )
    return known


def save(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    """Write the files. Old and new checksums both stand meanwhile, so a rerun mends a kill."""
    known = claim_folder(folder, files, overwrite)
    new = {name: [_checksum(content)] for name, content in sorted(files.items())}
    _record(folder, {name: sums + known.get(name, []) for name, sums in new.items()})
    for name, content in files.items():
        write_atomically(folder / name, [content])
    _record(folder, new)


def _read(path: Path) -> dict[str, list[str]]:
    try:
        return {name: list(sums) for name, sums in json.loads(path.read_bytes())[_KEY].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _record(folder: Path, checksums: Mapping[str, list[str]]) -> None:
    write_atomically(folder / MANIFEST, [json.dumps({_KEY: checksums}, indent=1).encode(), b"\n"])


def _checksum(content: bytes) -> str:
    """Git on Windows may change line endings, which is no edit."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
