"""The generator for any design with outcomes, under the settings of its table ``[simulation]``."""

import numpy as np

from smartsim.checks import Array
from smartsim.generators.blocks import draw_in_blocks
from smartsim.generators.dropout import drop_out
from smartsim.tree.design import Design
from smartsim.tree.trials import Draws, Trials


def draw_trials(design: Design, n: int, draws: Draws) -> Trials:
    """Draw each record's path, and then all else that is recorded of it."""
    if design.simulation.block_size:
        return draw_in_blocks(design, n, draws, _record)
    chance = np.array([path.probability for path in design.paths])
    place = np.searchsorted(np.cumsum(chance)[:-1], draws.random(n), side="right")
    return _record(design, np.atleast_2d(place), draws)


def check_drawable(design: Design) -> None:
    """Refuse settings that some path's mean and SD rule out, by drawing a record on every path."""
    _record(design, np.arange(len(design.paths))[None], np.random.default_rng(0))


def _record(design: Design, place: Array, draws: Draws) -> Trials:
    trials = design.kind.grouping.draw(design, place, draws)
    return drop_out(trials, draws) if design.simulation.has_dropout else trials
