"""The observations of one or more trials of a design, as arrays with a leading batch axis."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from smartsim.checks import Array
from smartsim.errors import cite
from smartsim.tree.design import Design

if TYPE_CHECKING:
    import pandas as pd

EXPOSURE = "exposure"
"""The column in which a simulated count has its exposure."""


Memo = dict[Any, Any]
"""Results that are kept, because working them out again would give the same."""


class Draws(Protocol):
    """A source of random numbers: a NumPy generator, or one that serves B trials at once.

    Each call returns ``size`` numbers for each trial, with shape (size,) or (B, size).
    """

    def standard_normal(self, size: int, /) -> Array: ...

    def random(self, size: int, /) -> Array: ...


@dataclass(frozen=True)
class Visit:
    """One visit's name, and its own arrays (B, n), which are as in :class:`Trials`."""

    name: str
    outcome: Array
    exposure: Array | None = None
    weight: Array | None = None


@dataclass(frozen=True)
class Trials:
    """The observations of B trials, as arrays (B, n) with a row for each person.

    A user's file is a batch of one. Rows that were randomised independently are *records*. People
    in clusters become records when they are summed: see :mod:`estimators.outcomes.clusters`.

    Attributes
    ----------
    place
        Where in ``design.places`` each row ends. That is a path or, for someone who dropped out
        before the end of one, the first fork that has no value.
    outcome
        The measurement, the last of the ``visits``, or the time followed. It is NaN where missing.
        A row that ends at a fork has one only if its path ended early, as by death. It then counts
        for every regime that agrees with it so far.
    covariates
        By the user's names: floats with NaN where missing, or objects (text) with None.
    rows
        Each row's number as the user sees it in their file, for messages to cite.
    visits
        Every visit of repeated measures, in time order.
    event
        Whether a time ended in the event, and was not censored.
    randomized_at
        For each treatment, when each person met its decision, on the clock of their event.
    exposure
        The time, or the units, that the outcome was counted over. Regimes then have rates.
    probabilities
        For each treatment, the chance that each person had of the option they got, if that was
        recorded. It is ignored for those who were not randomised.
    cluster
        The cluster, counted from 0, of people who are not yet summed.
    people
        How many people a row stands for, if not 1: a cluster's size, or 0 for the rows that pad a
        trial to the length of its batch.
    weight
        How much a record counts in the estimates, if not 1.
    """

    design: Design
    place: Array
    outcome: Array
    covariates: Mapping[str, Array] = field(default_factory=dict)
    rows: Array | None = None
    _: KW_ONLY
    visits: tuple[Visit, ...] = ()
    event: Array | None = None
    randomized_at: tuple[Array, ...] = ()
    exposure: Array | None = None
    probabilities: tuple[Array, ...] = ()
    cluster: Array | None = None
    people: Array | None = None
    weight: Array | None = None

    @property
    def n(self) -> int:
        """The number randomised in each trial: people, or clusters."""
        return self.place.shape[1] if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def headcount(self) -> Array:
        """(B, n): how many people each row stands for."""
        return np.ones(self.place.shape) if self.people is None else self.people

    @property
    def record(self) -> Array:
        """(B, n): the record that each row is part of, counted from 0: its cluster, or itself."""
        if self.cluster is not None:
            return self.cluster
        return np.broadcast_to(np.arange(self.n), self.place.shape)

    @property
    def measured(self) -> tuple[Visit, ...]:
        """Each measurement of the outcome: the visits, or else the one that there is."""
        return self.visits or (Visit("", self.outcome, self.exposure, self.weight),)

    def with_measured(self, measured: Sequence[Visit]) -> "Trials":
        """Return the trials with these in place of their own. The last is the outcome."""
        last = measured[-1]
        visits = tuple(measured) if self.visits else ()
        return replace(
            self, outcome=last.outcome, exposure=last.exposure, weight=last.weight, visits=visits
        )

    @property
    def summed(self) -> bool:
        """Whether the rows are clusters, and no longer their members."""
        return self.people is not None and self.cluster is None

    def take(self, trials: Array | slice, rows: Array | slice = slice(None)) -> "Trials":
        """Index every array by trial and by row."""
        return _combined([self], lambda arrays: arrays[0][trials, rows])

    def resample(self, drawn: Array) -> "Trials":
        """Return B resamples of a single trial, which have its people, or clusters, ``drawn``."""
        first = np.zeros((len(drawn), 1), int)
        if self.cluster is None:
            return self.take(first, drawn)
        order, size = np.argsort(self.cluster[0], kind="stable"), np.bincount(self.cluster[0])
        cluster, seat, real = seats(size[drawn])
        start = (np.cumsum(size) - size)[np.take_along_axis(drawn, cluster, axis=1)]
        members = self.take(first, order[start + seat])
        return replace(members, cluster=cluster, people=members.headcount * real)

    @staticmethod
    def together(each: Sequence["Trials"]) -> "Trials":
        """Return several batches of one design as a single batch."""
        if len(each) == 1:
            return each[0]
        longest = max(trials.place.shape[1] for trials in each)
        if any(trials.cluster is not None for trials in each):
            each = [trials._padded(longest) for trials in each]
        return _combined(each, np.concatenate)

    def _padded(self, length: int) -> "Trials":
        real = np.arange(length) < self.place.shape[1]
        longer = self.take(slice(None), np.where(real, np.arange(length), 0))
        return replace(longer, people=longer.headcount * real)

    @cached_property
    def complete(self) -> Array:
        """(B, n): whether each record has its outcome."""
        return ~np.isnan(self.outcome)

    def memo(self, analysis: Hashable) -> Memo:
        """Return what one analysis keeps of these very trials. A changed copy starts afresh."""
        return self._memos.setdefault(analysis, {})

    @cached_property
    def _memos(self) -> dict[Hashable, Memo]:
        return {}

    def at(self, marked: Array) -> Array:
        """Whether each record ends at a marked place: (B, n), or (B, K, n) for K rows of marks.

        Where each place can have a bit of its own, masks are several times quicker than indexing.
        """
        if marked.ndim == 1:
            return self.at(marked[None])[:, 0]
        if marked.shape[1] > 64:
            return marked.take(self.place, axis=1).swapaxes(0, 1)
        of_places, of_records = self._bits
        masks = marked @ of_places
        return (masks[:, None, None] & of_records).astype(bool).swapaxes(0, 1)

    @cached_property
    def _bits(self) -> tuple[Array, Array]:
        powers = [2**k for k in range(len(self.design.places))]
        bits = np.array(powers, np.min_scalar_type(powers[-1]))
        return bits, bits.take(self.place)

    def counts(self, of: Array | None = None) -> Array:
        """Count the records that end at each place (B, places), or sum ``of`` (B, n) over them."""
        batch, places = len(self.place), len(self.design.places)
        sums = np.bincount(self._cells.ravel(), None if of is None else of.ravel(), batch * places)
        return sums.reshape(batch, places).astype(int if of is None or of.dtype == bool else float)

    def of_place(self, by_place: Array) -> Array:
        """Give each record its own place's value: (B, places) to (B, n), or K rows of each."""
        if by_place.ndim == 2:
            return by_place.take(self._cells)
        rows = by_place.swapaxes(0, 1).reshape(by_place.shape[1], -1)
        return rows.take(self._cells, axis=1).swapaxes(0, 1)

    @cached_property
    def _cells(self) -> Array:
        """(B, n): a number for each record's trial and place."""
        return self.place + len(self.design.places) * np.arange(len(self.place))[:, None]

    def cite(self, trial: int | np.integer, marked: Array) -> str:
        """Name the rows of one trial's marked (n,) people, as the user sees them."""
        return cite(np.flatnonzero(marked) + 1 if self.rows is None else self.rows[trial, marked])

    def to_frame(self, trial: int = 0) -> "pd.DataFrame":
        """Return one trial as ``analyze`` reads it: id, covariates, treatments and outcome."""
        import pandas as pd

        design = self.design
        people = design.kind.grouping.by_person(self.take(slice(trial, trial + 1)))
        steps = [dict(place) for place in design.places]
        levels = {x: np.array([step.get(x) for step in steps], object) for x in design.variables}
        return pd.DataFrame({name: x[0] for name, x in people.columns(levels).items()})

    def columns(self, levels: Mapping[str, Array]) -> dict[str, Array]:
        """Return such tables of people as arrays (B, n), given each variable's value by place."""
        count, rows = self.place.shape
        columns = {"id": np.tile(np.arange(rows) + 1, (count, 1))}
        if self.cluster is not None:
            columns[unused_name(levels, "cluster")] = self.cluster + 1
        columns |= self.covariates
        columns |= {name: values.take(self.place) for name, values in levels.items()}
        more = self.design.kind.schedule.columns(self)
        if self.exposure is not None:
            more[EXPOSURE] = self.exposure
        more |= probability_columns(self.design, self.probabilities)
        for name, x in more.items():
            columns[unused_name(columns, name)] = x
        return columns


