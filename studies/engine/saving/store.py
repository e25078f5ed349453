"""A saved run: a folder with its settings, its finished blocks, and at the end its tables."""

import hashlib
import io
import json
import platform
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.text import FilePath
from studies.engine.execution.replicates import Replicates, join
from studies.engine.results.cells import Cell, TrialSeries
from studies.engine.results.run import Run
from studies.engine.saving import migration
from studies.files import UNFINISHED, write_atomically

FORMAT = 2
KIND = "smartsim run"
STUDY = "study"
MANIFEST = "run.json"
LOCK = ".smartsim-lock"
TABLES = ("summary.csv", "estimates.csv", "failures.csv", "trials.csv")

_BLOCK = re.compile(r"s\d+-n\d+-t\d+\.npz")
_PARTS = {"settings": dict, "extent": dict, "cells": list, "versions": list, "files": list}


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
    check: Callable[["Store"], str | None] = lambda store: None


@dataclass(frozen=True)
class Store:
    """An open run. Only the process that started the study writes to it."""

    folder: Path
    manifest: dict[str, Any]

    def read(self, cell: TrialSeries, first: int) -> Replicates | None:
        """Return the block that starts at this trial, unless it is missing or damaged."""
        path = self._path(cell, first)
        if not path.exists():
            return None
        content = path.read_bytes()
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as saved:
                arrays = migration.arrays({name: saved[name] for name in saved.files})
            about, failure = json.loads(arrays.pop("about").item()), arrays.pop("failure")
            block = Replicates(arrays, failure, about["reasons"], about["notices"])
            whole = sorted(arrays) == about.get("arrays", sorted(migration.ARRAYS))
            fits = all(x.shape[:2] == failure.shape for x in arrays.values())
            if whole and fits and len(block) <= cell.block and about["id"] == self._id(path):
                return block
        except Exception:  # A damaged archive can raise nearly anything. Its checksums tell.
            pass
        notify(f"{path} was damaged, or from another run, so its trials had to be run again.")
        return None

    def write(self, cell: TrialSeries, first: int, block: Replicates) -> None:
        path, out = self._path(cell, first), io.BytesIO()
        about = {"id": self._id(path), "reasons": block.reasons, "notices": block.notices}
        about["arrays"] = sorted(block.arrays)
        arrays: dict[str, Any] = {**block.arrays, "failure": block.failure}
        np.savez(out, about=np.array(json.dumps(about)), **arrays)
        write_atomically(path, [out.getvalue()])

    def finish(self, files: Mapping[str, Iterable[bytes]], reps: Sequence[int]) -> None:
        """Write the tables, and then record that the run is whole."""
        for name, chunks in files.items():
            self.save(name, chunks)
        self.manifest["finished"] = list(reps)
        self.record()

    def save(self, name: str, chunks: Iterable[bytes]) -> None:
        """Write a file of results, and list it among the run's own."""
        if name not in self.manifest["files"]:
            _refuse_strangers(self.folder, [name])
            self.manifest["files"].append(name)
            self.record()
        write_atomically(self.folder / name, chunks)

    def record(self) -> None:
        write_atomically(self.folder / MANIFEST, [json.dumps(self.manifest, indent=1).encode()])

    def _path(self, cell: TrialSeries, first: int) -> Path:
        return self.folder / "blocks" / f"s{cell.index}-n{cell.n}-t{first}.npz"

    def _id(self, path: Path) -> str:
        return f"{self.manifest['id']}/{path.stem}"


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
    with held:
        try:
            yield folder
        finally:
            with suppress(OSError):
                (folder / LOCK).unlink()
                if not was_there:
                    folder.rmdir()  # Only if nothing was saved.


