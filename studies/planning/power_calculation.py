"""A plan's assumptions and aim, and the one power that all its recommended answers come from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from smartsim import checks
from smartsim.display import Block, Printable
from smartsim.errors import Caution, collect_notices
from smartsim.mcb.results import Power, SampleSize
from smartsim.mcb.sizing import MAX_POWER, doubt_the_unit
from studies.planning.aims.aim import Aim, build_aim
from studies.planning.allowance.ladder import Allowance, smallest_size
from studies.planning.assumptions import Assumptions
from studies.planning.implied_moments import ImpliedMoments, as_analysed
from studies.planning.text import overview

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class PowerCalculation(Printable):
    """A plan's assumptions, their moments and its aim, which give the power at any size."""

    model: ImpliedMoments
    aim: Aim

    @classmethod
    def of(cls, model: ImpliedMoments) -> Self:
        """Work out the plan whose assumptions have these moments."""
        return cls(model, build_aim(model))

    @property
    def assumptions(self) -> Assumptions:
        return self.model.assumed

    def blocks(self) -> list[Block]:
        return [*overview.blocks(self.model, self.aim), *filter(None, [self.caution])]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each regime: its label, its mean, and its distance from the best."""
        import pandas as pd

        model = self.model
        sentences = model.tree.sentences if model.tree else None
        columns = {
            "label": model.regimes,
            "sentence": sentences,
            "theta": model.theta,
            "delta": model.delta,
        }
        frame = pd.DataFrame(columns, pd.RangeIndex(1, len(model.delta) + 1, name="regime"))
        if self.aim.inferior:
            frame["inferior"] = frame.index.isin(self.aim.inferior)
        return frame.dropna(axis="columns")

    @property
    def caution(self) -> Caution | None:
        """A doubt about Σ if a handful of people would do, as when it holds squared errors."""
        if self.assumptions.cov is None or self.assumptions.standardized:
            return None
        return doubt_the_unit(self.aim.curves, len(self.model.regimes))

    @property
    def analysis_changes(self) -> dict[str, str]:
        """The options in which the planned analysis differs from the default for its outcome."""
        assert self.model.design is not None
        usual = {"probabilities": "design"} | self.model.design.kind.analysis
        planned = {"probabilities": self.model.probabilities, "scale": self.model.scale}
        return {name: x for name, x in planned.items() if x != usual.get(name, x)}

    def large_sample_power(self, n: ArrayLike) -> Power:
        """Return the bound and the exact power with ``n`` enrolled."""
        return self.aim.curves.power(n, self.assumptions.attrition)

    def large_sample_size(self, power: float) -> SampleSize:
        """Return the number to enrol by the bound, and by the exact power."""
        checks.number(power, "power", self.assumptions.alpha, MAX_POWER, ends="(]")
        return self.aim.curves.size(power, self.assumptions.attrition)

    def recommended_power(self, n: float) -> float:
        """Return the power to count on with ``n`` enrolled. It is never above the bound."""
        return self._power_with(n * self.assumptions.retention)

    def _power_with(self, analysed: float) -> float:
        bound = float(self.aim.curves.bound(np.array([analysed]))[0])
        return min([bound, *(each.power(analysed) for each in self._allowances)])

    def recommended_size(self, power: float) -> int:
        """Return the first size, from the bound's on, whose recommended power is ``power``."""
        bound = self.large_sample_size(power).n_bound
        if not self._allowances:
            return bound
        return smallest_size(self._power_with, power, bound, self.assumptions.retention)

    def at_min_delta(self) -> "PowerCalculation":
        """Return the set of best's plan if every inferior regime trails by just min_delta."""
        assert self.assumptions.threshold is not None
        delta = np.where(self.aim.criterion.beaten, self.assumptions.threshold, self.model.delta)
        model = replace(self.model, delta=delta)
        with collect_notices():  # They have been given once.
            return PowerCalculation(model, build_aim(model, self.aim.curves.critical_values))

    @cached_property
    def _allowances(self) -> list[Allowance]:
        """One for each analysis that the size must suffice for. A covariance alone has none."""
        if (analysis := self.model.analysis) is None:
            return []
        with collect_notices():  # They have been given once.
            model = as_analysed(self.model, self.aim.criterion.targets)
            aims = [self.aim if model is self.model else build_aim(model)]
            if overview.suffices_for_risks(model):
                aims.append(build_aim(replace(model, scale="risk")))
        return [Allowance(analysis, aim.criterion, aim.curves) for aim in aims]
