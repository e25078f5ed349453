"""A kind of outcome: a family, a schedule and a grouping, and what takes more than one of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch
from smartsim.tree.parts import Family, Grouping, LevelNumber, Schedule, Stated
from smartsim.tree.targets import Targets


@dataclass(frozen=True)
class Kind:
    """A kind of outcome. Get one from :func:`smartsim.outcomes.kind_of`."""

    family: Family
    schedule: Schedule
    grouping: Grouping

    # What a design file states.

    @property
    def numbers(self) -> tuple[LevelNumber, ...]:
        """The numbers that a level of the tree may state."""
        return *self.schedule.numbers(self.family), *self.schedule.timing

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(number.key for number in self.numbers)

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return the tables that give this kind. An empty one still says what kind it is."""
        parts = (part for part in (self.grouping, self.schedule) if part.table)
        return {part.table: part.stated() for part in parts}

    def check(self, design: Design) -> None:
        """Refuse a design that does not go with the parts' settings."""
        self.schedule.check(design)
        self.grouping.check(design)

    def require_settings(self, design: Design) -> None:
        """Refuse a design that is enough for analysis, but not for planning or simulation."""
        self.schedule.require_settings(design)
        self.grouping.require_settings(design)

    def moved(self, stated: Stated, step: float, stage: int) -> dict[str, Any]:
        """Return what a level would state if the treatment of a stage raised the value compared."""
        return self.schedule.moved(self.family, stated, step, stage)

    # Its moments.

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        """Return the mean and SD of a record's compared value, on the path through these levels."""
        mean, sd = self.schedule.path_moments(design, branches)
        return mean, sd * math.sqrt(self.grouping.averaging.variance_ratio)

    def moments(self, design: Design, targets: Targets, *, observed: bool) -> tuple[Array, Array]:
        """Return θ and Σ under the default estimator, with design or observed probabilities.

        Σ is E(q²) times that of equally weighted records, where q is a record's weight. The
        formulas are under "Σ from a design" in ``docs/methods.md``.
        """
        theta, influence = self.schedule.influence(design, targets, self.grouping.averaging)
        influence = replace(influence, cov=influence.cov * self.grouping.mean_square_weight)
        return theta, influence.given_shares(design, targets.stages) if observed else influence.cov

    @property
    def one_value_each(self) -> bool:
        """Whether people are randomised one by one, and each is measured once."""
        return not self.tables()

    @property
    def baseline_shrinks_sds(self) -> bool:
        """Whether adjusting for a baseline just multiplies each stated variance by 1 − ρ²."""
        return self.family.free_sd and self.one_value_each

    # How it is analysed.

    @property
    def scales(self) -> tuple[str, ...]:
        """The scales on which regimes can be compared. The first is the default."""
        return self.schedule.scales(self.family)

    @property
    def bounds(self) -> tuple[float, float]:
        """The range in which a regime's value lies, on the default scale."""
        return self.schedule.bounds(self.family)

    @property
    def analysis(self) -> dict[str, str]:
        """The options of the default estimator that follow from the kind."""
        return {"scale": self.scales[0], **self.schedule.analysis}

    def reading(self, design: Design) -> dict[str, Any]:
        """Return the options with which ``analyze`` reads a trial that was simulated."""
        return self.schedule.reading(design) | self.grouping.reading(design)

    # How it is named.

    @property
    def unit(self) -> str:
        """What is randomised, and so what n counts."""
        return self.grouping.name

    @property
    def name(self) -> str:
        """Completes "This design has …"."""
        return self.grouping.describe(self.schedule.describe(self.family))

    @property
    def heading(self) -> str:
        """Heads a column of the regimes' values."""
        return self.schedule.heading(self.family)

    def estimand(self, outcome: str, noun: str | None = None, time_unit: str | None = None) -> str:
        """Say what the regimes are compared on, as in "the mean of Y" or "the log odds of Y"."""
        value = f"the {noun or self.family.noun} of {outcome}"
        return self.grouping.estimand(self.schedule.estimand(value, time_unit))

    def methods(self, augmented: bool, censoring: str = "independent") -> list[str]:
        """Say what the kind adds to an analysis by IPW or AIPW, and what that assumes."""
        each = self.grouping.methods, self.schedule.methods(augmented, censoring)
        return [text for text in each if text]

    def assumptions(self, time_unit: str | None = None) -> list[str]:
        """Return sentences for a protocol on what the kind's settings assume."""
        return [*self.grouping.assumptions(), *self.schedule.assumptions(self.family, time_unit)]

    def describe_level(self, branch: Branch) -> str:
        """Say what a level states of the outcome, or return "" if it states nothing."""
        words = {number.key: number.short for number in self.numbers}
        return ", ".join(f"{words[key]} {_typed(x)}" for key, x in branch.outcome)


def _typed(value: float | tuple[float, ...]) -> str:
    return " / ".join(f"{x:.6g}" for x in np.ravel(value))
