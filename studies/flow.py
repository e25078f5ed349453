"""The flow of a trial's participants through its tree: who reached each step, and who was lost."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.trials import Trials


@dataclass(frozen=True)
class Tally:
    """So many people; with any clusters that they are in, and any who had the event."""

    people: int = 0
    clusters: int = 0
    events: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        people = "1 person" if self.people == 1 else f"{self.people:,} people"
        if not self.clusters:
            return people
        return f"{people} in {self.clusters:,} cluster{'' if self.clusters == 1 else 's'}"


@dataclass(frozen=True)
class Flow:
    """Where each participant's record ends: at the end of a path, or earlier at a fork.

    Attributes
    ----------
    observed, missing
        By place, those who ended there with an outcome, and without. A cluster has an outcome if
        any of its members has.
    """

    design: Design
    observed: Mapping[History, Tally]
    missing: Mapping[History, Tally]

    def reached(self, step: History) -> Tally:
        """Count those who came as far as a step, whether or not they went on."""
        later = [place for place in self.design.places if place[: len(step)] == step]
        return sum((self.observed[place] + self.missing[place] for place in later), Tally())

    def randomised(self, stage: int) -> Tally:
        """Count those who were randomised at a stage, counted from 0."""
        forks = self.design.randomisations(stage)
        steps = [step for at in forks for step in self.design.children(at)]
        return sum(map(self.reached, steps), Tally())

    @property
    def with_outcome(self) -> Tally:
        return sum(self.observed.values(), Tally())


def flow_of(trials: Trials) -> Flow:
    """Count a single trial's participants by the place where their records end."""
    places, complete = trials.design.places, trials.complete
    had_event = np.zeros_like(complete) if trials.event is None else trials.event

    def tallies(people: Array, cluster_has_outcome: bool) -> dict[History, Tally]:
        heads, events = trials.counts(people)[0], trials.counts(people & had_event)[0]
        clusters = np.zeros(len(places), int)
        if trials.cluster is not None:
            cluster = trials.cluster[0]
            numbers, first_member = np.unique(cluster, return_index=True)
            chosen = np.isin(numbers, cluster[complete[0]]) == cluster_has_outcome
            clusters = np.bincount(trials.place[0, first_member[chosen]], minlength=len(places))
        each = map(Tally, heads.tolist(), clusters.tolist(), events.tolist())
        return dict(zip(places, each, strict=True))

    return Flow(trials.design, tallies(complete, True), tallies(~complete, False))
