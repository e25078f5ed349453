"""The smallest effect that a plan of a given size can detect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.mcb.results import with_error
from smartsim.tree.design import Design
from studies.planning.detectable_effect import with_effects_times
from studies.planning.power_calculation import PowerCalculation
from studies.planning.results.answer import Answer
from studies.planning.text import overview
from studies.planning.text.commands import shell_command


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PlannedEffect(Answer):
    """The smallest effect that ``n`` enrolled detect with ``power``.

    Attributes
    ----------
    effect_recommended, effect_bound, effect_exact
        The effect that ``plan.aim.effect_name`` names, by each kind of power. It is None if no
        effect within the outcome's range has that power.
    scale_recommended, scale_bound, scale_exact
        Each of those over the assumed effect.
    detectable
        With a design: the plan that assumes the recommended effect.
    """

    n: int
    power: float
    effect_recommended: float | None
    effect_bound: float | None
    effect_exact: float | None
    scale_recommended: float | None
    scale_bound: float | None
    scale_exact: float | None
    effect_bound_mcse: float | None
    effect_exact_mcse: float | None
    detectable: PowerCalculation | None = None

    @property
    def design(self) -> Design | None:
        """The design that has the recommended effect."""
        return self.detectable.model.design if self.detectable else None

    @property
    def min_delta(self) -> float | None:
        """For the set of best, the ``min_delta`` that goes with the recommended effect."""
        if self.detectable:
            return self.detectable.assumptions.threshold if self.two_powers else None
        assumed = self.plan.assumptions.min_delta
        return assumed and self.scale_recommended and assumed * self.scale_recommended

    @property
    def described(self) -> PowerCalculation:
        return self.detectable or self.plan

    @property
    def command(self) -> str:
        return shell_command("effect", self.plan.assumptions, n=self.n, power=self.power)

    @property
    def headline(self) -> str:
        aim, model = self.plan.aim, self.plan.model
        start = f"With {overview.enrolment(model, self.n)} and {100 * self.power:g}% power"
        if self.effect_recommended is None:
            return f"{start}, no effect is detectable: none that is possible has that power."
        return (
            f"{start}, the smallest detectable {aim.effect_name} is "
            f"{model.amount(self.effect_recommended)}."
            f"{overview.events(self.described.model, self.n)}"
        )

    def as_dict(self) -> dict[str, Any]:
        return super().as_dict() | {
            "effect_name": self.plan.aim.effect_name,
            "min_delta": self.min_delta,
        }

    def powers(self, points: int) -> Array:
        """Return rows of effects around the answer, with the recommended, bound and exact power.

        Effects that no design can have are left out.
        """
        centre = self.scale_recommended or self.scale_bound or 1
        rows = []
        for factor in centre * np.linspace(0, 1.5, points + 1)[1:]:
            plan, n = self.plan, max(self.n * factor**2, 1)
            effect = plan.aim.effect * factor
            try:
                if plan.model.design:
                    plan, n = with_effects_times(plan, factor), self.n
                    effect = plan.aim.effect
                large = plan.large_sample_power(n)
                rows.append([effect, plan.recommended_power(n), large.bound, large.exact])
            except InputError:
                break
        return np.reshape(rows, (-1, 4))

    def _others(self) -> str:
        bound, exact = (
            "none" if effect is None else with_error(effect, error, "effect")
            for effect, error in (
                (self.effect_bound, self.effect_bound_mcse),
                (self.effect_exact, self.effect_exact_mcse),
            )
        )
        line = self._large_sample(bound, exact, self.effect_bound_mcse is not None)
        if self.detectable:
            return line
        if self.plan.model.design:
            return f"{line} What follows is the plan as it was assumed."
        return f"{line} The assumed effects are all scaled together, with the covariance fixed."
