"""A study in shards, for a cluster's job arrays: which blocks each one runs, and their merging."""

import json
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from smartsim import checks
from smartsim.display import Block, Printable
from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.text import FilePath
from studies.engine.execution.replicates import Replicates
from studies.engine.results.cells import Cell, TrialSeries
from studies.engine.results.notices import report
from studies.engine.results.run import Run
from studies.engine.results.summaries import gathered
from studies.engine.saving.extension import changed_settings
from studies.engine.saving.opening import RunDescription, locked, open_run
from studies.engine.saving.store import STUDY, Store, read_manifest
from studies.engine.study import Study


@dataclass(frozen=True, repr=False)
class Shard(Printable):
    """A finished shard: the ``number``-th of ``count``, whose ``trials`` are in ``folder``."""

    number: int
    count: int
    trials: int
    folder: Path

    def blocks(self) -> list[Block]:
        return [
            f"Shard {self.number} of {self.count} is finished, with {self.trials:,} trials in "
            f"{self.folder}. The results come from merging all the shards."
        ]


def checked_shard(shard: Any, study: Study, out: FilePath | None, extend: bool) -> tuple[int, int]:
    """Return a shard's number, from 1, and the number of shards, if the study can be so run."""
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise checks.refusal("shard", f"is {shard!r}, but takes a pair, such as (3, 50).")
    number, count = (checks.count(x, "shard", 0) for x in shard)
    if not 1 <= number <= count:
        fault = f"is {number} of {count}, but shards count from 1 to their number."
    elif out is None:
        fault = f"needs {keyword('out')}: a folder of its own, from which it is merged."
    elif study.target_mcse is not None:
        fault = (
            f"cannot go with {keyword('target_mcse')}, since no shard sees the others' trials. "
            f"Give {keyword('reps')} in its place."
        )
    elif extend:
        fault = f"cannot go with {keyword('extend', True)}. Merge the shards, and extend that run."
    else:
        return number, count
    raise checks.refusal("shard", fault)


def shard_blocks(
    series: Sequence[TrialSeries], reps: int, number: int, count: int
) -> list[tuple[int, range]]:
    """Deal the blocks out in turn. Each is a series's position, and its trials' numbers."""
    blocks = [(c, numbers) for c, each in enumerate(series) for numbers in each.blocks(reps)]
    return blocks[number - 1 :: count]


def merge_runs(folders: Iterable[FilePath], *, out: FilePath, overwrite: bool = False) -> Run:
    """Merge a study's shards, in any order, into the run that it would have saved unsharded.

    The shards are checked before anything is written, and are left as they are.

    Parameters
    ----------
    folders
        The ``out`` of every shard of :func:`run_study`.
    out
        The folder for the merged run.
    overwrite
        Discard a run in ``out`` that has different settings.

    Examples
    --------
    >>> import smartsim, tempfile
    >>> study = smartsim.Study("design1", n=[100, 200], reps=20)
    >>> with tempfile.TemporaryDirectory() as top:
    ...     parts = [smartsim.run_study(study, out=f"{top}/{k}", shard=(k, 2)) for k in (1, 2)]
    ...     merge_runs([part.folder for part in parts], out=f"{top}/all").summary.n.tolist()
    [100, 200]
    """
    paths = [Path(folders)] if isinstance(folders, str | PathLike) else list(map(Path, folders))
    if any(path.resolve() == Path(out).resolve() for path in paths):
        raise InputError(f"{out} is one of the shards. Merge into another folder.", option="out")
    shards = _every_shard([_opened(path) for path in paths])
    first = shards[0].manifest
    cells, reps = [Cell(**cell) for cell in first["cells"]], first["extent"]["reps"]
    saved = {key: block for shard in shards for key, block in _blocks_of(shard).items()}
    results = []
    for c, cell in enumerate(cells):
        results += gathered(cell, [saved[c, x.start] for x in cell.blocks(reps)], reps)
    run = Run(first["settings"], results)
    report(results, (saved[key] for key in sorted(saved)))
    extent = {key: value for key, value in first["extent"].items() if key != "shard"}
    description = RunDescription(STUDY, first["settings"], extent, cells)
    with locked(out) as folder:
        store = open_run(folder, description, overwrite=overwrite, extend=False)
        store.manifest.update(cells=first["cells"], versions=_versions(shards))
        for (c, start), block in saved.items():
            store.write(cells[c], start, block)
        store.finish(run.files(), [reps] * len(cells))
    return run


def _opened(folder: Path) -> Store:
    manifest = read_manifest(folder)
    if not manifest["extent"].get("shard"):
        raise InputError(f"{folder} holds a whole run, and not a shard. Leave it out.")
    return Store(folder, manifest)


def _study_of(shard: Store) -> dict[str, Any]:
    """Return the parts of a manifest that all the shards of one study share."""
    extent = dict(shard.manifest["extent"])
    extent["the number of shards"] = extent.pop("shard")[1]
    return {"settings": shard.manifest["settings"], "extent": extent}


def _every_shard(stores: Sequence[Store]) -> list[Store]:
    """Return the shards in order, if they are all those of one study, each just once."""
    if not stores:
        raise InputError("There are no shards to merge. Give the folder of each.")
    studies = [json.dumps(_study_of(store)) for store in stores]
    usual = stores[studies.index(statistics.mode(studies))]
    for store in stores:
        if changed := changed_settings(_study_of(usual), _study_of(store)):
            raise InputError(
                f"{store.folder} is not a shard of the same study as {usual.folder}. They differ "
                f"in {listing(changed)}. Merge one study's shards."
            )
    by_number: dict[int, Store] = {}
    for store in stores:
        number, count = store.manifest["extent"]["shard"]
        if number in by_number:
            raise InputError(
                f"Shard {number} of {count} is given twice, in {by_number[number].folder} and "
                f"{store.folder}. Leave one out."
            )
        by_number[number] = store
    if missing := [f"{k}/{count}" for k in range(1, count + 1) if k not in by_number]:
        raise InputError(
            f"These shards are missing: {listing(missing, 50)}. Add their folders, or run each "
            f"with {keyword('shard')}."
        )
    return [by_number[number] for number in sorted(by_number)]


def _blocks_of(shard: Store) -> dict[tuple[int, int], Replicates]:
    """Read a shard's blocks, by their series's position and their first trial."""
    extent, series, blocks = shard.manifest["extent"], shard.series, {}
    number, count = extent["shard"]
    for c, numbers in shard_blocks(series, extent["reps"], number, count):
        with collect_notices():  # Nothing is run again here.
            block = shard.read(series[c], numbers.start)
        if block is None or len(block) != len(numbers):
            path = shard.path(series[c], numbers.start)
            raise InputError(
                f"Shard {number} of {count}, in {shard.folder}, is "
                f"{'damaged' if path.exists() else 'unfinished'} at {path.name}. Run that shard "
                "again: it keeps its finished blocks."
            )
        blocks[c, numbers.start] = block
    return blocks


def _versions(shards: Sequence[Store]) -> list[dict[str, str]]:
    """Return the versions of Python and the libraries that ran the trials."""
    versions = []
    for shard in shards:
        for each in shard.manifest["versions"]:
            if each not in versions:
                versions.append(each)
    if len(versions) > 1:
        notify("The shards ran with different versions of Python or a library: run.json has all.")
    return versions
