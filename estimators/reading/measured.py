"""What the reader of each schedule hands back, and the reader of a single measurement."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import Any

from estimators.reading.people import PersonRows, one_row_each
from estimators.reading.request import Request, as_list
from estimators.reading.table import Dataset
from estimators.reading.trial import PlacedPeople, placed
from smartsim.checks import Array
from smartsim.design.changes import restated
from smartsim.errors import InputError, keyword
from smartsim.outcomes import kind_of
from smartsim.tree.trials import Trials

Tables = Mapping[str, Mapping[str, Any]]
"""The settings of the schedule and the grouping, as a design file has them."""


@dataclass(frozen=True)
class Measured:
    """Observations by person, their rows, and the schedule's own fields of a ``DataSummary``."""

    trials: Trials
    people: PersonRows
    account: Mapping[str, Any] = field(default_factory=dict)


def of_kind(found: PlacedPeople, request: Request, tables: Tables) -> Trials:
    """Return the people with their design's tree, and the kind of outcome that is being read."""
    design = restated(found.trials.design, kind_of(tables, (), request.family))
    return replace(found.trials, design=design.labelled(found.labels))


def read_once(data: Dataset, request: Request, tables: Tables, dropout: str) -> Measured:
    """Read an outcome that is measured once."""
    people = one_row_each(data, request)
    column = people.data.column(request.outcome[0])
    found = placed(people, request, column, column.outcome())
    (exposure,) = exposures(people, request, 1)
    return Measured(replace(of_kind(found, request, tables), exposure=exposure), people)


def exposures(people: PersonRows, request: Request, visits: int) -> list[Array | None]:
    """Return each visit's exposure (1, people), from a column for each or one for them all."""
    columns = [people.data.column(name).amounts() for name in as_list(request.exposure)]
    if len(columns) > 1 and (len(columns) != visits or request.time_column):
        raise InputError(
            f"{keyword('exposure')} names {len(columns)} columns, but takes one, or one for each "
            "column of the outcome.",
            option="exposure",
        )
    return [x[None] for x in islice(cycle(columns), visits)] or [None] * visits
