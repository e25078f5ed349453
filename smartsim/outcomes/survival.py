"""The time to an event, which may be censored.

A record's ``outcome`` is the time that it was followed for, and ``extras["event"]`` is 1 if that
ended in the event. Someone whose time ends before a decision has a complete record at that fork.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.outcomes import life_table
from smartsim.outcomes.follow_up import FollowUp
from smartsim.tree.design import Branch, Design, describe
from smartsim.tree.kind import unused_name
from smartsim.tree.moments import Influence
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials


@dataclass(frozen=True)
class Survival(FollowUp):
    """Each stretch of a path states its median time to the event."""

    on_attrition: ClassVar[str] = (
        "Attrition counts people as giving no data at all. Someone who is lost to follow-up still "
        "informs the curves until then, so attrition overstates their cost: state survival.loss."
    )

    @property
    def keys(self) -> tuple[str, ...]:
        return life_table.KEYS

    @property
    def needs(self) -> str:
        return "a median time to the event"

    def read_level(self, stated: Mapping[str, Any], where: str, *, goes_on: bool) -> dict[str, Any]:
        if other := [key for key in stated if key not in self.keys]:
            raise InputError(
                f"{where} has a {other[0]}, but the outcome is a time to an event. Give its median."
            )
        if stated and tuple(stated) != self.keys[: 1 + goes_on]:
            raise InputError(
                f"{where} goes on, so give both its median and its time_to_decision."
                if goes_on
                else f"{where} ends a path, so no decision follows it. Give only its median."
            )
        return {key: checks.number(x, f"The {key} of {where}", 0) for key, x in stated.items()}

    def require_settings(self, design: Design) -> None:
        for history, node in design.nodes.items():
            for branch in node.branches:
                if node.randomised and branch.then and not branch.outcome:
                    raise InputError(
                        f"{describe((*history, (node.variable, branch.level)))} needs its median "
                        "time to the event, and its time_to_decision: how long until "
                        f"{branch.then.variable} is known."
                    )
        for path in design.paths:
            if (last := life_table.stretches(path.branches)[0][-1]) >= self.horizon:
                raise InputError(
                    f"The last decision of ({path.label}) is at time {last:g}, so it cannot matter "
                    f"by the horizon of {self.horizon:g}. Choose a later horizon.",
                    option="survival.horizon",
                )
        if self.accrual and self.follow_up is None:
            raise InputError(
                "survival.accrual needs follow_up too: how long the trial runs after the last "
                "person enters."
            )
        if self.followed(np.array(self.horizon)) < 1e-6:
            raise InputError(
                f"Nobody would still be followed at the horizon of {self.horizon:g}. Choose an "
                "earlier horizon, a longer follow_up or a lower loss, which is a rate per unit of "
                "time."
            )

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        """They are those of everyone who would take the path, early events included."""
        return life_table.uncensored_moments(self, *life_table.stretches(branches))

    def moved(self, stated: dict[str, Any], step: float, stage: int) -> dict[str, Any]:
        """Every stretch that follows the treatment has the same hazard ratio."""
        ratio = math.exp(min(max(step / self.bounds[1], -30), 30))
        return stated | {"median": stated["median"] * ratio}

    def chances(self, design: Design) -> Array:
        return life_table.endings(self, design).chances

    def unanalysable(self, design: Design, targets: Targets, n: float) -> float:
        """Some curve stops short of the horizon, because its longest time is a censored one."""
        ends, own = life_table.endings(self, design), targets.follows[-1] & targets.population
        censored, ended = own @ ends.censored, own @ (ends.events + ends.censored)
        later = (own @ ends.chances)[:, None] - np.cumsum(ended, axis=1)
        longest = (1 - later).clip(0, 1) ** n - (1 - later - ended).clip(0, 1) ** n
        return float(1 - np.prod(1 - np.vecdot(longest, censored / ended.clip(1e-300))))

    def _influence(self, design: Design, targets: Targets) -> tuple[Array, Influence]:
        return life_table.influence(self, design, targets)

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        n = place.shape[1]
        starts, rates, hazards, places = life_table.by_path(design)
        luck = -np.log1p(-draws.random(n))
        stretch = sum(luck >= column[place] for column in hazards.T) - 1
        at = place, stretch
        time = starts[at] + (luck - hazards[at]) / rates[at]
        end = self.horizon if self.follow_up is None else self.follow_up
        censored = end + self.accrual * draws.random(n)
        if self.loss:
            censored = np.minimum(censored, -np.log1p(-draws.random(n)) / self.loss)
        seen = np.minimum(time, censored)
        stretch = sum(seen >= column[place] for column in starts.T) - 1
        event = (time <= censored).astype(float)
        return Trials(design, places[place, stretch], seen, extras={"event": event})

    def columns(self, trials: Trials, trial: int, others: dict[str, Array]) -> dict[str, Array]:
        time, event = trials.outcome[trial], trials.extras["event"][trial].astype(int)
        return others | {unused_name(others, "time"): time, unused_name(others, "event"): event}

    @property
    def analysis(self) -> dict[str, str]:
        return {"scale": "mean", "probabilities": "observed"}

    def span(self, binary: bool) -> tuple[float, float]:
        return 0, self.horizon if self.summary == "rmst" else 1

    def not_binary(self, trials: Trials) -> Array:
        return trials.outcome[trials.complete]

    @property
    def name(self) -> str:
        return "a time to an event"

    @property
    def heading(self) -> str:
        return "Restricted mean" if self.summary == "rmst" else "Survival"

    def estimand(self, outcome: str) -> str:
        if self.summary == "rmst":
            return f"the mean time without the event up to {self.horizon:g} (the restricted mean)"
        return f"the chance of being without the event at time {self.horizon:g}"

    def how(self, method: str) -> str:
        return (
            "The weights go into a Kaplan–Meier curve for each regime. Someone who has the event "
            "or is censored before a randomisation counts for every regime that agrees with their "
            "treatment so far. Censoring is taken to be unrelated to the path and to the event."
        )

    def assumptions(self) -> list[str]:
        followed = "Everyone is followed to the horizon"
        if self.follow_up is not None:
            followed = (
                f"People enter evenly over a time of {self.accrual:g}, and are followed until "
                f"{self.follow_up:g} after the last has entered"
                if self.accrual
                else f"Everyone is followed for a time of {self.follow_up:g}"
            )
        lost = -math.expm1(-self.loss * self.horizon)
        return [
            "The hazard is constant between decisions. Each median is counted from the decision "
            "before it, and response rates are among those who reach the decision.",
            f"{followed}.",
            f"Loss to follow-up has a rate of {self.loss:g}, or {lost:.0%} by the horizon, and is "
            "unrelated to the event."
            if self.loss
            else "Nobody is lost to follow-up.",
        ]
