"""The seam for the kind of outcome: all that the rest of smartsim may ask of one.

The defaults here are for one value on each independent person. A kind overrides what differs.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError
from smartsim.tree.design import Branch, Design
from smartsim.tree.moments import Influence, path_influence, place_weights
from smartsim.tree.settings import Settings
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials


@dataclass(frozen=True)
class Kind(Settings):
    """A kind of outcome. Its fields, if it has any, are a table of the design file."""

    # What a design file states.

    @property
    def layers(self) -> tuple["Kind", ...]:
        """Itself, and then the kinds that it is built on, as clusters are on a binary outcome."""
        return (self,)

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys that a level of the tree may have for this kind."""
        raise NotImplementedError

    @property
    def needs(self) -> str:
        """What each path must state, in words."""
        raise NotImplementedError

    def read_level(self, stated: Mapping[str, Any], where: str, *, goes_on: bool) -> dict[str, Any]:
        """Check what one level states of the outcome, and return it in hashable form."""
        raise NotImplementedError

    def require_settings(self, design: Design) -> None:
        """Refuse a design that is enough for analysis, but not for planning or simulation."""

    # Its moments.

    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        """Return the mean and SD, on the path through these levels, of the value compared.

        The design's paths are made from this, so it may use only the design's forks.
        """
        raise NotImplementedError

    def chances(self, design: Design) -> Array:
        """Return the chance that a record ends at each of the design's places."""
        return design.by_place("probability")

    def unanalysable(self, design: Design, targets: Targets, n: float) -> float:
        """Return the chance that n records allow no analysis, for a reason of this kind's own."""
        return 0.0

    def slopes(self, stage: int) -> int:
        """Return how many earlier values its default analysis adjusts for at a stage."""
        return 0

    def sorts(self) -> Array:
        """Return a column for each sort of record: its chance, its weight, and a factor on its SD.

        Weights average 1. A few sorts may stand for many, as for clusters of different sizes.
        """
        return np.ones((3, 1))

    def moments(self, design: Design, targets: Targets, *, observed: bool) -> tuple[Array, Array]:
        """Return θ and Σ under this kind's default estimator, with either probabilities."""
        theta, influence = self._influence(design, targets)
        return theta, influence.given_shares(design, targets.stages) if observed else influence.cov

    def _influence(self, design: Design, targets: Targets) -> tuple[Array, Influence]:
        chance, mean = self.chances(design), design.by_place("mean")
        weights = place_weights(targets, chance)
        theta, variance = weights @ (chance * mean), design.by_place("sd") ** 2
        return theta, path_influence(chance, weights, mean - theta[:, None], variance)

    def moved(self, stated: dict[str, Any], step: float, stage: int) -> dict[str, Any]:
        """Return what a level would state if the treatment of a stage raised its outcome.

        The value compared must rise with ``step``. By default the first key moves by that much.
        """
        (low, high), key = self.bounds, self.keys[0]
        return stated | {key: min(max(stated[key] + step, low), high)}

    def check_baseline(self) -> None:
        """Refuse to plan with a baseline covariate, unless this kind can."""
        raise InputError(
            "The gain of 1 − ρ² from a baseline measurement holds for one continuous outcome on "
            f"each person, and this design has {self.name}. Leave out the correlation."
        )

    on_attrition: ClassVar[str] = ""
    """What to tell someone who plans for attrition, if this kind has a better way."""

    # How it is drawn and recorded.

    simulates: ClassVar[tuple[str, ...]] = ()
    """The keys of ``[simulation]`` that it honours, besides the blocks that every kind does."""

    def from_normal(self, design: Design, place: Array, normal: Array) -> Array:
        """Turn standard normals into outcomes that rise with them, to tie those to a covariate."""
        raise NotImplementedError

    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        """Draw the outcomes of records whose paths are ``place`` (B, n)."""
        raise NotImplementedError

    def columns(self, trials: Trials, trial: int, others: dict[str, Array]) -> dict[str, Array]:
        """Return one trial's columns as ``analyze`` reads them, given those of its records."""
        return {**others, unused_name(others, "Y"): trials.outcome[trial]}

    # How it is analysed. What the solver averages is in ``estimators.outcomes``.

    @property
    def binary(self) -> bool:
        """Whether each measurement is 0 or 1."""
        return False

    @property
    def has_log_odds(self) -> bool:
        """Whether the value compared is one risk, and not a sum of several."""
        return self.binary

    @property
    def analysis(self) -> dict[str, str]:
        """The options of its default estimator that follow from the kind."""
        return {"scale": "risk" if self.binary else "mean"}

    @property
    def bounds(self) -> tuple[float, float]:
        """The range in which a regime's value lies."""
        return self.span(self.binary)

    def span(self, binary: bool) -> tuple[float, float]:
        """Return that range for measurements that are 0 or 1, or are not, as the data show."""
        return (0, 1) if binary else (-np.inf, np.inf)

    def not_binary(self, trials: Trials) -> Array:
        """Return the measurements that are neither 0, 1 nor missing."""
        outcome = trials.outcome
        return outcome[(outcome != 0) & (outcome != 1) & ~np.isnan(outcome)]

    # How it is named.

    unit: ClassVar[str] = "people"
    """What is randomised, and so what n counts."""

    @property
    def records(self) -> str:
        """What notices call the records that they count."""
        return "records" if self.unit == "people" else self.unit

    @property
    def name(self) -> str:
        """Completes "This design has …"."""
        raise NotImplementedError

    @property
    def heading(self) -> str:
        """Heads a column of the regimes' values."""
        return "Mean"

    def estimand(self, outcome: str) -> str:
        """Say what the regimes are compared on, as in "the mean of Y"."""
        return f"the {'risk' if self.binary else 'mean'} of {outcome}"

    def describe_level(self, branch: Branch) -> str:
        """Say what a level states of the outcome, or return "" if it states nothing."""
        return ", ".join(f"{_WORDS.get(key, key)} {_typed(x)}" for key, x in branch.outcome)

    def how(self, method: str) -> str:
        """Say what this layer adds to an analysis by ``ipw`` or ``aipw``, and what that assumes."""
        return ""

    def assumptions(self) -> list[str]:
        """Return sentences for a protocol on what the kind's settings assume."""
        return []


def unused_name(taken: Collection[str], name: str) -> str:
    """Return a name for a simulated column that no variable of the design has."""
    while name.casefold() in map(str.casefold, taken):
        name = "outcome" if name == "Y" else f"{name}_"
    return name


_WORDS = {"sd": "SD", "time_to_decision": "decision after"}


def _typed(value: float | tuple[float, ...]) -> str:
    return " / ".join(f"{x:.6g}" for x in np.ravel(value))
