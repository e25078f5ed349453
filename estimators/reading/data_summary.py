"""The account of what an analysis read, so that a misread file can be seen."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartsim.checks import Array
from smartsim.display import Block, Printable, Table
from smartsim.errors import cite, listing


@dataclass(frozen=True)
class ScheduleLines:
    """What a schedule's reader says in the account.

    That is how the outcome was measured, its own lines, and the heading of those who lack it.
    """

    measured: str
    own: Sequence[tuple[str, str]] = ()
    lacking: str = "No outcome"


@dataclass(frozen=True)
class CovariateRead:
    """How a covariate was taken.

    Attributes
    ----------
    type, values
        "number", with its least and greatest value, or "category", with all its levels.
    before, until
        The treatment that it precedes and, if it changes by visit, the time up to which its last
        value was taken.
    missing, filled
        How many people lack it, and for how many of them it is filled in.
    """

    name: str
    type: str
    values: Sequence[float | str]
    missing: int
    before: str
    until: float | None
    filled: int
    only_for_dropout: bool

    @classmethod
    def of(cls, cells: Array, **rest: Any) -> "CovariateRead":
        known = cells[~pd.isna(cells)]
        missing = len(cells) - len(known)
        if cells.dtype == object:
            return cls(type="category", values=sorted(set(known)), missing=missing, **rest)
        return cls(type="number", values=extremes(known), missing=missing, **rest)

    def __str__(self) -> str:
        if self.type == "category":
            what = f"{len(self.values):,} categories ({listing(self.values, 6)})"
        else:
            what = f"a number{_range(self.values)}"
        when = f"known before {self.before}"
        if self.until is not None:
            when = f"its last value up to time {self.until:g}, before {self.before}"
        parts = [what, when]
        if self.only_for_dropout:
            parts.append("only in the model of dropout or censoring")
        if self.missing:
            parts.append(f"missing for {self.missing:,}, filled in for {self.filled or 'none'}")
        return f"{self.name}: {'; '.join(parts)}"


def extremes(values: Array) -> list[float]:
    known = values[~np.isnan(values)]
    return [float(known.min()), float(known.max())] if known.size else []


def _range(ends: Sequence[Any]) -> str:
    return " from {:.6g} to {:.6g}".format(*ends) if ends else ""


@dataclass(frozen=True, repr=False, kw_only=True)
class DataSummary(Printable):
    """What an analysis read, and what it took each column for.

    Attributes
    ----------
    source, rows, rows_kept, where
        The file, its number of rows, and how many of them meet the conditions.
    people, id_column, frequency, clusters, cluster_column
        The numbers of people and of clusters, and the columns that identify or count them.
    outcome, outcome_range, outcome_name, exposure, lower_is_better
        The outcome's columns, its least and greatest value, its name in the design, the columns of
        its exposure, and its direction.
    time_column, visits, unused_visits
        The visits that were analysed, and the names of the others.
    event_column, events
        What each value of the column of events was taken for.
    randomized_at
        Each stage's time, or column of times.
    not_randomized, probability_columns
        The codes that were taken as blanks, and the columns of each person's chances of treatment.
    missing_rows
        The first row of each person who lacks the outcome, or its last visit.
    schedule
        The words that the schedule's reader has for its own fields above.
    """

    source: str
    rows: int
    rows_kept: int
    where: Sequence[str]
    people: int
    id_column: str | None
    frequency: str | None
    clusters: int | None
    cluster_column: str | None
    outcome: Sequence[str]
    outcome_range: Sequence[float]
    outcome_name: str | None
    exposure: Sequence[str]
    lower_is_better: bool = False
    time_column: str | None = None
    visits: Sequence[Any] = ()
    unused_visits: Sequence[str] = ()
    event_column: str | None = None
    events: Sequence[Any] = ()
    randomized_at: Sequence[float | str] = ()
    not_randomized: Sequence[str] = ()
    probability_columns: Sequence[str] = ()
    covariates: Sequence[CovariateRead]
    missing_rows: Sequence[int]
    unused_columns: Sequence[str]
    schedule: ScheduleLines

    def as_dict(self) -> dict[str, Any]:
        """Return the attributes by name, as plain values."""
        return {name: value for name, value in asdict(self).items() if name != "schedule"}

    def to_frame(self) -> pd.DataFrame:
        """Return the lines that are printed."""
        return pd.DataFrame(self._lines(), columns=["part", "as_read"])

    def blocks(self) -> list[Block]:
        return [Table("What was read", ["Part", "As read"], self._lines())]

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("Rows", self._rows()), ("People", self._people()), ("Outcome", self._outcome())]
        if self.exposure:
            lines.append(("Exposure", listing(self.exposure)))
        lines += self.schedule.own
        if self.randomized_at:
            times = (x if isinstance(x, str) else f"time {x:g}" for x in self.randomized_at)
            lines.append(("Randomised at", listing(times, 10)))
        if self.not_randomized:
            lines.append(("Not randomised", listing(self.not_randomized)))
        if self.probability_columns:
            lines.append(("Probabilities", listing(self.probability_columns)))
        lines += [("Covariate", str(covariate)) for covariate in self.covariates]
        lines.append((self.schedule.lacking, self._missing()))
        return [*lines, ("Columns not used", listing(self.unused_columns, 20) or "none")]

    def _rows(self) -> str:
        found = f"{self.rows:,} in {self.source}"
        if not self.where:
            return found
        conditions = (f"{x}(blank)" if x.strip().endswith("=") else x for x in self.where)
        return f"{found}, of which {self.rows_kept:,} are kept by {listing(conditions)}"

    def _people(self) -> str:
        how = f"identified by {self.id_column}" if self.id_column else "one for each row"
        if self.frequency:
            how = f"the sum of {self.frequency}"
        if self.clusters is None:
            return f"{self.people:,}, {how}"
        return f"{self.people:,}, {how}, in {self.clusters:,} clusters by {self.cluster_column}"

    def _outcome(self) -> str:
        how = self.schedule.measured
        better = "lower" if self.lower_is_better else "higher"
        name = f" (as {self.outcome_name})" if self.outcome_name else ""
        values = _range(self.outcome_range)
        return f"{listing(self.outcome)}{name}, {how},{values}; {better} is better"

    def _missing(self) -> str:
        if not self.missing_rows:
            return "nobody"
        return f"{len(self.missing_rows):,} ({cite(list(dict.fromkeys(self.missing_rows)))})"
