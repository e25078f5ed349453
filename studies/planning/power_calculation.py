"""A plan's assumptions and aim, and the one power that all its recommended answers come from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from smartsim.display import Block, Printable
from smartsim.errors import Caution, collect_notices
from smartsim.mcb.sizing import doubt_the_unit
from studies.planning.aims.aim import Aim, at_threshold, build_aim
from studies.planning.allowance.ladder import Allowance, smallest_size
from studies.planning.assumptions import Assumptions
from studies.planning.implied_moments import ImpliedMoments, as_analysed, implied_moments
from studies.planning.text import overview

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class PowerCalculation(Printable):
    """A plan's assumptions, their moments and its aim, which give the power at any size."""

    assumptions: Assumptions
    model: ImpliedMoments
    aim: Aim

    @classmethod
    def of(
        cls, assumed: Assumptions, source: str | None = None, like: "PowerCalculation | None" = None
    ) -> Self:
        """Work out a plan. ``source`` says in words where its design comes from.

        With ``like``, ``min_delta`` moves so that the same regimes are inferior as in that plan.
        """
        model = implied_moments(assumed)
        if like and like.aim.inferior and assumed.min_delta:
            nearest = model.delta[like.aim.criterion.beaten].min()
            share = min(assumed.min_delta / like.aim.effect, 1)
            assumed = replace(assumed, min_delta=float(share * nearest))
        model = replace(model, source=source or model.source)
        return cls(assumed, model, build_aim(assumed, model))

    def blocks(self) -> list[Block]:
        blocks = overview.blocks(self.assumptions, self.model, self.aim)
        return [*blocks, *filter(None, [self.caution])]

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
        planned = {"probabilities": self.model.probabilities, "scale": self.aim.scale}
        return {name: x for name, x in planned.items() if x != usual.get(name, x)}

    def recommended_power(self, n: float) -> float:
        """Return the power to count on with ``n`` enrolled. It is never above the bound."""
        return self._power_with(n * (1 - self.assumptions.attrition))

    def _power_with(self, analysed: float) -> float:
        bound = float(self.aim.curves.bound(np.array([analysed]))[0])
        return min([bound, *(each.power(analysed) for each in self._allowances)])

    def recommended_size(self, power: float) -> int:
        """Return the first size, from the bound's on, whose recommended power is ``power``."""
        attrition = self.assumptions.attrition
        bound = self.aim.curves.size(power, attrition).n_bound
        if not self._allowances:
            return bound
        return smallest_size(self._power_with, power, bound, 1 - attrition)

    def at_min_delta(self) -> "PowerCalculation":
        """Return the set of best's plan if every inferior regime trails by just min_delta."""
        with collect_notices():  # They have been given once.
            model, aim = at_threshold(self.assumptions, self.model, self.aim)
        return PowerCalculation(self.assumptions, model, aim)

    @cached_property
    def _allowances(self) -> list[Allowance]:
        """One for each analysis that the size must suffice for. A covariance alone has none."""
        assumed, analysis, targets = (
            self.assumptions,
            self.model.analysis,
            self.aim.criterion.targets,
        )
        if analysis is None or targets is None:
            return []
        with collect_notices():  # They have been given once.
            model = as_analysed(assumed, self.model, targets)
            aims = [self.aim if model is self.model else build_aim(assumed, model)]
            if overview.suffices_for_risks(assumed, model):
                aims.append(build_aim(assumed, replace(model, scale="risk")))
        return [Allowance(analysis, aim.criterion, aim.curves) for aim in aims]
