"""When the visits are, and how they are summed up: the table ``[visits]``."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.options import outcome
from smartsim.tree.parts import Schedule
from smartsim.tree.settings import setting

MAX_VISITS = 200


@dataclass(frozen=True)
class VisitTimes(Schedule):
    """The settings of repeated measures. A visit at the time of a randomisation comes before it."""

    table: ClassVar[str] = "visits"

    times: tuple[float, ...] = setting(outcome.TIMES)
    randomized_at: tuple[float, ...] = setting(outcome.RANDOMIZED_AT)
    summary: str = setting(outcome.VISIT_SUMMARY)
    correlation: float | None = setting(outcome.VISIT_CORRELATION)
    structure: str = setting(outcome.VISIT_STRUCTURE)
    baseline: float | None = setting(outcome.BASELINE)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The count of these is checked against the design, after its paths' means are worked out.
        object.__setattr__(self, "randomized_at", self.randomized_at or ())
        visits = len(self.times or ())
        if not 2 <= visits <= MAX_VISITS:
            raise InputError(
                f"Repeated measures need from 2 to {MAX_VISITS} visits, and there are "
                f"{visits:,}. Give their times, as in times = [0, 2, 8].",
                option="times",
            )

    @property
    def stages_before(self) -> Array:
        """For each visit, the number of randomisations that come before it."""
        return np.searchsorted(self.randomized_at, self.times, side="left")

    @property
    def coefficients(self) -> Array:
        """Each visit's weight in the summary. The area is by the trapezoid rule."""
        first, *_, last = np.eye(len(self.times))
        steps = np.diff(self.times) / (self.times[-1] - self.times[0])
        area = (np.append(steps, 0) + np.append(0, steps)) / 2
        return {"end": last, "change": last - first, "auc": area}[self.summary]

    @property
    def correlations(self) -> Array:
        """The visits' correlation matrix within a path."""
        visit = np.arange(len(self.times))
        apart = np.abs(visit - visit[:, None])
        return (self.correlation or 0.0) ** (apart if self.structure == "ar1" else apart > 0)
