"""A plan's assumptions and aim, and the one power that all its recommended answers come from."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from smartsim.display import Block, Printable
from smartsim.errors import Caution, collect_notices
from smartsim.mcb.sizing import doubt_the_unit
from smartsim.planning.aims.aim import Aim, at_threshold, build_aim
from smartsim.planning.allowance import Allowance
from smartsim.planning.assumptions import Assumptions
from smartsim.planning.baseline import unexplained
from smartsim.planning.implied_moments import ImpliedMoments, implied_moments
from smartsim.planning.text import overview

if TYPE_CHECKING:
    import pandas as pd

_MOST_SCALE = 100


@dataclass(frozen=True, repr=False, eq=False)
class PowerCalculation(Printable):
    """A plan's assumptions, their moments and its aim, which give the power at any size."""

    assumptions: Assumptions
    model: ImpliedMoments
    aim: Aim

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

    def recommended_power(self, n: float, scale: float = 1.0) -> float:
        """Return the power to count on with ``n`` enrolled, and the effects times ``scale``."""
        analysed = n * (1 - self.assumptions.attrition)
        bound = float(self.aim.curves.bound(np.array([analysed * scale**2]))[0])
        return min([bound, *(each.power(analysed, scale) for each in self._allowances)])

    def recommended_size(self, power: float) -> int:
        """Return the first size, from the bound's on, whose recommended power is ``power``."""
        low = high = self.aim.curves.size(power, self.assumptions.attrition).n_bound
        if not self._allowances:
            return low
        for step in count(1):  # Small steps first, since each new size costs time.
            if not self.recommended_power(high) < power:
                break
            low, high = high + 1, math.ceil(high * (1 + step**2 / 10))
        return low + bisect_left(range(low, high), power, key=self.recommended_power)

    def recommended_scale(self, n: int, power: float, at_bound: float) -> float | None:
        """Return the multiple of the effects that ``n`` detect, or None if none is enough."""
        from scipy.optimize import brentq

        def short(factor: float) -> float:
            return power - self.recommended_power(n, factor * at_bound)

        if not self._allowances or short(1) <= 0:
            return at_bound
        return (
            None if short(_MOST_SCALE) > 0 else at_bound * brentq(short, 1, _MOST_SCALE, xtol=1e-7)
        )

    def at_min_delta(self) -> "PowerCalculation":
        """Return the set of best's plan if every inferior regime trails by just min_delta."""
        with collect_notices():  # They have been given once.
            return PowerCalculation(
                self.assumptions, *at_threshold(self.assumptions, self.model, self.aim)
            )

    def _as_augmented(self) -> ImpliedMoments:
        """Return the model with the Σ that the default analysis has, given the baseline."""
        model, design, moments = self.model, self.model.design, self.model.moments
        assert design and moments and self.aim.targets
        extra = unexplained(design, model.baseline, self.aim.targets)
        if self.aim.targets.regimes:
            # AIPW has a mean for each history, and so gains what the observed shares do.
            cov = implied_moments(replace(self.assumptions, probabilities="observed")).cov
            return replace(model, cov=cov + extra)
        theta, cov = moments(self.aim.targets)
        return replace(model, moments=lambda _: (theta, cov + extra))

    @cached_property
    def _allowances(self) -> list[Allowance]:
        """One for each analysis that the size must suffice for. A covariance alone has none."""
        assumed, model, aims = self.assumptions, self.model, [self.aim]
        if model.adjusted is None:
            return []
        with collect_notices():
            if self.aim.scale == "log-odds" and assumed.scale is None:
                aims.append(build_aim(replace(assumed, scale="risk"), model))
            if model.baseline:
                aims = [build_aim(assumed, self._as_augmented())]
        return [Allowance(model, aim) for aim in aims]
