"""The generator for any design with outcomes, under the settings of its table ``[simulation]``."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from smartsim.checks import Array
from smartsim.errors import InputError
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
    if design.simulation.tables():
        _record(design, np.arange(len(design.paths))[None], np.random.default_rng(0))


def _record(design: Design, place: Array, draws: Draws) -> Trials:
    settings, n = design.simulation, place.shape[1]
    baseline = {name: np.atleast_2d(draws.standard_normal(n)) for name in settings.covariate_names}
    if settings.correlation:
        tie = _normal_correlations(design)[place]
        normal = tie * baseline["X1"] + np.sqrt(1 - tie**2) * draws.standard_normal(n)
        trials = Trials(design, place, design.kind.from_normal(design, place, normal))
    else:
        trials = design.kind.draw(design, place, draws)
    trials = replace(trials, covariates={**baseline, **trials.covariates})
    return drop_out(trials, draws) if settings.has_dropout else trials


@lru_cache(maxsize=64)
def _normal_correlations(design: Design) -> Array:
    """Return each path's correlation of X1 with the normal Z behind the outcome Y.

    X1 is jointly normal with Z, so corr(X1, Y) = corr(X1, Z)·corr(Z, Y).
    """
    z, step = np.linspace(-10, 12, 20_001, retstep=True)
    density = step * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    wanted, ties = design.simulation.correlation or 0.0, []
    for index, path in enumerate(design.paths):
        outcome = design.kind.from_normal(design, np.full(z.shape, index), z)
        most = min((outcome - path.mean) @ (z * density) / path.sd, 1) if path.sd else 1
        if abs(wanted) > most:
            raise InputError(
                f"simulation.correlation is {wanted:g}, but the outcome of {path.label} is too far "
                f"from normal to have more than {np.floor(100 * most) / 100:g} with a normal "
                "covariate. Lower it."
            )
        ties.append(wanted / most)
    return np.array(ties)
