"""The time to an event, which may be censored.

A person's ``outcome`` is the time that they were followed for. Someone whose time ends before a
decision has a complete record at that fork.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.options.option import Default
from smartsim.options.values import Number
from smartsim.outcomes import leaving
from smartsim.outcomes.schedules import life_table
from smartsim.outcomes.schedules.follow_up import FollowUp
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch, describe
from smartsim.tree.moments import Influence, path_influence, place_weights
from smartsim.tree.parts import Averaging, Family, LevelNumber, Margin, Stated, in_time
from smartsim.tree.simulation import SHAPE_KEYS
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials, unused_name

_MEDIAN = LevelNumber("median", "Median", "median", Number(0), examples=(6, 30))
_DECISION = LevelNumber(
    "time_to_decision", "Time to the decision", "decision after", Number(0), (3, 3)
)


@dataclass(frozen=True)
class Survival(FollowUp):
    """Each stretch of a path states its median time to the event."""

    name: ClassVar[str] = "time to event"
    label: ClassVar[str] = "Time to event"
    has_family: ClassVar[bool] = False
    timing: ClassVar[tuple[LevelNumber, ...]] = (_DECISION,)
    example_time_unit: ClassVar[str] = "months"
    analysis: ClassVar[Mapping[str, str]] = {"probabilities": Default("observed")}
    unsimulated: ClassVar[tuple[str, ...]] = (*SHAPE_KEYS, "dropout_timing")
    allowing_for_dropout: ClassVar[Mapping[str, str]] = {"censoring": "weight"}

    @property
    def on_attrition(self) -> str:
        return (
            "Attrition counts people as giving no data at all. Someone who is lost to follow-up "
            "still informs the curves until then, so attrition overstates their cost: state "
            f"{keyword('survival.loss')}."
        )

    @classmethod
    def example(cls, stages: int) -> dict[str, Any]:
        return {"horizon": 24, "accrual": 24, "follow_up": 18, "loss": 0.005}

    @classmethod
    def numbers(cls, family: Family) -> tuple[LevelNumber, ...]:
        return (_MEDIAN,)

    def hint(self, family: Family) -> str:
        return (
            "Give each median time to the event, counted from the decision before it, and the time "
            "from each treatment to the next decision."
        )

    def read_level(self, family: Family, stated: Stated, where: str, goes_on: bool) -> Stated:
        if other := [key for key in stated if key not in life_table.KEYS]:
            raise InputError(
                f"{where} has a {other[0]}, but the outcome is a time to an event. Give its median."
            )
        if stated and tuple(stated) != life_table.KEYS[: 2 if goes_on else 1]:
            raise InputError(
                f"{where} goes on, so give both its median and its time_to_decision."
                if goes_on
                else f"{where} ends a path, so no decision follows it. Give only its median."
            )
        return {key: checks.number(x, f"The {key} of {where}", 0) for key, x in stated.items()}

    def require_settings(self, design: Design) -> None:
        for at, branch in design.branches.items():
            if design.nodes[at[:-1]].randomised and branch.then and not branch.outcome:
                raise InputError(
                    f"{describe(at)} needs its median time to the event, and its "
                    f"time_to_decision: how long until {branch.then.variable} is known."
                )
        for path in design.paths:
            if (last := life_table.stretches(path.branches)[0][-1]) >= self.horizon:
                raise InputError(
                    f"The last decision of ({design.in_words(path.history)}) is at time {last:g}, "
                    f"so it cannot matter by the horizon of {self.horizon:g}. Choose a later "
                    "horizon.",
                    option="horizon",
                )
        if self.accrual and self.follow_up is None:
            raise InputError(
                f"{keyword('survival.accrual')} needs {keyword('follow_up')} too: how long the "
                "trial runs after the last person enters.",
                option="survival.follow_up",
            )
        if self.followed(np.array(self.horizon)) < 1e-6:
            raise InputError(
                f"Nobody would still be followed at the horizon of {self.horizon:g}. Choose an "
                f"earlier horizon, a longer {keyword('follow_up')} or a lower {keyword('loss')}, "
                "which is a rate per unit of time.",
                option="horizon",
            )

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        """They are those of everyone who would take the path, early events included."""
        return life_table.uncensored_moments(self, *life_table.stretches(branches))

    def moved(self, family: Family, stated: Stated, step: float, stage: int) -> dict[str, Any]:
        """Every stretch that follows the treatment has the same hazard ratio."""
        ratio = math.exp(min(max(step / self.bounds(family)[1], -30), 30))
        return {**stated, "median": stated["median"] * ratio}

    def chances(self, design: Design) -> Array:
        return life_table.endings(self, design).chances

    def event_chances(self, design: Design) -> Array:
        """An event counts if it is seen by the horizon."""
        return life_table.endings(self, design).events.sum(axis=1)

    def influence(
        self, design: Design, targets: Targets, averaging: Averaging
    ) -> tuple[Array, Influence]:
        """Return weighted Kaplan–Meier's, averaged over a record's people.

        Members are censored independently, so the influences of two have the covariance of their
        uncensored values. The mean of m has 1/m of one person's Σ, and 1 − 1/m of that covariance.
        """
        theta, own = life_table.influence(self, design, targets)
        if averaging.inverse_size == 1:
            return theta, own
        variance = design.by_place("sd") ** 2 / averaging.variance_ratio
        weights, centre = (
            place_weights(targets, own.chance),
            design.by_place("mean") - theta[:, None],
        )
        shared = path_influence(own.chance, weights, centre, averaging.icc * variance)
        cov = averaging.inverse_size * own.cov + (1 - averaging.inverse_size) * shared.cov
        return theta, replace(own, cov=cov)

    def bounds(self, family: Family) -> tuple[float, float]:
        return 0, self.horizon if self.summary == "rmst" else 1

    def margins(self, design: Design) -> list[list[Margin]]:
        """They are those of the value compared, so correlations are stated for that."""

        def compared(path: int, normal: Array) -> Array:
            time = _event_times(design, np.full(normal.shape, path), -special.log_ndtr(-normal))
            return time.clip(max=self.horizon) if self.summary == "rmst" else time > self.horizon

        return [[partial(compared, path)] for path in range(len(design.paths))]

    def from_normals(self, design: Design, place: Array, normals: Array, draws: Draws) -> Trials:
        return self._followed(design, place, -special.log_ndtr(-normals[0]), draws)

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        return self._followed(design, place, -np.log1p(-draws.random(place.shape[1])), draws)

    def _followed(self, design: Design, place: Array, hazard: Array, draws: Draws) -> Trials:
        """Follow people whose events come at these cumulative hazards, until they are censored."""
        n, time = place.shape[1], _event_times(design, place, hazard)
        end = self.horizon if self.follow_up is None else self.follow_up
        censored = end + self.accrual * draws.random(n)
        if self.loss:
            censored = np.minimum(censored, -np.log1p(-draws.random(n)) / self.loss)
        return _censored(Trials(design, place, time, event=np.ones(place.shape, bool)), censored)

    def drop_out(self, trials: Trials, draws: Draws) -> Trials:
        """Leaving censors a time, at a constant hazard. ``dropout`` is its risk by the horizon.

        Each path may add a hazard of its own, from its last decision on.
        """
        design, n = trials.design, trials.place.shape[1]
        rates = np.zeros(len(design.places))
        rates[: len(design.paths)] = design.simulation.censoring or 0
        decided = life_table.decision_times(design)[trials.place]
        leaves, on_its_path = -np.log1p(-draws.random(n)), -np.log1p(-draws.random(n))
        with np.errstate(divide="ignore"):
            leaves = self.horizon * leaves / leaving.hazard_of_leaving(trials)
            on_its_path = decided + on_its_path / rates[trials.place]
        return _censored(trials, np.fmin(leaves, on_its_path))

    def names(self, design: Design) -> tuple[str, ...]:
        return tuple(unused_name(design.variables, name) for name in ("time", "event"))

    def observed(self, design: Design, place: Array, columns: Mapping[str, Array]) -> Trials:
        time, event = columns.values()
        if (time < 0).any() or not np.isin(event[~np.isnan(event)], (0, 1)).all():
            raise InputError(
                "{} must be at least 0, and {} must be 1 for an event and 0 for a censored "
                "time.".format(*columns)
            )
        return Trials(design, place, np.where(np.isnan(event), np.nan, time), event=event == 1)

    def optional_names(self, design: Design) -> tuple[str, ...]:
        """They say when each person met each decision."""
        return tuple(f"time_{treatment}" for treatment in design.treatments)

    def with_optional(self, trials: Trials, columns: Mapping[str, Array]) -> Trials:
        """The first decision is at time 0, unless it is given."""
        first = {self.optional_names(trials.design)[0]: np.zeros(trials.place.shape)}
        return replace(trials, randomized_at=tuple((first | dict(columns)).values()))

    def columns(self, trials: Trials) -> dict[str, Array]:
        assert trials.event is not None
        time, event = self.names(trials.design)
        return {time: trials.outcome, event: trials.event.astype(int)}

    def measurements(self, trials: Trials) -> list[Array]:
        return []

    def reading(self, design: Design) -> dict[str, Any]:
        return dict(zip(("outcome", "event"), self.names(design), strict=True))

    def describe(self, family: Family) -> str:
        return "a time to an event"

    def noun(self, family: Family) -> str:
        return "restricted mean survival time" if self.summary == "rmst" else "survival probability"

    def stated_unit(self, design: Design) -> str | None:
        return design.time_unit

    def value_unit(self, design: Design) -> str | None:
        return design.time_unit if self.summary == "rmst" else None

    def measure(self, family: Family) -> str:
        return "time"

    def difference(self, family: Family, outcome_unit: str, time_unit: str) -> tuple[str, str]:
        if self.summary == "rmst":
            unit = time_unit or "units of time"
            return "time", f"A difference in restricted mean survival, in {unit}."
        return "survival", "A difference in the probability of survival."

    def heading(self, family: Family) -> str:
        return "Restricted mean" if self.summary == "rmst" else "Survival"

    def estimand(self, value: str, time_unit: str | None) -> str:
        horizon = in_time(self.horizon, time_unit)
        if self.summary == "rmst":
            return f"the restricted mean survival time up to {horizon}"
        return f"the probability of being without the event at {horizon}"

    def methods(self, augmented: bool, censoring: str) -> str:
        how = (
            "Each regime's survival curve is the weighted Kaplan–Meier estimate"
            f"{', augmented through its pseudo-values' if augmented else ''}, which assumes "
            "that censoring is independent of the path and of the event."
        )
        if censoring == "weight":
            how = (
                "Censoring is handled by doubly robust inverse probability of censoring weighting, "
                "with Cox models of censoring and of the event for each treatment history. This "
                "assumes that censoring is independent of the event given that history and the "
                "covariates."
            )
        return (
            f"{how} Someone who has the event or is censored before a randomisation counts for "
            "every regime that agrees with their treatment so far."
        )

    def assumptions(self, family: Family, time_unit: str | None) -> list[str]:
        unit = time_unit or "units of time"
        followed = "Everyone is followed to the horizon"
        if self.follow_up is not None:
            followed = (
                f"People enter evenly over {self.accrual:g} {unit}, and are followed until "
                f"{self.follow_up:g} {unit} after the last has entered"
                if self.accrual
                else f"Everyone is followed for {self.follow_up:g} {unit}"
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


def _event_times(design: Design, place: Array, hazard: Array) -> Array:
    """Return when people on these paths reach these cumulative hazards."""
    starts, rates, hazards, _ = life_table.by_path(design)
    stretch = sum(hazard >= column[place] for column in hazards.T) - 1
    at = place, stretch
    return starts[at] + (hazard - hazards[at]) / rates[at]


def _censored(trials: Trials, end: Array) -> Trials:
    """Stop following people at these times. Their paths stop at the decision that is then ahead."""
    assert trials.event is not None
    starts, _, _, places = life_table.by_path(trials.design)
    path, seen = trials.design.first_paths[trials.place], np.minimum(trials.outcome, end)
    stretch = sum(seen >= column[path] for column in starts.T) - 1
    event = trials.event & (trials.outcome <= end)
    return replace(trials, place=places[path, stretch], outcome=seen, event=event)
