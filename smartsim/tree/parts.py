"""The three parts of an outcome, and all that may be asked of each.

A family says what sort of number a measurement is. A schedule says what is recorded of a person,
and when. A grouping says what is randomised. They are chosen independently, and
:class:`~smartsim.tree.kind.Kind` puts them together. The choices are in :mod:`smartsim.outcomes`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from smartsim.checks import Array
from smartsim.options.values import Number
from smartsim.text import quantity
from smartsim.tree.design import Design
from smartsim.tree.forks import Branch
from smartsim.tree.moments import Influence
from smartsim.tree.settings import Settings
from smartsim.tree.simulation import Simulation
from smartsim.tree.targets import Targets
from smartsim.tree.trials import Draws, Trials

Stated = Mapping[str, Any]
"""What one level of a design's tree states of the outcome, by key."""

Margin = Callable[[Array], Array]
"""An increasing function that turns standard normal numbers into values of the outcome."""


@dataclass(frozen=True)
class LevelNumber:
    """A number that a level of a design's tree states.

    Attributes
    ----------
    key
        Its key in a design file.
    label, short
        Its caption, and the word that stands before it in a tree.
    limits
        What may be typed. The family or the schedule then reads a level's numbers together.
    examples
        Where the page starts it, on the path with the lowest outcome and on that with the highest.
    name
        Its field on the page, if not its key. Give one unless a number that was typed for another
        family would suit this one too.
    """

    key: str
    label: str
    short: str
    limits: Number
    examples: tuple[float, float]
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.key)


@dataclass(frozen=True)
class Family(ABC):
    """What sort of number a measurement is. The defaults suit one with a mean and an SD.

    Attributes
    ----------
    name, noun, heading
        As the option ``family`` spells it; as in "the mean of Y"; and over a column of its values.
    numbers, hint
        What the end of a path states, of which the first is the mean; and a request for them.
    scales
        The scales on which it can be analysed. The first is the default.
    bounds
        The range of its mean.
    logistic
        Whether its working models are logistic regressions, and not linear ones.
    exposed
        Whether it may be counted over an exposure.
    free_sd
        Whether its SD may be anything, whatever its mean.
    rule
        Completes "It must be …", for a value that does not fit.
    """

    name: ClassVar[str]
    noun: ClassVar[str] = "mean"
    heading: ClassVar[str] = "Mean"
    numbers: ClassVar[tuple[LevelNumber, ...]]
    hint: ClassVar[str] = "Give the mean and SD where each path ends."
    scales: ClassVar[tuple[str, ...]] = ("mean", "log")
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    logistic: ClassVar[bool] = False
    free_sd: ClassVar[bool] = False
    exposed: ClassVar[bool] = False
    rule: ClassVar[str] = "a number"

    @property
    def bounded(self) -> bool:
        """Whether it has a least and a greatest value, and so no unit and no long tail."""
        return all(map(math.isfinite, self.bounds))

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(number.key for number in self.numbers)

    def difference(self, unit: str) -> str:
        """Say what a difference between regimes is measured in. The outcome's unit may be empty."""
        return f"A difference in means, in {unit or 'the units of the outcome'}."

    @abstractmethod
    def read(self, stated: Stated, where: str) -> dict[str, float]:
        """Check the numbers that the end of a path states, which has just the family's keys."""

    def dispersion(self, stated: Stated) -> float:
        """Return φ, where a measurement with the mean μ has the variance φ·V(μ)."""
        return stated["sd"] ** 2

    def variance(self, mean: Array | float) -> Array | float:
        """Return the variance function V(μ)."""
        return np.ones_like(mean)

    def moments(self, stated: Stated) -> tuple[float, float]:
        """Return the mean and the SD of a measurement."""
        return stated["mean"], stated["sd"]

    def largest_covariance(self, mean: Array, variance: Array) -> Array:
        """Return the covariance (T, T) of T measurements whose correlation is stated as 1."""
        return np.sqrt(np.outer(variance, variance))

    def moved(self, stated: Stated, step: float) -> dict[str, Any]:
        """Return what the end of a path would state if its mean rose by ``step``."""
        (low, high), key = self.bounds, self.keys[0]
        return {**stated, key: min(max(stated[key] + step, low), high)}

    def misfits(self, values: Array) -> Array:
        """Mark the values that the family cannot have. A missing one fits."""
        return np.zeros(values.shape, bool)

    def events(self, totals: Array, people: Array) -> dict[str, Array]:
        """Return, by name, the counts that must not be few, given a group's total and its size."""
        return {}

    @abstractmethod
    def margin(self, settings: Simulation, mean: float, sd: float, where: str) -> Margin:
        """Return the distribution of a measurement on the path called ``where``."""

    # Shortcuts. Where a family has none it returns None, and its values come from its margins.

    def draw_once(self, mean: Array, sd: Array, draws: Draws) -> Array | None:
        """Draw one measurement (B, n) of independent people with such means and SDs."""
        return None

    def draw_visits(
        self, mean: Array, sd: Array, correlations: Array, chained: bool, draws: Draws
    ) -> Array | None:
        """Draw visits (T, B, n) with such means and SDs. ``chained`` correlations are AR(1)."""
        return None

    def draw_means(
        self, mean: Array, sd: Array, size: Array, icc: float, draws: Draws
    ) -> Array | None:
        """Draw the means (B, n) of clusters whose members have such means and SDs."""
        return None

    def members_with(self, mean: Array, sd: Array, cluster: Array) -> Array:
        """Return members (N,) with just the ``mean`` of their cluster, and this SD within it."""
        raise NotImplementedError


