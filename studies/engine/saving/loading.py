"""Reading a saved study back, without the study or its functions."""

from pathlib import Path

from smartsim.errors import InputError, collect_notices, notify
from smartsim.text import FilePath
from studies.engine.execution.replicates import Replicates
from studies.engine.results.cells import Cell
from studies.engine.results.findings import unpack
from studies.engine.results.run import Run
from studies.engine.results.summaries import gathered
from studies.engine.saving.store import STUDY, Store, read_manifest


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
    if shard := store.manifest["extent"].get("shard"):
        raise InputError(
            f"{folder} holds shard {shard[0]} of {shard[1]}. Merge the shards first, with "
            "smartsim.merge_runs."
        )
    cells = [Cell(**cell) for cell in store.manifest["cells"]]
    finished, most = store.manifest.get("finished"), store.manifest["extent"]["reps"]
    results = [
        each
        for cell, reps in zip(cells, finished or [most] * len(cells), strict=True)
        if (blocks := _before_any_gap(store, cell, reps))
        for each in gathered(cell, blocks, reps)
    ]
    if not results:
        raise InputError(f"{folder} has no finished trials. Run the same command to resume it.")
    if (count := sum(len(each.found) for each in results if each.e == 0)) != sum(finished or ()):
        notify(
            f"The run in {folder} is unfinished or damaged, and these are the {count:,} trials "
            "that come before any gap. Run the same command to complete it."
        )
    return Run(store.manifest["settings"], results)


def _before_any_gap(store: Store, cell: Cell, reps: int) -> list[Replicates]:
    blocks = []
    for numbers in cell.blocks(reps):
        with collect_notices():
            block = store.read(cell, numbers.start)
        if block is None or not cell.is_in(unpack(block)):
            break
        blocks.append(block)
        if len(block) < cell.block:
            break
    return blocks
