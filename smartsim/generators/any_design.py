"""The generator for any design with outcomes, under the settings of its table ``[simulation]``."""

import numpy as np

from smartsim.generators.blocks import draw_in_blocks
from smartsim.tree.design import Design
from smartsim.tree.trials import Draws, Trials


def draw_trials(design: Design, n: int, draws: Draws) -> Trials:
    """Draw each record's path, and then all else that is recorded of it."""
    if design.simulation.block_size:
        return draw_in_blocks(design, n, draws)
    chance = np.array([path.probability for path in design.paths])
    place = np.searchsorted(np.cumsum(chance)[:-1], draws.random(n), side="right")
    return design.kind.grouping.draw(design, np.atleast_2d(place), draws)


def check_drawable(design: Design) -> None:
    """Refuse settings that some path's mean and SD rule out, by drawing a record on every path."""
    design.kind.grouping.draw(design, np.arange(len(design.paths))[None], np.random.default_rng(0))