class Averaging(NamedTuple):
    """How a record averages its people: their ICC, and the weighted mean of 1 over their number."""

    icc: float = 0.0
    inverse_size: float = 1.0

    @property
    def variance_ratio(self) -> float:
        """The variance of a record's mean over that of one person, ρ + (1 − ρ)/m."""
        return self.icc + (1 - self.icc) * self.inverse_size


@dataclass(frozen=True)
class Schedule(Settings, ABC):
    """What is recorded of each person, and when. The defaults suit a single measurement.

    How that becomes the values that are averaged is in :mod:`estimators.outcomes`.

    Attributes
    ----------
    name, label
        In a sentence, and in a menu.
    has_family
        Whether what it records is of a family. A time to an event is not.
    by_visit
        Whether a path may state a list of means, in place of the last.
    timing
        What a level that goes on states, besides the numbers of an end. Without this, nothing.
    example_time_unit
        The unit of its example's times, if it has any.
    analysis
        The options of the default estimator that follow from it.
    unsimulated
        The keys of ``[simulation]`` that have no meaning for it.
    allowing_for_dropout
        The options of the estimator that allow for its simulated dropout.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    has_family: ClassVar[bool] = True
    by_visit: ClassVar[bool] = False
    timing: ClassVar[tuple[LevelNumber, ...]] = ()
    example_time_unit: ClassVar[str] = ""
    analysis: ClassVar[Mapping[str, str]] = {}
    unsimulated: ClassVar[tuple[str, ...]] = ("censoring",)
    allowing_for_dropout: ClassVar[Mapping[str, str]] = {"dropout": "weight"}

    @property
    def on_attrition(self) -> str:
        """What to tell someone who plans for attrition, if it has a better way."""
        return ""

    # What a design file states.

    @classmethod
    def numbers(cls, family: Family) -> tuple[LevelNumber, ...]:
        """Return what the end of a path states."""
        return family.numbers

    def hint(self, family: Family) -> str:
        """Ask for the numbers of a tree."""
        return family.hint

    @abstractmethod
    def read_level(self, family: Family, stated: Stated, where: str, goes_on: bool) -> Stated:
        """Check what one level states of the outcome, and return it in hashable form."""

    def moved(self, family: Family, stated: Stated, step: float, stage: int) -> dict[str, Any]:
        """Return what a level would state if the treatment of a stage raised the value compared."""
        return family.moved(stated, step)

    # Its moments.

    @abstractmethod
    def path_moments(self, design: Design, branches: Sequence[Branch]) -> tuple[float, float]:
        """Return the mean and SD of one person's compared value, on the path through these levels.

        The design's paths are made from this, so it may use only the design's forks.
        """

    @abstractmethod
    def influence(
        self, design: Design, targets: Targets, averaging: Averaging
    ) -> tuple[Array, Influence]:
        """Return θ, and the moments of a record's influence on its default estimator."""

    def chances(self, design: Design) -> Array:
        """Return the chance that a record ends at each of the design's places."""
        return design.by_place("probability")

    def event_chances(self, design: Design) -> Array | None:
        """Return a person's chance of an event that counts at each place, if it times events."""
        return None

    def scales(self, family: Family) -> tuple[str, ...]:
        """Return the scales on which the value compared can be analysed."""
        return family.scales

    def bounds(self, family: Family) -> tuple[float, float]:
        """Return the range of the value compared."""
        return family.bounds

    # How it is drawn. A person's T values come from T correlated standard normal numbers.

    @abstractmethod
    def margins(self, design: Design) -> list[list[Margin]]:
        """Return, for each path, the distribution of each of a person's values."""

    def covariances(self, design: Design) -> Array | None:
        """Return the covariance (paths, T, T) of a person's values, if there are several."""
        return None

    @abstractmethod
    def from_normals(self, design: Design, place: Array, normals: Array, draws: Draws) -> Trials:
        """Return what is recorded of people on the paths ``place``, given normals (T, B, n)."""

    @abstractmethod
    def draw(self, design: Design, place: Array, draws: Draws) -> Trials | None:
        """Draw independent people with no covariate by a shortcut, if there is one."""

    def draw_means(
        self, design: Design, place: Array, size: Array, icc: float, draws: Draws
    ) -> Trials | None:
        """Draw clusters as their means, if that shortcut loses nothing that an analysis needs."""
        return None

    @abstractmethod
    def drop_out(self, trials: Trials, draws: Draws) -> Trials:
        """Return the trials without what is lost when people leave, as ``[simulation]`` says."""

    # Its columns.

    @abstractmethod
    def names(self, design: Design) -> tuple[str, ...]:
        """Return the names of the columns that a simulated trial has for it."""

    @abstractmethod
    def observed(self, design: Design, place: Array, columns: Mapping[str, Array]) -> Trials:
        """Return the trials that have these columns (B, n), given in the order of its names."""

    def optional_names(self, design: Design) -> tuple[str, ...]:
        """Return the names of further columns that a user's generator may give for it."""
        return ()

    def with_optional(self, trials: Trials, columns: Mapping[str, Array]) -> Trials:
        """Return the trials with those of the optional columns that were given."""
        return trials

    @abstractmethod
    def columns(self, trials: Trials) -> dict[str, Array]:
        """Return those columns again."""

    def measurements(self, trials: Trials) -> list[Array]:
        """Return the arrays (B, n) whose values are of the family."""
        return [trials.outcome]

    @abstractmethod
    def reading(self, design: Design) -> dict[str, Any]:
        """Return the options with which ``analyze`` reads a simulated trial's columns."""

    # How it is named.

    def describe(self, family: Family) -> str:
        """Complete "This design has …"."""
        return f"a {family.name} outcome"

    def noun(self, family: Family) -> str:
        """Name the value compared, as in "whose mean is 2 from the best"."""
        return family.noun

    def stated_unit(self, design: Design) -> str | None:
        """Return the unit of the numbers that a path states, if the design names it."""
        return None if design.kind.family.bounded else design.outcome_unit

    def value_unit(self, design: Design) -> str | None:
        """Return the unit of the value compared, if it has one and the design names it."""
        return self.stated_unit(design)

    def measure(self, family: Family) -> str:
        """Name what is measured, in one word."""
        return family.name

    def difference(self, family: Family, outcome_unit: str, time_unit: str) -> tuple[str, str]:
        """Return what a difference between regimes is measured in: in one word, and in a sentence.

        Differences with the same word have the same units. Either unit may be empty.
        """
        return family.name, family.difference(outcome_unit)

    def heading(self, family: Family) -> str:
        """Head a column of the regimes' values."""
        return family.heading

    def estimand(self, value: str, time_unit: str | None) -> str:
        """Say what the regimes are compared on, given words such as "the mean of Y"."""
        return value

    def methods(self, augmented: bool, censoring: str) -> str:
        """Say what it adds to an analysis by IPW or AIPW, and what that assumes."""
        return ""

    def assumptions(self, family: Family, time_unit: str | None) -> list[str]:
        """Return sentences for a protocol on what its settings assume."""
        return []


