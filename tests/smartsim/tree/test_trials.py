import numpy as np
import pytest

import smartsim
from smartsim.tree.trials import Trials


@pytest.mark.parametrize("places", [3, 8, 9, 16, 17, 32, 33, 64, 65, 100])
def test_marked_places_are_found_as_indexing_finds_them(places):
    arms = {f"arm{k}": {} for k in range(places - 1)}
    design = smartsim.load_design({"treatments": ["A"], "A": arms})
    assert len(design.places) == places
    rng = np.random.default_rng(places)
    place = rng.permuted(np.tile(np.arange(places), (3, 2)), axis=1)
    marked = np.vstack([rng.random((4, places)) < 0.5, np.ones(places, bool)])
    trials = Trials(design, place, np.zeros(place.shape))

    assert np.array_equal(trials.at(marked), marked[:, place].swapaxes(0, 1))
    assert np.array_equal(trials.at(marked[0]), marked[0, place])
