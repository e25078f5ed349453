"""When the visits are, and how they are summed up: the table ``[visits]``."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smartsim import checks, choices
from smartsim.checks import Array
from smartsim.errors import InputError, listing
from smartsim.outcomes.layered import Layered

MAX_VISITS = 50


@dataclass(frozen=True)
class Schedule(Layered):
    """The settings of repeated measures.

    Attributes
    ----------
    times, randomized_at
        When the visits are, and when each stage is randomised. At a tie the visit comes first.
    summary
        The last visit, the last less the first, or the area under the curve over its span.
    correlation, structure
        Of one person's visits, within a path: the same for all pairs, or shrinking with each step.
    baseline
        Where means start from, if paths give only their last. By default, the mean of those.
    """

    table: ClassVar[str] = "visits"

    times: tuple[float, ...] = ()
    randomized_at: tuple[float, ...] = ()
    summary: str = choices.VISIT_SUMMARY[0]
    correlation: float | None = None
    structure: str = choices.VISIT_STRUCTURE[0]
    baseline: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            k: _rising(getattr(self, k), k) for k in ("times", "randomized_at")
        }
        if self.correlation is not None:
            checked["correlation"] = checks.number(self.correlation, "correlation", 0, 1, ends="[)")
        if self.baseline is not None:
            limits = self.each.bounds
            checked["baseline"] = checks.number(
                self.baseline, "visits.baseline", *limits, ends="[]"
            )
        self._settle(checked)
        checks.one_of(self.summary, "summary of visits", choices.VISIT_SUMMARY)
        checks.one_of(self.structure, "structure of visits", choices.VISIT_STRUCTURE)
        if not 2 <= len(self.times) <= MAX_VISITS:
            raise InputError(
                f"Repeated measures need from 2 to {MAX_VISITS} visits, and there are "
                f"{len(self.times):,}. Give their times, as in times = [0, 2, 8]."
            )

    @property
    def stages_before(self) -> Array:
        """For each visit, the number of randomisations that come before it."""
        return np.searchsorted(self.randomized_at, self.times, side="left")

    @property
    def coefficients(self) -> Array:
        """Each visit's weight in the summary."""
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


def _rising(values: Any, name: str) -> tuple[float, ...]:
    values = values if isinstance(values, list | tuple | range | np.ndarray) else [values]
    times = tuple(checks.number(x, f"A value of {name}") for x in values)
    if (np.diff(times) <= 0).any():
        raise InputError(
            f"{name} is {listing(map('{:g}'.format, times))}, but each must be later than the one "
            "before. List them in time order, once each."
        )
    return times
