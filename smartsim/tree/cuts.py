"""The tree as far as it has grown once its first stages are over."""

from functools import lru_cache

import numpy as np

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import History


@lru_cache(maxsize=256)
def cut_places(design: Design, stages: int) -> Array:
    """Return where each place lies on the tree that stops once these first stages are over."""
    if stages == len(design.treatments):
        return np.arange(len(design.places))
    number, ahead = design.place_number, pending(design, stages)

    def cut(place: History) -> int:
        prefixes = (number[place[:k]] for k in range(len(place)))
        return next((index for index in prefixes if not ahead[index]), number[place])

    return np.array([cut(place) for place in design.places])


def pending(design: Design, stages: int) -> Array:
    """Return whether a record that ends at each place lacks something of these first stages."""
    if stages == len(design.treatments):
        return np.arange(len(design.places)) >= len(design.paths)
    forks = [at for stage in range(stages) for at in design.randomisations(stage)]
    above = {at[:k] for at in forks for k in range(len(at) + 1)}
    return np.array([place in above for place in design.places])
