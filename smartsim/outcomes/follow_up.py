"""How long people are followed for, and up to when they are compared: the table ``[survival]``."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from smartsim import checks, choices
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.tree.kind import Kind


@dataclass(frozen=True)
class FollowUp(Kind):
    """The settings of a time to an event.

    Attributes
    ----------
    horizon, summary
        Regimes are compared on the mean time without the event up to the horizon, or on the
        chance of reaching the horizon without it.
    accrual, follow_up
        People enter evenly over the accrual, and the trial ends ``follow_up`` after the last. By
        default everyone is followed to the horizon.
    loss
        The rate of loss to follow-up, per unit of time.
    """

    table: ClassVar[str] = "survival"

    horizon: float = math.nan
    summary: str = choices.SURVIVAL_SUMMARY[0]
    accrual: float = 0.0
    follow_up: float | None = None
    loss: float = 0.0

    def __post_init__(self) -> None:
        if self.horizon is math.nan:
            raise InputError(
                "A time to an event needs a horizon: the time up to which regimes are compared, "
                "such as 24 for two years in months. Give horizon, which in a design file goes "
                "under [survival]."
            )
        checked = {"horizon": checks.number(self.horizon, "horizon", 0)}
        for key in ("accrual", "follow_up", "loss"):
            if (x := getattr(self, key)) is not None:
                checked[key] = checks.number(x, f"survival.{key}", 0, ends="[)")
        self._settle(checked)
        checks.one_of(self.summary, "summary of survival", choices.SURVIVAL_SUMMARY)

    def followed(self, time: Array) -> Array:
        """Return the chance of not being censored before a time that is within the horizon."""
        kept = np.exp(-self.loss * time)
        if self.follow_up is None:
            return kept
        if not self.accrual:
            return kept * (time <= self.follow_up)
        return kept * ((self.accrual + self.follow_up - time) / self.accrual).clip(0, 1)
