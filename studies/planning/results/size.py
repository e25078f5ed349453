"""A plan's sample size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from smartsim.display import percent
from smartsim.mcb.results import SampleSize, with_error
from studies.planning.results.answer import Answer
from studies.planning.results.simulated import Simulated
from studies.planning.text import overview


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedSize(Answer, SampleSize):
    """A plan's :class:`~smartsim.mcb.results.SampleSize`, for the target ``power``.

    Attributes
    ----------
    n_recommended
        The size to write down: the bound, with an allowance for the analysis in a trial that size.
    n_simulated, power_simulated
        With ``simulate``: the size that simulating the analysis found, and its power there.
    """

    power: float
    n_recommended: int
    n_simulated: int | None = None
    n_simulated_mcse: float | None = None
    power_simulated: float | None = None
    power_simulated_mcse: float | None = None

    @cached_property
    def n_at_min_delta(self) -> int | None:
        """The recommended size if every inferior regime trails by just ``min_delta``."""
        return self.plan.at_min_delta().recommended_size(self.power) if self.two_powers else None

    @property
    def command(self) -> str:
        floor = self.allocation and self.allocation.floor
        more = {"optimize_allocation": True, "allocation_floor": floor} if floor else {}
        return self._command("size", power=self.power, **more)

    @property
    def headline(self) -> str:
        n, model = self.n_recommended, self.plan.model
        return (
            f"The recommended size is {overview.enrolment(model, n)}, for {100 * self.power:g}% "
            f"power.{overview.events(model, n)}"
        )

    @property
    def people(self) -> int:
        """The expected number of people in a trial of the recommended size."""
        return round(self.n_recommended * self.plan.model.people_per_record)

    @property
    def expected_events(self) -> float | None:
        """For a time to an event: the expected number of events that the analysis will use."""
        return self.plan.model.expected_events(self.n_recommended)

    def as_dict(self) -> dict[str, Any]:
        values: dict[str, Any] = {"n_recommended": self.n_recommended}
        if self.two_powers:
            values["n_at_min_delta"] = self.n_at_min_delta
        values |= super().as_dict()
        values |= {"people": self.people, "expected_events": self.expected_events}
        return {key: x for key, x in values.items() if self.simulation or "simulated" not in key}

    def _others(self) -> str:
        bound = with_error(self.n_bound, self.n_bound_mcse, "size")
        exact = with_error(self.n_exact, self.n_exact_mcse, "size")
        text = self._large_sample(bound, exact, self.n_bound_mcse is not None)
        if self.n_at_min_delta not in (None, self.n_recommended):
            margin = self.plan.model.amount(self.plan.assumptions.threshold or 0)
            text += (
                f" If every inferior regime trailed by only {margin}, the trial would need "
                f"{self.n_at_min_delta:,}."
            )
        return text

    def _verdict(self, simulation: Simulated) -> list[str]:
        """The recommended size was simulated first. The rest are the steps of a search."""
        return [
            simulation.verdict(first=1),
            f"A search by simulation finds {percent(self.power_simulated)} power with "
            f"{self.n_simulated:,} enrolled, and the Monte Carlo error of that size is "
            f"{self.n_simulated_mcse:.1f}.",
        ]
