"""The outcome is measured at several visits, and regimes are compared on a summary of them.

A record's ``outcome`` is its last visit. All its visits are in ``extras``: see :func:`by_visit`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError, listing
from smartsim.outcomes import visit_moments
from smartsim.outcomes.schedule import Schedule
from smartsim.tree.design import Branch, Design
from smartsim.tree.kind import unused_name
from smartsim.tree.moments import Influence
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials

_VISIT = "visit "


def as_extras(visits: Mapping[str, Array]) -> dict[str, Array]:
    """Return a record's ``extras`` for its visits (B, n), by name and in time order."""
    return {_VISIT + name: values for name, values in visits.items()}


def by_visit(trials: Trials) -> dict[str, Array]:
    """Return each visit's measurements (B, n), by name and in time order."""
    return {k.removeprefix(_VISIT): x for k, x in trials.extras.items() if k.startswith(_VISIT)}


@dataclass(frozen=True)
class Visits(Schedule):
    """Each path states its last visit's mean, or every visit's, and ``[visits]`` the schedule."""

    def read_level(self, stated: Mapping[str, Any], where: str, *, goes_on: bool) -> dict[str, Any]:
        key = self.keys[0]
        if not isinstance(means := stated.get(key), list | tuple):
            return self.each.read_level(stated, where, goes_on=goes_on)
        if len(means) != len(self.times):
            raise InputError(
                f"The {key} of {where} has {len(means)} values, but there are {len(self.times)} "
                "visits. Give one for each, or one number for the last."
            )
        each = [self.each.read_level({**stated, key: x}, where, goes_on=goes_on) for x in means]
        return each[-1] | {key: tuple(one[key] for one in each)}

    def check(self, design: Design) -> None:
        if len(self.randomized_at) != len(design.treatments):
            raise InputError(
                f"randomized_at needs one time for each of {listing(design.treatments)}, and has "
                f"{len(self.randomized_at)}. Say when each is randomised, in the visits' unit of "
                "time, as in 0,2.",
                option="visits.randomized_at",
            )
        if self.times[-1] <= self.randomized_at[-1]:
            raise InputError(
                f"The last visit is at {self.times[-1]:g}, which is not after the randomisation "
                f"of {design.treatments[-1]} at {self.randomized_at[-1]:g}, so it cannot show its "
                "effect. Check times and randomized_at."
            )
        visit_moments.check_means(self, design)

    def require_settings(self, design: Design) -> None:
        if self.correlation is None:
            raise InputError(
                "Planning and simulation need the correlation of one person's visits, and never "
                "guess it. Give correlation, under [visits] in a design file."
            )

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        mean, cov = visit_moments.on_path(self, design, branches)
        weights = self.coefficients
        return float(weights @ mean), math.sqrt(max(weights @ cov @ weights, 0))

    def moved(self, stated: dict[str, Any], step: float, stage: int) -> dict[str, Any]:
        key = self.keys[0]
        if not isinstance(stated[key], tuple):
            return self.each.moved(stated, step, stage)
        steps = zip(stated[key], (step * (self.stages_before > stage)).tolist(), strict=True)
        return stated | {key: tuple(self.each.moved({key: x}, by, stage)[key] for x, by in steps)}

    def slopes(self, stage: int) -> int:
        return int(np.sum(self.stages_before <= stage))

    def _influence(self, design: Design, targets: Targets) -> tuple[Array, Influence]:
        return visit_moments.aipw_influence(self, design, targets)

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        """Draw jointly normal visits or, if binary, visits that may share their uniform number."""
        mean, cov = visit_moments.by_path(self, design)
        if self.binary:
            values = [x < mean[place, t] for t, x in enumerate(self._uniforms(place, draws))]
        else:
            sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
            normals = np.array([draws.standard_normal(place.shape[1]) for _ in self.times])
            noise = np.tensordot(np.linalg.cholesky(self.correlations), normals, 1)
            values = [mean[place, t] + sd[place, t] * x for t, x in enumerate(noise)]
        visits = {
            unused_name(design.variables, f"Y{t}"): np.asarray(x, float)
            for t, x in enumerate(values)
        }
        return Trials(design, place, [*visits.values()][-1], extras=as_extras(visits))

    def _uniforms(self, place: Array, draws: Draws) -> list[Array]:
        """Any two visits have the same uniform number with a chance equal to their correlation."""
        n, chained = place.shape[1], self.structure == "ar1"
        keep = (self.correlation or 0.0) ** (1 if chained else 0.5)
        shared, uniforms = draws.random(n), []
        for _ in self.times:
            uniforms.append(np.where(draws.random(n) < keep, shared, draws.random(n)))
            shared = uniforms[-1] if chained else shared
        return uniforms

    def columns(self, trials: Trials, trial: int, others: dict[str, Array]) -> dict[str, Array]:
        return others | {name: x[trial] for name, x in by_visit(trials).items()}

    @property
    def has_log_odds(self) -> bool:
        return self.binary and self.summary == "end"

    @property
    def analysis(self) -> dict[str, str]:
        return self.each.analysis | {"method": "aipw"}

    def span(self, binary: bool) -> tuple[float, float]:
        return (-1, 1) if binary and self.summary == "change" else self.each.span(binary)

    def not_binary(self, trials: Trials) -> Array:
        values = np.array([*by_visit(trials).values()])
        return values[(values != 0) & (values != 1) & ~np.isnan(values)]

    @property
    def name(self) -> str:
        return f"{self.each.name} at {len(self.times)} visits"

    @property
    def heading(self) -> str:
        return {"end": "At the end", "change": "Change", "auc": "Time average"}[self.summary]

    def estimand(self, outcome: str) -> str:
        value, first, last = self.each.estimand(outcome), self.times[0], self.times[-1]
        return {
            "end": f"{value} at the last visit (time {last:g})",
            "change": f"the change in {value} from time {first:g} to {last:g}",
            "auc": f"{value}, averaged over times {first:g} to {last:g} (the area under the curve)",
        }[self.summary]

    def how(self, method: str) -> str:
        said = "Each visit is estimated apart, and regimes share their means until they part."
        if method == "aipw":
            said += " Earlier visits serve as covariates of each later randomisation."
        return said

    def assumptions(self) -> list[str]:
        times, stages = (
            listing(map("{:g}".format, x), len(x)) for x in (self.times, self.randomized_at)
        )
        said = [f"The outcome is measured at times {times}. Randomisation is at times {stages}."]
        if self.correlation is not None:
            pairs = "any two visits" if self.structure == "exchangeable" else "neighbouring visits"
            said.append(
                f"Within a path, a person's outcomes at {pairs} have a correlation of "
                f"{self.correlation:g}{', which falls as in AR(1)' * (self.structure == 'ar1')}"
                f"{', or less where their risks differ' * self.binary}."
            )
        return [*said, "The analysis adjusts for the visits before each randomisation."]
