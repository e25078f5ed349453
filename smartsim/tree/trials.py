"""The data of one or more trials of a design, as arrays with a leading batch axis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from smartsim.checks import Array
from smartsim.errors import cite
from smartsim.tree.design import Design

if TYPE_CHECKING:
    import pandas as pd


class Draws(Protocol):
    """A source of random numbers: a NumPy generator, or one that serves B trials at once.

    Each call returns ``size`` numbers for each trial, with shape (size,) or (B, size).
    """

    def standard_normal(self, size: int, /) -> Array: ...

    def random(self, size: int, /) -> Array: ...


@dataclass(frozen=True)
class Trials:
    """B trials of n records each: people, or clusters. A user's file is a batch of one.

    Attributes
    ----------
    place
        Integers (B, n): where in ``design.places`` each person's record ends. That is a path or,
        for someone who dropped out before the end of one, the first fork that has no value.
    outcome
        Floats (B, n), NaN where missing. A record that ends at a fork has one only if its path
        ended early, as by death. It then counts for every regime that agrees with it so far.
    covariates
        Arrays (B, n) by name: floats with NaN where missing, or objects (text) with None.
    rows
        Integers (B, n): each record's row as the user sees it in their file, for messages to cite.
    weight
        Floats (B, n): how much each record counts, such as a cluster's size. By default 1.
    extras
        Arrays (B, n, ...) by name: whatever else the design's kind of outcome records.
    """

    design: Design
    place: Array
    outcome: Array
    covariates: Mapping[str, Array] = field(default_factory=dict)
    rows: Array | None = None
    weight: Array | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)

    def take(self, trials: Array | slice, people: Array | slice = slice(None)) -> "Trials":
        """Index every array. ``take(zeros((B, 1)), rows)`` resamples one trial B times."""
        return replace(
            self,
            place=self.place[trials, people],
            outcome=self.outcome[trials, people],
            covariates={name: x[trials, people] for name, x in self.covariates.items()},
            rows=None if self.rows is None else self.rows[trials, people],
            weight=None if self.weight is None else self.weight[trials, people],
            extras={name: x[trials, people] for name, x in self.extras.items()},
        )

    @cached_property
    def complete(self) -> Array:
        """(B, n): whether each record has its outcome."""
        return ~np.isnan(self.outcome)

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
        flat = (self.place + places * np.arange(batch)[:, None]).ravel()
        sums = np.bincount(flat, None if of is None else of.ravel(), batch * places)
        return sums.reshape(batch, places).astype(int if of is None or of.dtype == bool else float)

    def cite(self, trial: int | np.integer, marked: Array) -> str:
        """Name the rows of one trial's marked (n,) people, as the user sees them."""
        return cite(np.flatnonzero(marked) + 1 if self.rows is None else self.rows[trial, marked])

    def to_frame(self, trial: int = 0) -> "pd.DataFrame":
        """Return one trial as a table: id, covariates, the design's variables, and the outcome."""
        import pandas as pd

        steps = [dict(place) for place in self.design.places]
        levels = {
            name: np.array([step.get(name) for step in steps], dtype=object)[self.place[trial]]
            for name in self.design.variables
        }
        covariates = {name: x[trial] for name, x in self.covariates.items()}
        columns = {"id": np.arange(self.place.shape[1]) + 1, **covariates, **levels}
        return pd.DataFrame(self.design.kind.columns(self, trial, columns))