@dataclass(frozen=True)
class Grouping(Settings, ABC):
    """What is randomised, and so what n counts. The defaults suit people, one by one.

    Attributes
    ----------
    name, singular
        What is randomised, in the plural and in the singular.
    records
        What notices call the records that they count.
    methods
        What it adds to an analysis, in a sentence.
    outlasts_people
        Whether a record's path goes on when a person leaves, or has the event.
    hint, example_n
        For the page: what it adds to the request for a tree's numbers, and a size to start from.
    """

    name: ClassVar[str]
    singular: ClassVar[str]
    records: ClassVar[str] = "records"
    methods: ClassVar[str] = ""
    outlasts_people: ClassVar[bool] = False
    hint: ClassVar[str] = ""
    example_n: ClassVar[int] = 300

    @property
    def mean_size(self) -> float:
        """The number of people in a record, on average."""
        return 1.0

    @property
    def averaging(self) -> Averaging:
        return Averaging()

    @property
    def mean_square_weight(self) -> float:
        """E(q²), where records have weights q that average 1."""
        return 1.0

    def weights(self, people: Array) -> Array | None:
        """Return the weights of records that have so many people, or None if those are all 1."""
        return None

    @abstractmethod
    def draw(self, design: Design, place: Array, draws: Draws) -> Trials:
        """Draw the covariates and outcomes of records whose paths are ``place`` (B, n)."""

    def by_person(self, trials: Trials) -> Trials:
        """Return a single trial with a row for each person."""
        return trials

    def reading(self, design: Design) -> dict[str, Any]:
        """Return the options with which ``analyze`` reads a simulated trial's groups."""
        return {}

    def describe(self, outcome: str) -> str:
        """Add itself to words such as "a binary outcome"."""
        return outcome

    def estimand(self, value: str) -> str:
        """Add itself to words such as "the mean of Y"."""
        return value

    def assumptions(self) -> list[str]:
        """Return sentences for a protocol on what its settings assume."""
        return []


def in_time(times: float | Sequence[float], unit: str | None) -> str:
    """Write a time, or several, with its unit.

    Examples
    --------
    >>> in_time(24, "weeks"), in_time(24, None), in_time([0, 8], None)
    ('24 weeks', 'time 24', 'times 0, 8')
    """
    written = ", ".join(f"{time:g}" for time in np.ravel(times))
    if unit:
        return quantity(written, unit)
    return f"{'times' if np.size(times) > 1 else 'time'} {written}"
