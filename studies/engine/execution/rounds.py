"""Getting trials done: from memory, from a saved run, or else from the workers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

from smartsim.text import FilePath
from studies.engine.execution.replicates import Replicates, Work
from studies.engine.execution.workers import Finished, Pending, workers
from studies.engine.results.cells import TrialSeries
from studies.engine.saving.opening import RunDescription, locked, open_run
from studies.engine.saving.store import Store

Progress = Callable[[int, int], object]

Remainder = Callable[[int, Replicates], Work | None]
"""Given a series's position and a saved block of it, returns the work that the block lacks."""


class RunOptions(NamedTuple):
    """Where trials are run, saved and reported, none of which changes a result."""

    jobs: int | None
    scheduler: str | None
    out: FilePath | None
    overwrite: bool
    extend: bool
    progress: Progress | None


@dataclass
class Rounds:
    """Runs whole rounds, so that where a study stops never depends on the quickest worker."""

    work: Sequence[Work]
    series: Sequence[TrialSeries]
    send: Callable[[Pending], Finished]
    store: Store | None
    progress: Progress | None
    remainder: Remainder
    _blocks: dict[tuple[int, int], Replicates] = field(default_factory=dict)

    def blocks(self, reps: Mapping[int, int]) -> list[list[Replicates]]:
        """Return the blocks that hold the first so many trials of each series."""
        wanted = {c: self.series[c].blocks(count) for c, count in reps.items()}
        self.complete([(c, numbers) for c in wanted for numbers in wanted[c]])
        return [[self._blocks[c, numbers.start] for numbers in wanted[c]] for c in wanted]

    def complete(self, wanted: Sequence[tuple[int, range]]) -> None:
        """Run whatever these blocks lack. Each is a series's position and its trials' numbers."""
        pending, done = [], 0
        for c, numbers in wanted:
            block = self._saved(c, numbers)
            if block is None:
                pending.append((c, self.work[c], numbers))
            elif work := self.remainder(c, block):
                pending.append((c, work, range(numbers.start, numbers.start + len(block))))
            else:
                done += len(numbers)
        total = done + sum(len(numbers) for *_, numbers in pending)
        if self.progress:
            self.progress(done, total)
        if not pending:
            return
        with closing(self.send(pending)) as finished:
            for c, first, block in finished:
                if self.store:
                    self.store.write(self.series[c], first, block)
                self._blocks[c, first], done = block, done + len(block)
                if self.progress:
                    self.progress(done, total)

    def _saved(self, c: int, numbers: range) -> Replicates | None:
        block = self._blocks.get((c, numbers.start))
        if block is None and self.store:
            block = self.store.read(self.series[c], numbers.start)
        if block is None or len(block) < len(numbers):
            return None
        self._blocks[c, numbers.start] = block
        return block


@contextmanager
def started(
    work: Sequence[Work],
    description: RunDescription,
    options: RunOptions,
    remainder: Remainder = lambda c, block: None,
) -> Iterator[Rounds]:
    """Take the folder, reach the workers, and only then touch what the folder holds."""
    reps = description.extent["reps"]
    with (
        nullcontext() if options.out is None else locked(options.out) as folder,
        workers(work, reps, options.jobs, options.scheduler) as send,
    ):
        store, series = None, description.cells
        if folder:
            store = open_run(
                folder, description, overwrite=options.overwrite, extend=options.extend
            )
            series = store.series  # A saved run keeps the size of block that it began with.
        yield Rounds(work, series, send, store, options.progress, remainder)