def probability_columns(design: Design, probabilities: Sequence[Array]) -> dict[str, Array]:
    """Name a simulated trial's recorded probabilities, as P_A1 and P_A2."""
    return {f"P_{name}": x for name, x in zip(design.treatments, probabilities, strict=False)}


def seats(sizes: Array) -> tuple[Array, Array, Array]:
    """Lay out the members of clusters of these sizes (B, n) in rows (B, N), cluster by cluster.

    Return each row's cluster, its number within that, and whether it is a person. The rows that
    pad a smaller trial repeat its first.
    """
    totals = sizes.sum(axis=1)
    real = np.arange(totals.max()) < totals[:, None]
    cluster = np.zeros(real.shape, int)
    cluster[real] = np.tile(np.arange(sizes.shape[1]), len(sizes)).repeat(sizes.ravel())
    start = np.take_along_axis(sizes.cumsum(axis=1) - sizes, cluster, axis=1)
    return cluster, np.where(real, np.arange(real.shape[1]) - start, 0), real


def unused_name(taken: Collection[str], name: str) -> str:
    """Return a name for a simulated column that no variable of the design has."""
    while name.casefold() in map(str.casefold, taken):
        name = "outcome" if name == "Y" else f"{name}_"
    return name


def _combined(each: Sequence[Any], combine: Callable[[Sequence[Array]], Array]) -> Any:
    """Return the like of some trials, or of their parts, with their arrays combined one by one."""
    first = each[0]
    if isinstance(first, np.ndarray):
        return combine(each)
    if isinstance(first, Trials | Visit):
        parts = {
            f.name: _combined([getattr(x, f.name) for x in each], combine) for f in fields(first)
        }
        return type(first)(**parts)
    if isinstance(first, tuple):
        return tuple(_combined(parts, combine) for parts in zip(*each, strict=True))
    if isinstance(first, Mapping):
        return {name: _combined([x[name] for x in each], combine) for name in first}
    return first
