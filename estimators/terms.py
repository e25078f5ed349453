"""The terms in which one analysis's results are stated: its outcome, units, scale and level."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators import wording
from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.names import joined, regime_names
from smartsim.tree.scales import LINKS
from smartsim.tree.trials import Trials

_MOST_NAMED = 2

Row = Mapping[Any, Any]
"""An ``estimate`` with its ``lower`` and ``upper`` limits, on the scale of the analysis."""


@dataclass(frozen=True)
class Terms:
    """Words for the results of one analysis.

    Attributes
    ----------
    outcome
        The outcome's name in the design or, failing that, in the data.
    noun
        What is estimated before any link, such as "mean", "risk" or "rate".
    unit
        The unit of those values, with a space before it. Risks and rates have none.
    """

    design: Design
    outcome: str
    noun: str
    scale: str
    alpha: float
    lower_is_better: bool
    unit: str = ""

    @classmethod
    def of(
        cls, trials: Trials, column: str, scale: str | None, alpha: float, lower_is_better: bool
    ) -> Self:
        """Return the terms for a trial whose outcome was read from a column."""
        design, kind = trials.design, trials.design.kind
        noun, unit = kind.schedule.noun(kind.family), kind.schedule.value_unit(design)
        if trials.exposure is not None:
            noun, unit = "rate", None
        outcome, suffix = design.outcome_name or column, f" {unit}" if unit else ""
        return cls(design, outcome, noun, str(scale), alpha, lower_is_better, suffix)

    @property
    def measure(self) -> str:
        """What the estimates are, as in "the log odds of relapse"."""
        if self.scale == "log-odds":
            return self.design.estimand(self.outcome, "log odds")
        value = self.design.estimand(self.outcome, self.noun)
        return f"the log of {value}" if self.ratio else value

    @property
    def subject(self) -> str:
        """What a sentence is about, whatever the scale, as in "mean PHQ-9 at 24 weeks"."""
        value = "mean" if self.noun == "mean" else f"the {self.noun} of"
        return self.design.kind.schedule.estimand(f"{value} {self.outcome}", self.design.time_unit)

    @property
    def ratio(self) -> str | None:
        """The name of exp(difference), on a scale where that is what is reported."""
        return {"log-odds": "odds ratio", "log": f"{self.noun} ratio"}.get(self.scale)

    @property
    def comparison_name(self) -> str:
        return self.ratio or "difference"

    def plain(self, values: Array) -> Array:
        """Turn estimates on the scale of the analysis into means, risks or rates."""
        return LINKS[self.scale].inverse(values) if self.ratio else values

    def value(self, row: Row, like: Row | None = None) -> str:
        """Write a value, as in "7.98 points (95% CI 7.36 to 8.60)", to the precision of another."""
        write = _writer(self.plain(_numbers(like or row)))
        return self._with_limits(self.plain(_numbers(row)), write, self.unit, "")

    def comparison(self, row: Row, p_value: float = math.nan) -> str:
        """Write a comparison, as in "odds ratio 0.62 (95% CI 0.41 to 0.94; p = 0.0240)"."""
        test = "" if math.isnan(p_value) else f"; {wording.p_is(p_value)}"
        numbers, unit = (np.exp(_numbers(row)), "") if self.ratio else (_numbers(row), self.unit)
        written = self._with_limits(numbers, self._comparison_writer(row), unit, test)
        return f"{self.comparison_name} {written}"

    def reported(self, difference: float, row: Row) -> str:
        """Write a difference as it is reported, to the precision of a comparison."""
        write = self._comparison_writer(row)
        return write(math.exp(difference)) if self.ratio else write(difference) + self.unit

    def _comparison_writer(self, row: Row) -> Callable[[float], str]:
        return _writer(np.exp(_numbers(row)), 2) if self.ratio else _writer(_numbers(row))

    def _with_limits(
        self, numbers: Array, write: Callable[[float], str], unit: str, test: str
    ) -> str:
        estimate, lower, upper = map(write, numbers)
        if np.isnan(numbers).any():
            return f"{estimate}{unit}"
        return f"{estimate}{unit} ({wording.level(self.alpha)} CI {lower} to {upper}{test})"


def best_set_finding(regimes: pd.DataFrame, terms: Terms) -> str:
    """Say which regime did best, and which could be the best, given ``Analysis.to_frame``."""
    names = pd.Series([f"“{name}”" for name in regime_names(terms.design)], regimes.index)
    estimate = regimes["estimate"].dropna()
    top = estimate.min() if terms.lower_is_better else estimate.max()
    leaders = estimate.index[np.isclose(estimate, top, rtol=1e-9, atol=0)]
    if len(estimate) == 1:
        return f"Only {names[leaders[0]]} could be estimated, so the regimes cannot be compared."
    leader, total = names[leaders[0]], len(regimes)
    if len(leaders) > 1:
        leader += f" (tied with {len(leaders) - 1} more)"
    kept, out = names[regimes["in_best_set"]], names[~regimes["in_best_set"]]
    if len(kept) == 1:
        verdict = f"it is the best of the {total} regimes"
    elif out.empty:
        none = "neither regime" if total == 2 else f"none of the {total} regimes"
        verdict = f"{none} can be ruled out as the best"
    elif len(kept) <= min(len(out), _MOST_NAMED + 1):
        rivals = joined(kept.drop(leaders[0], errors="ignore").tolist(), "or")
        verdict = f"the best of the {total} regimes is that one or {rivals}"
    elif len(out) <= _MOST_NAMED:
        verdict = f"only {joined(out.tolist())} can be ruled out as the best of the {total} regimes"
    else:
        verdict = f"the best is one of {len(kept)} of the {total} regimes (the set of best)"
    extreme = "lowest" if terms.lower_is_better else "highest"
    value = terms.value(regimes.loc[leaders[0]].to_dict())
    return (
        f"{wording.capital(terms.subject)} was {extreme} with {leader}: {value}. "
        f"With {wording.level(terms.alpha)} confidence, {verdict}."
    )


def _numbers(row: Row) -> Array:
    return np.array([row["estimate"], row["lower"], row["upper"]], float)


def _writer(numbers: Array, least_decimals: int = 0) -> Callable[[float], str]:
    """Give two significant digits to the distance from the estimate to its nearer limit."""
    error = np.abs(numbers[1:] - numbers[0]).min()
    if not 1e-8 < error < 1e12:
        return "{:.3g}".format
    decimals = max(1 - math.floor(math.log10(error)), least_decimals)
    return lambda value: f"{value:z.{decimals}f}"
