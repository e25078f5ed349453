"""What is to be estimated, as tables that the array kernels look up by place.

A target is the mean outcome under a way of giving treatments: an embedded regime, or one option
of one stage with the later stages left to chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import History


@dataclass(frozen=True)
class Stage:
    """One stage's randomisations. Every table's last axis runs over ``design.places``.

    Attributes
    ----------
    fork, option, probability
        Which of ``forks`` the place went through, the option drawn there, and its chance by
        design. They are −1, −1 and 1 for a place that was not randomised at this stage.
    """

    index: int
    forks: tuple[History, ...]
    fork: Array
    option: Array
    probability: Array

    @property
    def randomised(self) -> Array:
        return self.fork >= 0


@dataclass(frozen=True)
class Targets:
    """K targets.

    Attributes
    ----------
    given
        For each of ``stages``, the option (K, places) that each target gives. People whose history
        the target does not cover keep their own.
    follows
        For each of ``stages``, whether a place is consistent with each target up to there.
    population
        The places whose people the means are over.
    groups, needs
        Sets of places (G, places), and whether each target needs someone in each set (K, G).
    regimes
        Whether they are the embedded regimes, to which a structural model applies.
    """

    stages: tuple[Stage, ...]
    given: tuple[Array, ...]
    follows: tuple[Array, ...]
    population: Array
    groups: Array
    needs: Array
    regimes: bool = False


@lru_cache(maxsize=64)
def design_stages(design: Design) -> tuple[Stage, ...]:
    """Return the stages at which anyone is randomised."""
    stages = []
    for index in range(len(design.treatments)):
        fork, option = np.full((2, len(design.places)), -1)
        probability = np.ones(len(design.places))
        forks = design.randomisations(index)
        for number, (history, node) in enumerate(forks.items()):
            here = design.choices[history] >= 0
            fork[here], option[here] = number, design.choices[history][here]
            probability[here] = np.take(node.probabilities, option[here])
        if forks:
            stages.append(Stage(index, tuple(forks), fork, option, probability))
    return tuple(stages)


@lru_cache(maxsize=64)
def regime_targets(design: Design) -> Targets:
    """Return the embedded regimes. Each needs someone on every path that it can lead to."""
    stages = design_stages(design)
    given = [np.tile(stage.option, (len(design.rules), 1)) for stage in stages]
    for stage, table in zip(stages, given, strict=True):
        for number, history in enumerate(stage.forks):
            levels = design.nodes[history].levels
            for k, rule in enumerate(design.rules):
                if history in rule:
                    table[k, stage.fork == number] = levels.index(rule[history])
    agrees = [table == stage.option for stage, table in zip(stages, given, strict=True)]
    paths = len(design.paths)
    possible = np.array([path.tailoring_probability != 0 for path in design.paths])
    return Targets(
        stages,
        tuple(given),
        tuple(np.logical_and.accumulate(agrees)),
        population=np.ones(len(design.places), bool),
        groups=np.eye(paths, len(design.places), dtype=bool),
        needs=design.consistent[:, :paths] & possible,
        regimes=True,
    )


def option_targets(design: Design, stage: Stage, forks: Sequence[History]) -> Targets:
    """Return the options of forks that share them, in the first's order, among their people."""
    levels = design.nodes[forks[0]].levels
    given = np.tile(stage.option, (len(levels), 1))
    members = [stage.fork == stage.forks.index(history) for history in forks]
    for history, here in zip(forks, members, strict=True):
        own = design.nodes[history].levels
        given[:, here] = [[own.index(level)] for level in levels]
    population = np.any(members, axis=0)
    follows = population & (given == stage.option)
    return Targets(
        (stage,),
        (given,),
        (follows,),
        population,
        groups=np.concatenate([follows & here for here in members]),
        needs=np.tile(np.eye(len(levels), dtype=bool), len(forks)),
    )
