"""Getting trials done: from memory, from a saved run, or else from the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from smartsim.text import FilePath
from studies.engine.cells import Series
from studies.engine.outcomes import Outcomes, Work, join
from studies.engine.store import Record, Store, locked, open_run, resumable
from studies.engine.workers import Finished, Pending, workers

Progress = Callable[[int, int], object]


class Place(NamedTuple):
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

    series: Sequence[Series]
    send: Callable[[Pending], Finished]
    store: Store | None
    progress: Progress | None
    _blocks: dict[tuple[int, int], Outcomes] = field(default_factory=dict)

    def run(self, reps: dict[int, int]) -> list[Outcomes]:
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
def started(work: Sequence[Work], record: Record, place: Place) -> Iterator[Rounds]:
    """Take the folder, reach the workers, and only then touch what the folder holds."""
    with ExitStack() as stack:
        folder = None if place.out is None else stack.enter_context(locked(place.out))
        send = stack.enter_context(
            workers(work, record.extent["reps"], place.jobs, place.scheduler)
        )
        stack.enter_context(resumable(folder))
        store = None
        if folder:
            store = open_run(folder, record, overwrite=place.overwrite, extend=place.extend)
        yield Rounds(record.cells, send, store, place.progress)
