"""The smallest effect that a plan of a given size can detect."""

from dataclasses import dataclass
from typing import Any

from smartsim.display import Block, Table, figure
from smartsim.mcb.results import errors_note, with_error
from smartsim.planning.results.answer import Answer


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedEffect(Answer):
    """The smallest effect that ``n`` enrolled detect with ``power``.

    Attributes
    ----------
    effect_recommended, effect_bound, effect_exact
        The effect that ``plan.aim.effect_name`` names, by each kind of power. The first is None in
        a trial so small that empty paths alone put the power out of reach.
    scale_recommended, scale_bound, scale_exact
        What all the assumed effects are multiplied by to get there.
    """

    n: int
    power: float
    effect_recommended: float | None
    effect_bound: float
    effect_exact: float
    scale_recommended: float | None
    scale_bound: float
    scale_exact: float
    effect_bound_mcse: float | None
    effect_exact_mcse: float | None

    @property
    def command(self) -> str:
        return self._command("effect", n=self.n, power=self.power)

    @property
    def headline(self) -> str:
        start = f"With {self.n:,} {self.plan.model.unit} and {100 * self.power:g}% power"
        if self.effect_recommended is None:
            return f"{start}, no effect is detectable: too often, a path would stay empty."
        return (
            f"{start}, the smallest detectable {self.plan.aim.effect_name} is "
            f"{figure(self.effect_recommended)}."
        )

    def as_dict(self) -> dict[str, Any]:
        return {**super().as_dict(), "effect_name": self.plan.aim.effect_name}

    def _cells(self) -> list[str]:
        return [
            with_error(self.effect_bound, self.effect_bound_mcse, "effect"),
            with_error(self.effect_exact, self.effect_exact_mcse, "effect"),
        ]

    def results(self) -> list[Block]:
        title = f"Smallest detectable effect{errors_note(self.effect_bound_mcse)}"
        scales = self.scale_recommended, self.scale_bound, self.scale_exact
        rows = self._rows(figure(self.effect_recommended), *self._cells())
        for row, scale in zip(rows, scales, strict=False):
            row.insert(2, figure(scale))
        return [Table(title, ["", "Effect", "Times the assumed", "What it is"], rows), _SCALED]

    def _beside(self) -> str:
        return f"{self._large_sample(*self._cells())} {_SCALED}".strip()


_SCALED = "All the assumed effects are scaled together, with the covariance held fixed."
