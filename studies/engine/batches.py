"""Consecutive simulated trials of one size: as arrays to fit, and as users' functions see them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Protocol

import numpy as np
import pandas as pd

from smartsim.checks import Array
from smartsim.generators.scenarios import Scenario
from smartsim.tree.design import Design
from smartsim.tree.trials import Trials
from studies.engine.execution.streams import Streams
from studies.engine.user_code.coding import coding_of
from studies.engine.user_code.generated import Generated
from studies.engine.user_code.scenarios import CustomScenario

Columns = dict[str, Array]


class Batch(Protocol):
    """B trials, in each of which ``size`` people, or clusters, were randomised."""

    @property
    def design(self) -> Design: ...

    @property
    def size(self) -> int: ...

    @property
    def trials(self) -> Trials: ...

    def __len__(self) -> int: ...

    def take(self, some: slice) -> "Batch": ...

    def frames(self) -> Iterator[pd.DataFrame]:
        """Yield a table of each trial, with a row for each person."""

    def columns(self) -> Iterator[Columns]:
        """Yield those tables as arrays (trials, people), in as many parts as is convenient."""


def draw_batches(scenario: Scenario, n: int, streams: Streams) -> list[Batch]:
    """Draw a trial from each stream. They make one batch, unless some stopped early."""
    if not isinstance(scenario, CustomScenario):
        return [_BuiltIn(scenario.generate(n, streams))]
    runs = groupby(scenario.draw(n, streams), lambda generated: generated.form)
    return [_FromGenerator(list(parts)) for _, parts in runs]


def stacked(parts: Iterable[Columns]) -> Iterator[Columns]:
    """Join the columns of consecutive trials, as long as they have the same number of people."""
    for _, run in groupby(parts, lambda columns: columns["id"].shape[1]):
        some = list(run)
        yield {name: np.concatenate([x[name] for x in some]) for name in some[0]}


@dataclass(frozen=True)
class _BuiltIn:
    trials: Trials

    @property
    def design(self) -> Design:
        return self.trials.design

    @property
    def size(self) -> int:
        return self.trials.n

    def __len__(self) -> int:
        return len(self.trials.place)

    def take(self, some: slice) -> Batch:
        return _BuiltIn(self.trials.take(some))

    def frames(self) -> Iterator[pd.DataFrame]:
        return (frame for columns in self.columns() for frame in _frames(columns))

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
class _FromGenerator:
    """``parts`` has one trial in each, or else is one part with all."""

    parts: Sequence[Generated]

    @property
    def design(self) -> Design:
        return self.parts[0].design

    @property
    def size(self) -> int:
        return self.parts[0].size

    @cached_property
    def trials(self) -> Trials:
        return Generated.together(self.parts)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def take(self, some: slice) -> Batch:
        return _FromGenerator(self.parts[some] if self.parts[1:] else [self.parts[0].take(some)])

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
