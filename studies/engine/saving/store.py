"""A saved run: a folder with its settings, its finished blocks, and at the end its tables."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from smartsim import checks
from smartsim.errors import InputError, listing, notify
from smartsim.text import FilePath
from studies.engine.execution.replicates import Replicates
from studies.engine.results.cells import Cell, TrialSeries
from studies.engine.saving import migration
from studies.files import write_atomically

FORMAT = 3
KIND = "smartsim run"
STUDY = "study"
MANIFEST = "run.json"

_BLOCK = re.compile(r"s\d+-n\d+-t\d+\.npz")
_PARTS = {"settings": dict, "extent": dict, "cells": list, "versions": list, "files": list}


@dataclass(frozen=True)
class Store:
    """An open run. Only the process that started the study writes to it."""

    folder: Path
    manifest: dict[str, Any]

    @property
    def series(self) -> list[TrialSeries]:
        cells = self.manifest["cells"]
        return [TrialSeries(index=x["index"], n=x["n"], block=x["block"]) for x in cells]

    def read(self, cell: TrialSeries, first: int) -> Replicates | None:
        """Return the block that starts at this trial, unless it is missing or damaged."""
        path = self.path(cell, first)
        if not path.exists():
            return None
        content = path.read_bytes()
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as saved:
                about = json.loads(saved["about"].item())
                if "labels" in about:
                    arrays = {name: saved[name] for name in about["arrays"]}
                else:  # Formats 1 and 2.
                    arrays = migration.arrays(saved, cell.n)
                    about["labels"] = self.manifest["labels"].get(str(self._number(cell)), {})
            block = Replicates(arrays, about["labels"], about["reasons"], about["notices"])
            fits = len({x.shape[:2] for x in arrays.values()}) == 1
            if fits and len(block) <= cell.block and about["id"] == self._id(path):
                return block
        except Exception:  # A damaged archive can raise nearly anything. Its checksums tell.
            pass
        notify(f"{path} was damaged, or from another run, so its trials had to be run again.")
        return None

    def write(self, cell: TrialSeries, first: int, block: Replicates) -> None:
        path, out = self.path(cell, first), io.BytesIO()
        about = vars(block) | {"id": self._id(path), "arrays": list(block.arrays)}
        arrays: Mapping[str, Any] = block.arrays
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
            refuse_strangers(self.folder, [name])
            self.manifest["files"].append(name)
            self.record()
        write_atomically(self.folder / name, chunks)

    def record(self) -> None:
        write_atomically(self.folder / MANIFEST, [json.dumps(self.manifest, indent=1).encode()])

    def path(self, cell: TrialSeries, first: int) -> Path:
        return self.folder / "blocks" / f"s{self._number(cell)}-n{cell.n}-t{first}.npz"

    def _number(self, cell: TrialSeries) -> int:
        """Scenarios' files are numbered in the order in which they joined the run."""
        return self.manifest["scenario_numbers"][cell.index - 1]

    def _id(self, path: Path) -> str:
        return f"{self.manifest['id']}/{path.stem}"


@contextmanager
def resumable(out: FilePath) -> Iterator[None]:
    """Add how to go on to an error such as a full disk."""
    try:
        yield
    except OSError as error:
        if not Path(out, MANIFEST).is_file():
            raise
        raise OSError(
            f"{str(error).rstrip('.')}. The finished blocks are safe in {out}. Once that is put "
            "right, run the same command to resume."
        ) from error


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
    if ours:
        checks.file_format(manifest.get("format"), FORMAT, str(path))
    if not ours or not _is_whole(manifest):
        raise InputError(
            f"{path} is damaged, or is not from a release of smartsim, so nothing in {folder} was "
            "touched. Choose another folder."
        )
    return migration.manifest(manifest)


def _is_whole(manifest: Mapping[str, Any]) -> bool:
    if not all(isinstance(manifest.get(key), kind) for key, kind in _PARTS.items()):
        return False
    known = {field.name for field in fields(Cell)}
    return all(isinstance(cell, dict) and cell.keys() <= known for cell in manifest["cells"])


def block_files(folder: Path) -> list[Path]:
    return [path for path in folder.glob("blocks/*.npz") if _BLOCK.fullmatch(path.name)]


def refuse_strangers(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} has {listing(taken, 3)}, which no saved run lists as its own and which "
            "would be replaced. Move it away, or choose another folder."
        )
