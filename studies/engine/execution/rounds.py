"""Getting trials done: from memory, from a saved run, or else from the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from smartsim.text import FilePath
from studies.engine.execution.replicates import Replicates, Work, join
from studies.engine.execution.workers import Finished, Pending, workers
from studies.engine.results.cells import TrialSeries
from studies.engine.saving.store import RunDescription, Store, locked, open_run, resumable

Progress = Callable[[int, int], object]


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

    series: Sequence[TrialSeries]
    send: Callable[[Pending], Finished]
    store: Store | None
    progress: Progress | None
    _blocks: dict[tuple[int, int], Replicates] = field(default_factory=dict)

    def run(self, reps: dict[int, int]) -> list[Replicates]:
        """Return the first so many trials of each series, by its position."""
        firsts = {c: range(1, count + 1, self.series[c].block) for c, count in reps.items()}
        wanted = [
            (c, range(first, min(first + starts.step, starts.stop)))
            for c, starts in firsts.items()
            for first in starts
        ]
        pending = [(c, numbers) for c, numbers in wanted if not self._has(c, numbers)]
        total = sum(reps.values())
        done = total - sum(len(numbers) for _, numbers in pending)
        if self.progress:
            self.progress(done, total)
        if pending:
            with closing(self.send(pending)) as finished:
                for c, first, block in finished:
                    if self.store:
                        self.store.write(self.series[c], first, block)
                    self._blocks[c, first], done = block, done + len(block)
                    if self.progress:
                        self.progress(done, total)
        return [join([self._blocks[c, first] for first in firsts[c]], reps[c]) for c in reps]

    def _has(self, c: int, numbers: range) -> bool:
        block = self._blocks.get((c, numbers.start))
        if block is None and self.store:
            block = self.store.read(self.series[c], numbers.start)
        if block is None or len(block) < len(numbers):
            return False
        self._blocks[c, numbers.start] = block
        return True


@contextmanager
def started(
    work: Sequence[Work], description: RunDescription, options: RunOptions
) -> Iterator[Rounds]:
    """Take the folder, reach the workers, and only then touch what the folder holds."""
    with ExitStack() as stack:
        folder = None if options.out is None else stack.enter_context(locked(options.out))
        send = stack.enter_context(
            workers(work, description.extent["reps"], options.jobs, options.scheduler)
        )
        stack.enter_context(resumable(folder))
        store = None
        if folder:
            store = open_run(
                folder, description, overwrite=options.overwrite, extend=options.extend
            )
        yield Rounds(description.cells, send, store, options.progress)
