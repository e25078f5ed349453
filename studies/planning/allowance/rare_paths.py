"""The chance that a trial has someone on each rare path that its aim cannot do without.

Where such a path sets the size, the trials are large, and too few can be simulated to count how
often it stays empty. That chance has a closed form, which the simulation is then held to.
"""

from typing import NamedTuple

import numpy as np

from smartsim.checks import Array
from smartsim.tree.trials import Trials

RARE = 0.01
"""Paths with less than this chance stay empty almost independently of each other."""


class RarePaths(NamedTuple):
    """The places (G, places) of G paths, or of a stage's options, and the chance (G,) of each."""

    places: Array
    chances: Array

    def filled(self, n: float) -> float:
        """Return Π (1 − (1 − p)ⁿ), the chance that ``n`` records leave none of them empty."""
        return float(np.prod(1 - (1 - self.chances) ** n))

    def any_empty(self, trials: Trials) -> Array:
        """Mark the trials (B,) that leave one empty."""
        return np.any(trials.counts() @ self.places.T == 0, axis=1)
