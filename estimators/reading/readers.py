"""What the reader of each part of an outcome says of itself, and the reader of one measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from estimators.reading.data_summary import ScheduleLines
from estimators.reading.people import PersonRows, one_row_each
from estimators.reading.request import Request
from estimators.reading.table import Dataset
from estimators.reading.trial import placed
from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.tree.trials import Trials

Options = Mapping[str, Any]
"""The keywords of :func:`estimators.analyze` that the user gave."""


@dataclass(frozen=True)
class Measured:
    """Observations by person, their rows, and what the schedule adds to a ``DataSummary``."""

    trials: Trials
    people: PersonRows
    lines: ScheduleLines
    randomized_at: Sequence[float | str]
    account: Mapping[str, Any] = field(default_factory=dict)


class PartReader:
    """How the user calls for a schedule or a grouping, and what it cannot be read without.

    Attributes
    ----------
    table
        The part's table in a design file. Any setting of that table calls for the part.
    option
        The option that names the part's own column, and so calls for it too.
    needs
        What that column says, if there must be one.
    takes
        The options that it reads itself, and that are then no other part's settings.
    """

    table: ClassVar[str] = ""
    option: ClassVar[str] = ""
    needs: ClassVar[str] = ""
    takes: ClassVar[tuple[str, ...]] = ()

    def follows_design(self, several_columns: bool, options: Options) -> bool:
        """Whether a design's having the part is enough to call for it, for this outcome."""
        return False

    def has_several_columns(self, options: Options) -> bool:
        """Whether it takes the outcome from several columns."""
        return False


class ScheduleReader(PartReader):
    """Turns rows into people with their outcomes. The defaults read a single measurement."""

    def read(self, data: Dataset, request: Request) -> Measured:
        people = one_row_each(data, request)
        column = people.data.column(request.outcome[0])
        trials, _ = placed(people, request, column, column.outcome())
        (exposure,) = exposures(people, request, 1)
        trials = replace(trials, exposure=exposure)
        return Measured(trials, people, ScheduleLines("measured once"), [])

    def if_several(self, columns: str) -> str:
        """Advise someone who names several columns, where it takes one."""
        return (
            f"If {columns} are visits, give {keyword('times')} and {keyword('randomized_at')}, and "
            f"no {keyword('time_column')}."
        )

    def note_passed_over(self) -> None:
        """Say what is lost when the design has this schedule, but the options call for none."""


def exposures(people: PersonRows, request: Request, visits: int) -> list[Array | None]:
    """Return each visit's exposure (1, rows), from a column for each or one for them all."""
    columns = [people.data.column(name).amounts()[None] for name in request.exposure]
    if len(columns) <= 1:
        return [columns[0] if columns else None] * visits
    if len(columns) != visits:
        raise InputError(
            f"{keyword('exposure')} names {len(columns)} columns, but takes one, or one for each "
            "column of the outcome.",
            option="exposure",
        )
    return [*columns]
