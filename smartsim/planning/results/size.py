"""A plan's sample size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from smartsim.display import Block, Table, percent
from smartsim.mcb.results import SampleSize, errors_note, with_error
from smartsim.planning.results.answer import Answer


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedSize(Answer, SampleSize):
    """A plan's :class:`~smartsim.mcb.sizing.SampleSize`, for the target ``power``.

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
        size = f"{self.n_recommended:,} {self.plan.model.unit}"
        return f"The recommended size is {size}, for {100 * self.power:g}% power."

    def as_dict(self) -> dict[str, Any]:
        more = {"n_at_min_delta": self.n_at_min_delta} if self.two_powers else {}
        values = {"n_recommended": self.n_recommended} | more | super().as_dict()
        return {key: x for key, x in values.items() if self.simulation or "simulated" not in key}

    def _cells(self) -> list[str]:
        sizes = (self.n_bound, self.n_bound_mcse), (self.n_exact, self.n_exact_mcse)
        return [with_error(n, error, "size") for n, error in sizes]

    def results(self) -> list[Block]:
        rows = self._rows(f"{self.n_recommended:,}", *self._cells())
        rows[0][-1] += self._unraised()
        if self.two_powers:
            margin = f"{self.plan.assumptions.threshold:g}"
            text = (
                f"The size to use if every inferior regime might trail the best by only {margin}."
            )
            rows.append([f"If just {margin} behind", f"{self.n_at_min_delta:,}", text])
        if self.simulation:
            rows.append(
                [
                    "Simulated",
                    f"{self.n_simulated:,}",
                    f"Simulating the analysis gives {self._found()}.",
                ]
            )
        title = f"Sample size for {100 * self.power:g}% power{errors_note(self.n_bound_mcse)}"
        return [
            Table(title, ["", self.plan.model.unit.capitalize(), "What it is"], rows),
            *(self.simulation.blocks(1) if self.simulation else ()),
        ]

    def _unraised(self) -> str:
        same = bool(self.plan.model.design) and self.n_recommended == self.n_bound
        return " The large-sample size has enough to spare, so the allowance adds nothing." * same

    def _found(self) -> str:
        return (
            f"{percent(self.power_simulated)} power with {self.n_simulated:,} enrolled, and the "
            f"Monte Carlo error of that size is {self.n_simulated_mcse:.1f}"
        )

    def _beside(self) -> str:
        text = self._large_sample(*self._cells()) + self._unraised()
        if self.n_at_min_delta not in (None, self.n_recommended):
            text += (
                f" If every inferior regime trailed by only {self.plan.assumptions.threshold:g}, "
                f"the trial would need {self.n_at_min_delta:,}."
            )
        if self.simulation:
            text += f" {self.simulation.verdict(1)} A search by simulation finds {self._found()}."
        if self.allocation:
            text += f" That is with the stated allocation. {self.allocation.finding}"
        return text
