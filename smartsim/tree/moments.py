"""The large-sample moments of weighted means on a tree: the algebra that all kinds share.

A person's influence on target j is their weight w_j times their deviation from θ_j, and Σ is the
mean product of the influences.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.targets import Stage, Targets


@dataclass(frozen=True)
class Influence:
    """The moments of one record's influence on K targets.

    Attributes
    ----------
    cov
        (K, K): Σ, with the design's probabilities.
    chance, by_place
        The chance that a record ends at each place, and the influence (K, places) summed with
        those chances.
    """

    cov: Array
    chance: Array
    by_place: Array

    def given_shares(self, design: Design, stages: Iterable[Stage]) -> Array:
        """Return Σ when these stages are weighted by their observed shares.

        That takes off whatever the options drawn at each of their forks can explain.
        """
        cov = self.cov.copy()
        for history in (history for stage in stages for history in stage.forks):
            taken = design.choices[history]
            options = taken[:, None] == np.arange(taken.max() + 1)
            if (reached := self.chance @ options).all():
                means = self.by_place @ options / reached
                means -= (means @ reached / reached.sum())[:, None]
                cov -= (means * reached) @ means.T
        return np.where(np.abs(cov) > 1e-13 * self.cov.max(), cov, 0)


def place_weights(targets: Targets, chance: Array) -> Array:
    """Return each target's inverse-probability weight at each place (K, places), with mean 1."""
    weights = targets.follows[-1] * targets.population
    weights = weights / np.prod([stage.probability for stage in targets.stages], axis=0)
    return weights / (weights @ chance)[:, None]


def path_influence(chance: Array, weights: Array, centre: Array, variance: Array) -> Influence:
    """Return the moments of w·X, where X has a mean (K or 1, places) and variance at each place."""
    level, spread = weights * centre, weights * np.sqrt(variance)
    cov = (spread * chance) @ spread.T + (level * chance) @ level.T
    return Influence(cov, chance, level * chance)
