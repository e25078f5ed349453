"""Consecutive simulated trials of one size: as arrays to fit, and as users' functions see them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from smartsim.generators.scenarios import Scenario
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials
from studies.engine.execution.streams import Streams
from studies.engine.user_code.coding import coding_of
from studies.engine.user_code.generated import Generated
from studies.engine.user_code.returned import Columns
from studies.engine.user_code.scenarios import CustomScenario


@dataclass(frozen=True)
class Batch(ABC):
    """Trials in each of which ``size`` people, or clusters, were randomised.

    Each was seeded by ``key`` and its own entry in ``numbers``. A slice is a batch too.
    """

    design: Design
    size: int
    key: bytes
    numbers: Sequence[int]

    def __len__(self) -> int:
        return len(self.numbers)

    def estimator_streams(self) -> Streams:
        """Return the random numbers of a user's estimator, which are apart from the trials' own."""
        return Streams(self.key + b"estimator", self.numbers)

    @abstractmethod
    def __getitem__(self, some: slice) -> "Batch": ...

    @property
    @abstractmethod
    def trials(self) -> Trials: ...

    @abstractmethod
    def columns(self) -> Iterator[Columns]:
        """Yield the data by person as arrays (trials, people), in any number of parts."""

    def frames(self) -> Iterator[pd.DataFrame]:
        """Yield a table of each trial, with a row for each person."""
        return (frame for columns in self.columns() for frame in _frames(columns))


def draw_batches(scenario: Scenario, n: int, key: bytes, numbers: Sequence[int]) -> list[Batch]:
    """Draw the trials with these numbers. They make one batch, unless some stopped early."""
    streams = Streams(key, numbers)
    if not isinstance(scenario, CustomScenario):
        trials = scenario.generate(n, streams)
        return [_BuiltIn(trials.design, trials.n, key, numbers, trials)]
    batches: list[Batch] = []
    for _, run in groupby(scenario.draw(n, streams), lambda generated: generated.form):
        parts = list(run)
        count = sum(map(len, parts))
        batches.append(_FromGenerator(scenario.design, parts[0].size, key, numbers[:count], parts))
        numbers = numbers[count:]
    return batches


def stacked(parts: Iterable[Columns]) -> Iterator[Columns]:
    """Join the columns of consecutive trials, as long as they have the same number of people."""
    for _, run in groupby(parts, lambda columns: columns["id"].shape[1]):
        some = list(run)
        yield {name: np.concatenate([x[name] for x in some]) for name in some[0]}


@dataclass(frozen=True)
class _BuiltIn(Batch):
    drawn: Trials

    def __getitem__(self, some: slice) -> Batch:
        return replace(self, numbers=self.numbers[some], drawn=self.drawn.take(some))

    @property
    def trials(self) -> Trials:
        return self.drawn

    def columns(self) -> Iterator[Columns]:
        """Yield the trials by person: all at once or, if they have clusters, one by one."""
        trials, by_place = self.trials, coding_of(self.design).by_place
        if trials.cluster is None and trials.people is None:
            yield trials.columns(by_place)
            return
        for b in range(len(self)):
            people = self.design.kind.grouping.by_person(trials.take(slice(b, b + 1)))
            yield people.columns(by_place)


@dataclass(frozen=True)
class _FromGenerator(Batch):
    """``parts`` has one trial in each, or else is one part with all."""

    parts: Sequence[Generated]

    def __getitem__(self, some: slice) -> Batch:
        parts = self.parts[some] if len(self.parts) > 1 else [self.parts[0].take(some)]
        return replace(self, numbers=self.numbers[some], parts=parts)

    @cached_property
    def trials(self) -> Trials:
        return Generated.together(self.parts)

    def frames(self) -> Iterator[pd.DataFrame]:
        for part in self.parts:
            for frame in _frames(part.shown()):
                yield frame.astype(part.dtypes) if part.dtypes else frame

    def columns(self) -> Iterator[Columns]:
        return (part.shown() for part in self.parts)


def _frames(columns: Columns) -> Iterator[pd.DataFrame]:
    """Slicing one long table is several times faster than making each trial's."""
    count, rows = columns["id"].shape
    long = pd.DataFrame({name: x.ravel() for name, x in columns.items()})
    if count == 1:
        yield long
        return
    yield from (long.iloc[b * rows : (b + 1) * rows].reset_index(drop=True) for b in range(count))
