"""The outcome is measured at several visits, and regimes are compared on a summary of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.errors import InputError, keyword, listing
from smartsim.outcomes import leaving
from smartsim.outcomes.schedules import visit_moments
from smartsim.outcomes.schedules.once import Once, through_margins
from smartsim.outcomes.schedules.visit_times import VisitTimes
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch
from smartsim.tree.moments import Influence
from smartsim.tree.parts import Averaging, Family, Margin, Stated, in_time
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials, Visit, unused_name


@dataclass(frozen=True)
class Visits(VisitTimes):
    """Each path states its last visit's mean, or every visit's, and ``[visits]`` the schedule."""

    name: ClassVar[str] = "visits"
    label: ClassVar[str] = "At visits"
    by_visit: ClassVar[bool] = True
    example_time_unit: ClassVar[str] = "weeks"
    analysis: ClassVar[Mapping[str, str]] = {"method": "aipw"}

    @classmethod
    def example(cls, stages: int) -> dict[str, Any]:
        """There is a visit at each randomisation, and two more, all 8 weeks apart."""
        times = [8 * k for k in range(stages + 2)]
        return {"times": times, "randomized_at": times[:stages], "correlation": 0.5}

    def hint(self, family: Family) -> str:
        return (
            f"{family.hint} That is for the last visit. For every visit, list them with a comma "
            "and a space."
        )

    def read_level(self, family: Family, stated: Stated, where: str, goes_on: bool) -> Stated:
        key = family.keys[0]
        if not isinstance(means := stated.get(key), list | tuple):
            return Once().read_level(family, stated, where, goes_on)
        if len(means) != len(self.times):
            raise InputError(
                f"The {key} of {where} has {len(means)} values, but there are {len(self.times)} "
                "visits. Give one for each, or one number for the last."
            )
        each = [Once().read_level(family, {**stated, key: x}, where, goes_on) for x in means]
        return {**each[-1], key: tuple(one[key] for one in each)}

    def check_stages(self, treatments: Sequence[str]) -> None:
        if (stages := len(self.randomized_at or ())) != len(treatments):
            raise InputError(
                f"{keyword('randomized_at')} needs one time for each of "
                f"{listing(treatments)}, and has {stages}. Say when each "
                "is randomised, in the visits' unit of time, as in 0,2.",
                option="randomized_at",
            )

    def check(self, design: Design) -> None:
        self.check_stages(design.treatments)
        if self.times[-1] <= self.randomized_at[-1]:
            raise InputError(
                f"The last visit is at {self.times[-1]:g}, which is not after the randomisation "
                f"of {design.treatments[-1]} at {self.randomized_at[-1]:g}, so it cannot show its "
                f"effect. Check {keyword('times')} and {keyword('randomized_at')}.",
                option="times",
            )
        if self.baseline is not None:
            checks.number(self.baseline, "visits.baseline", *design.kind.family.bounds, ends="[]")
        visit_moments.check_means(self, design)

    def require_settings(self, design: Design) -> None:
        if self.correlation is None:
            raise InputError(
                "Planning and simulation need the correlation of one person's visits, and never "
                f"guess it. Give {keyword('correlation')}, under [visits] in a design file.",
                option="correlation",
            )

    def moved(self, family: Family, stated: Stated, step: float, stage: int) -> dict[str, Any]:
        key = family.keys[0]
        if not isinstance(stated[key], tuple):
            return family.moved(stated, step)
        each = [
            family.moved({**stated, key: mean}, step if before > stage else 0)
            for mean, before in zip(stated[key], self.stages_before, strict=True)
        ]
        return {**each[-1], key: tuple(one[key] for one in each)}

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        """A summary c′Y has the mean c′μ and the variance c′Cc."""
        mean, cov = visit_moments.on_path(self, design, branches)
        weights = self.coefficients
        return float(weights @ mean), math.sqrt(max(weights @ cov @ weights, 0))

    def influence(
        self, design: Design, targets: Targets, averaging: Averaging
    ) -> tuple[Array, Influence]:
        return visit_moments.aipw_influence(self, design, targets, averaging.variance_ratio)

    def scales(self, family: Family) -> tuple[str, ...]:
        """A sum over visits is of their means, so only the last visit has other scales."""
        return family.scales if self.summary == "end" else family.scales[:1]

    def bounds(self, family: Family) -> tuple[float, float]:
        low, high = family.bounds
        return (low - high, high - low) if self.summary == "change" else (low, high)

    def margins(self, design: Design) -> list[list[Margin]]:
        family, settings = design.kind.family, design.simulation
        return [
            [family.margin(settings, *one, path.label) for one in zip(means, sds, strict=True)]
            for path, means, sds in zip(design.paths, *self._means_and_sds(design), strict=True)
        ]

    def covariances(self, design: Design) -> Array:
        return visit_moments.by_path(self, design)[1]

    def from_normals(self, design: Design, place: Array, normals: Array, draws: Draws) -> Trials:
        return self._drawn(design, place, through_margins(self.margins(design), place, normals))

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials | None:
        mean, sd = (x.T.take(place, axis=1) for x in self._means_and_sds(design))
        chained = self.structure == "ar1"
        values = design.kind.family.draw_visits(mean, sd, self.correlations, chained, draws)
        return None if values is None else self._drawn(design, place, values)

    def _means_and_sds(self, design: Design) -> tuple[Array, Array]:
        mean, cov = visit_moments.by_path(self, design)
        return mean, np.sqrt(np.diagonal(cov, axis1=1, axis2=2))

    def _drawn(self, design: Design, place: Array, values: Array) -> Trials:
        return self.observed(design, place, dict(zip(self.names(design), values, strict=True)))

    def drop_out(self, trials: Trials, draws: Draws) -> Trials:
        """People can leave before the last visit or, ``throughout``, before any after baseline.

        They then miss every later visit, and every randomisation after their last.
        """
        early = trials.design.simulation.dropout_timing == "throughout"
        chances = np.count_nonzero(self.stages_before) if early else 1
        attended = len(self.times) - chances + leaving.chances_stayed(trials, draws, int(chances))
        attending = [
            Visit(visit.name, np.where(t < attended, visit.outcome, np.nan))
            for t, visit in enumerate(trials.visits)
        ]
        place = trials.place
        if early:
            last_seen = np.array([-np.inf, *self.times[:-1], np.inf])
            met = np.searchsorted(self.randomized_at, last_seen, side="right")
            stayed = np.append((met[:-1] - 1).clip(0), met[-1])
            place = leaving.last_places(trials, stayed[attended])
        return replace(trials.with_measured(attending), place=place)

    def names(self, design: Design) -> tuple[str, ...]:
        return tuple(unused_name(design.variables, f"Y{t}") for t in range(len(self.times)))

    def observed(self, design: Design, place: Array, columns: Mapping[str, Array]) -> Trials:
        visits = tuple(Visit(name, outcome) for name, outcome in columns.items())
        return Trials(design, place, visits[-1].outcome, visits=visits)

    def columns(self, trials: Trials) -> dict[str, Array]:
        return {visit.name: visit.outcome for visit in trials.visits}

    def measurements(self, trials: Trials) -> list[Array]:
        return [visit.outcome for visit in trials.visits]

    def reading(self, design: Design) -> dict[str, Any]:
        return {"outcome": self.names(design)}

    def describe(self, family: Family) -> str:
        return f"{super().describe(family)} at {len(self.times)} visits"

    def heading(self, family: Family) -> str:
        return {
            "end": f"{family.heading} at the last visit",
            "change": "Change",
            "auc": "Time average",
        }[self.summary]

    def estimand(self, value: str, time_unit: str | None) -> str:
        first, last = (in_time(time, time_unit) for time in (self.times[0], self.times[-1]))
        return {
            "end": f"{value} at {last}",
            "change": f"the change in {value} from {first} to {last}",
            "auc": f"{value} averaged from {first} to {last} (the area under the curve)",
        }[self.summary]

    def methods(self, augmented: bool, censoring: str) -> str:
        said = "Each visit is estimated apart, and regimes share their means until they part."
        if augmented:
            said += " Earlier visits serve as covariates of each later randomisation."
        return said

    def assumptions(self, family: Family, time_unit: str | None) -> list[str]:
        times, stages = in_time(self.times, time_unit), in_time(self.randomized_at, time_unit)
        said = [f"The outcome is measured at {times}. Randomisation is at {stages}."]
        if self.correlation is not None:
            pairs = "any two visits" if self.structure == "exchangeable" else "neighbouring visits"
            decay = ", which falls as in AR(1)" if self.structure == "ar1" else ""
            limit = ", or less where their risks differ" if family.bounded else ""
            said.append(
                f"Within a path, a person's outcomes at {pairs} have a correlation of "
                f"{self.correlation:g}{decay}{limit}."
            )
        return [*said, "The analysis adjusts for the visits before each randomisation."]
