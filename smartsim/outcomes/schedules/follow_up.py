"""How long people are followed for, and up to when they are compared: the table ``[survival]``."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.options import outcome
from smartsim.tree.parts import Schedule
from smartsim.tree.settings import setting


@dataclass(frozen=True)
class FollowUp(Schedule):
    """People enter evenly over the ``accrual``, and the trial ends ``follow_up`` after the last."""

    table: ClassVar[str] = "survival"

    horizon: float = setting(outcome.HORIZON)
    summary: str = setting(outcome.SURVIVAL_SUMMARY)
    accrual: float = setting(outcome.ACCRUAL)
    follow_up: float | None = setting(outcome.FOLLOW_UP)
    loss: float = setting(outcome.LOSS)

    def __post_init__(self) -> None:
        if self.horizon is None:
            raise InputError(
                "A time to an event needs a horizon: the time up to which regimes are compared, "
                f"such as 24 for two years in months. Give {keyword('horizon')}, which in a design "
                "file goes under [survival].",
                option="horizon",
            )
        super().__post_init__()

    def followed(self, time: Array) -> Array:
        """Return the chance of not being censored before a time that is within the horizon."""
        kept = np.exp(-self.loss * time)
        if self.follow_up is None:
            return kept
        if not self.accrual:
            return kept * (time <= self.follow_up)
        return kept * ((self.accrual + self.follow_up - time) / self.accrual).clip(0, 1)