def open_run(folder: Path, description: RunDescription, *, overwrite: bool, extend: bool) -> Store:
    """Start a run in a folder, or take up the one that is there if its settings are the same."""
    text = json.dumps(description.settings)
    new: dict[str, Any] = {
        "kind": KIND,
        "format": FORMAT,
        "of": description.of,
        "id": hashlib.sha256(text.encode()).hexdigest()[:16],
        "versions": [_versions()],
        "settings": json.loads(text),
        "extent": json.loads(json.dumps(description.extent)),
        "cells": [asdict(cell) for cell in description.cells],
        "files": [],
        "finished": None,
    }
    if not (folder / MANIFEST).exists():
        _refuse_strangers(folder, [*TABLES, *(f"blocks/{p.name}" for p in _blocks(folder))])
    else:
        old = read_manifest(folder)
        changed = [
            key
            for part in ("settings", "extent")
            for key, value in new[part].items()
            if json.dumps(old[part].get(key)) != json.dumps(value)
        ]
        grows = set(changed) <= set(description.extent) and _covers(new["extent"], old["extent"])
        goes_on = not changed or (extend and grows)
        if not goes_on and not overwrite:
            add = f"pass {keyword('extend', True)} to add to that run, " if grows else ""
            raise InputError(
                f"{folder} holds a run with different settings: {listing(changed)}. Choose another "
                f"folder, {add}or pass {keyword('overwrite', True)} to discard it.",
                option="out",
            )
        if goes_on and (why := description.check(Store(folder, old))):
            if not overwrite:
                raise InputError(
                    f"The run in {folder} cannot be added to. {why} Its results still open, with "
                    "smartsim.load_run. To run the study afresh on the same trials, choose another "
                    f"folder, or pass {keyword('overwrite', True)} to discard that run.",
                    option="out",
                )
            goes_on, changed = False, ["method"]
        if goes_on:
            new["id"], new["versions"] = old.get("id"), _with_versions(old["versions"], folder)
        else:
            for path in _blocks(folder):
                path.unlink()
        if changed:
            for name in old["files"]:
                (folder / Path(name).name).unlink(missing_ok=True)
        else:
            new["files"], new["finished"] = old["files"], old.get("finished")
    (folder / "blocks").mkdir(parents=True, exist_ok=True)
    for path in [*folder.glob(UNFINISHED), *(folder / "blocks").glob(UNFINISHED)]:
        path.unlink(missing_ok=True)
    store = Store(folder, new)
    store.record()
    return store


@contextmanager
def resumable(out: FilePath | None) -> Iterator[None]:
    """Add how to go on to an error such as a full disk."""
    try:
        yield
    except OSError as error:
        if out is None or not Path(out, MANIFEST).is_file():
            raise
        raise OSError(
            f"{str(error).rstrip('.')}. The finished blocks are safe in {out}. Once that is put "
            "right, run the same command to resume."
        ) from error


def load_run(folder: FilePath) -> Run:
    """Read a run that was saved with ``out``. It needs neither the study nor its functions.

    Examples
    --------
    >>> import smartsim, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = smartsim.run_study(smartsim.Study("design1", n=100, reps=20), out=folder)
    ...     len(load_run(folder).trials)
    80
    """
    store = Store(Path(folder), read_manifest(Path(folder)))
    if store.manifest.get("of") != STUDY:
        raise InputError(
            f"{folder} holds simulated pilots, and not a study. Run the same command again: it "
            "reads them back."
        )
    cells = [Cell(**cell) for cell in store.manifest["cells"]]
    finished, most = store.manifest.get("finished"), store.manifest["extent"]["reps"]
    results = []
    for cell, reps in zip(cells, finished or [most] * len(cells), strict=True):
        blocks: list[Replicates] = []
        for first in range(1, reps + 1, cell.block):
            with collect_notices():
                block = store.read(cell, first)
            if block is None:
                break
            blocks.append(block)
            if len(block) < cell.block:
                break
        if blocks:
            results.append((cell, join(blocks, reps)))
    if not results:
        raise InputError(f"{folder} has no finished trials. Run the same command to resume it.")
    if (count := sum(len(replicates) for _, replicates in results)) != sum(finished or ()):
        notify(
            f"The run in {folder} is unfinished or damaged, and these are the {count:,} trials "
            "that come before any gap. Run the same command to complete it."
        )
    return Run(store.manifest["settings"], results)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a run's record of itself."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a saved run: it has no {MANIFEST}. Check the name.")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        manifest = None
    ours = isinstance(manifest, dict) and manifest.get("kind") == KIND
    if ours and manifest.get("format") not in (1, FORMAT):
        raise InputError(
            f"{path} has format {manifest.get('format')!r}, and this version of smartsim reads "
            f"formats up to {FORMAT}. Upgrade smartsim to open it."
        )
    if not ours or not all(isinstance(manifest.get(k), kind) for k, kind in _PARTS.items()):
        raise InputError(
            f"{path} is damaged, or is not smartsim's, so nothing in {folder} was touched. "
            "Choose another folder."
        )
    if manifest["format"] == 1:
        manifest = migration.manifest(manifest)
    return manifest | {"settings": migration.with_later_fields(manifest["settings"])}


def _covers(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    """Whether the new run has every trial of the old."""
    sizes = all(set(a) >= set(b) for a, b in zip(new["n"], old["n"], strict=True))
    precise = (new["target_mcse"] or 0) <= (old["target_mcse"] or 0)
    return sizes and precise and new["reps"] >= old["reps"]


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


def _blocks(folder: Path) -> list[Path]:
    return [path for path in folder.glob("blocks/*.npz") if _BLOCK.fullmatch(path.name)]


def _refuse_strangers(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} has {listing(taken, 3)}, which no saved run lists as its own and which "
            "would be replaced. Move it away, or choose another folder."
        )
