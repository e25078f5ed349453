"""Taking a folder for a run: starting one there, resuming it, or extending it."""

import hashlib
import json
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from smartsim.errors import InputError, keyword, listing, notify
from smartsim.text import FilePath
from studies.engine.results.cells import TrialSeries
from studies.engine.saving.extension import changed_settings, saved_positions
from studies.engine.saving.store import (
    FORMAT,
    KIND,
    MANIFEST,
    Store,
    block_files,
    read_manifest,
    refuse_strangers,
    resumable,
)
from studies.files import UNFINISHED

LOCK = ".smartsim-lock"
_ALWAYS_WRITTEN = ("summary.csv", "estimates.csv", "failures.csv", "trials.csv")


@dataclass(frozen=True)
class RunDescription:
    """What a run says of itself.

    ``settings`` decide each trial's result, and ``extent`` only which trials are run. ``check``
    is given a saved run that has these settings, and says why it cannot be added to, if so.
    """

    of: str
    settings: Mapping[str, Any]
    extent: Mapping[str, Any]
    cells: Sequence[TrialSeries]
    check: Callable[[Store], str | None] = lambda store: None


@contextmanager
def locked(out: FilePath) -> Iterator[Path]:
    """Hold a run's folder. The system frees the lock if the process is killed."""
    from filelock import FileLock, Timeout

    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder} is a file, but a run is saved in a folder. Choose another name."
        )
    was_there = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another run is using {folder} right now. Wait for it to end, or choose another "
            "folder."
        ) from None
    with held, resumable(folder):
        try:
            yield folder
        finally:
            with suppress(OSError):
                (folder / LOCK).unlink()
                if not was_there:
                    folder.rmdir()  # Only if nothing was saved.


def open_run(folder: Path, description: RunDescription, *, overwrite: bool, extend: bool) -> Store:
    """Start a run in a folder, or take up the one that is there if it is part of this one."""
    manifest = _new_manifest(description)
    if (folder / MANIFEST).exists():
        old = read_manifest(folder)
        try:
            manifest = _continued(folder, old, manifest, description, extend)
        except InputError:
            if not overwrite:
                raise
            for path in block_files(folder):
                path.unlink()
        for name in set(old["files"]) - set(manifest["files"]):
            (folder / Path(name).name).unlink(missing_ok=True)
    else:
        refuse_strangers(
            folder, [*_ALWAYS_WRITTEN, *(f"blocks/{p.name}" for p in block_files(folder))]
        )
    (folder / "blocks").mkdir(parents=True, exist_ok=True)
    for path in [*folder.glob(UNFINISHED), *(folder / "blocks").glob(UNFINISHED)]:
        path.unlink(missing_ok=True)
    store = Store(folder, manifest)
    store.record()
    return store


def _new_manifest(description: RunDescription) -> dict[str, Any]:
    text = json.dumps(description.settings)
    return {
        "kind": KIND,
        "format": FORMAT,
        "of": description.of,
        "id": hashlib.sha256(text.encode()).hexdigest()[:16],
        "versions": [_versions()],
        "settings": json.loads(text),
        "extent": json.loads(json.dumps(description.extent)),
        "cells": [asdict(cell) for cell in description.cells],
        "scenario_numbers": list(range(1, len(description.extent["n"]) + 1)),
        "labels": {},
        "files": [],
        "finished": None,
    }


def _continued(
    folder: Path,
    old: dict[str, Any],
    new: dict[str, Any],
    description: RunDescription,
    extend: bool,
) -> dict[str, Any]:
    """Return the manifest with which a saved run goes on, or refuse if it cannot."""
    discard = f"pass {keyword('overwrite', True)} to discard"
    if (shard := old["extent"].get("shard")) and shard != new["extent"].get("shard"):
        raise InputError(
            f"{folder} holds shard {shard[0]} of {shard[1]}. Give each shard, and the merged run, "
            f"a folder of its own, or {discard} that shard.",
            option="out",
        )
    changed, positions = changed_settings(old, new), saved_positions(old, new)
    if positions is None or (changed and not extend):
        add = f"pass {keyword('extend', True)} to add to that run, " if positions else ""
        raise InputError(
            f"{folder} holds a run with different settings: {listing(changed)}. Choose another "
            f"folder, {add}or {discard} it.",
            option="out",
        )

    # Saved scenarios keep their files and their size of block, wherever they now stand.
    saved = dict(zip(positions, old["scenario_numbers"], strict=True))
    unused = iter(new["scenario_numbers"][len(saved) :])
    numbers = [saved.get(position) or next(unused) for position in range(len(new["extent"]["n"]))]
    blocks = {(positions[x["index"] - 1] + 1, x["n"]): x["block"] for x in old["cells"]}
    cells = [x | {"block": blocks.get((x["index"], x["n"]), x["block"])} for x in new["cells"]]
    kept = {"id": old.get("id"), "labels": old["labels"]}
    manifest = new | kept | {"scenario_numbers": numbers, "cells": cells}
    if why := description.check(Store(folder, manifest | {"format": old["format"]})):
        raise InputError(
            f"The run in {folder} cannot be added to. {why} Its results still open, with "
            "smartsim.load_run. To run the study afresh on the same trials, choose another "
            f"folder, or {discard} that run.",
            option="out",
        )
    manifest["versions"] = _with_versions(old["versions"], folder)
    if not changed:
        manifest |= {"files": old["files"], "finished": old.get("finished")}
    return manifest


def _with_versions(old: list[dict[str, str]], folder: Path) -> list[dict[str, str]]:
    if (now := _versions()) in old:
        return old
    moved = [f"{name} {was}" for name, was in old[-1].items() if now.get(name) != was]
    notify(
        f"The run in {folder} began with other versions ({listing(moved)}), and its finished "
        "trials are kept. For results from one version alone, use a new folder."
    )
    return [*old, now]


def _versions() -> dict[str, str]:
    names = ("smartsim-trials", "numpy", "scipy", "pandas", "joblib")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in names}
