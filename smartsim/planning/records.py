"""A few typical records for each place, which stand in for all the records that end there."""

from typing import NamedTuple

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.tree.design import Design

_NORMAL = np.linspace(-3.6, 3.6, 11)
_CHANCES = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


class Records(NamedTuple):
    """G groups of records. Each has a place, a weight, and V ``values`` with their ``chances``.

    They are ``exact`` if the outcome really has so few values, so that records can tie.
    """

    place: Array
    weight: Array
    values: Array
    chances: Array
    exact: bool


def typical_records(design: Design, stated: Design | None = None) -> Records:
    """Return a group for each sort of record at each place where one can end.

    If the design's spreads are those left by a baseline, the ``stated`` design gives the shape.
    """
    ending, sorts = design.kind.schedule.chances(design), design.kind.grouping.typical_sizes()
    place = np.flatnonzero(ending).repeat(sorts.shape[1])
    chance, weight, spread = np.tile(sorts, np.count_nonzero(ending))
    sd = design.by_place("sd")[place] * spread
    values, chances, exact = _outcomes(stated or design, place, sd)
    chances = chances * (ending[place] * chance)[:, None]
    return Records(place, weight, values, chances / chances.sum(), exact)


def _outcomes(design: Design, place: Array, sd: Array) -> tuple[Array, Array, bool]:
    """Return values and chances (G, V) that have these places' means, and these SDs.

    A design may state a distribution. Otherwise an unbounded outcome is taken as normal, and a
    bounded one as beta, or as binomial if it is the share of successes among a few.
    """
    mean, sd = design.by_place("mean")[place, None], sd[:, None]
    (low, high), exact = design.kind.bounds, False
    values, chances = (np.tile(x, (len(place), 1)) for x in (_NORMAL, _CHANCES))
    if design.simulation.distribution or design.simulation.skewness:
        margins = design.kind.schedule.margins(design)
        values = np.array([margins[path][-1](_NORMAL) for path in place])
    elif np.isfinite(high - low) and sd.any():
        at = ((mean - low) / (high - low)).clip(1e-12, 1 - 1e-12)
        worth = (at * (1 - at) / (sd / (high - low)).clip(1e-6) ** 2).clip(1, 1e4)
        tries = round(np.median(worth[sd > 0]))
        if exact := worth[sd > 0].max() < 1.001 or (
            design.kind.family.binary and tries < len(_NORMAL)
        ):
            values = np.tile(np.arange(tries + 1.0), (len(place), 1))
            chances = special.comb(tries, values) * at**values * (1 - at) ** (tries - values)
        else:
            total = (worth - 1).clip(0.1)
            values = special.betaincinv(at * total, (1 - at) * total, special.ndtr(_NORMAL))
    values = values - np.vecdot(values, chances)[:, None]
    values /= np.sqrt(np.vecdot(values**2, chances)).clip(1e-150)[:, None]
    return mean + sd * values, chances, bool(exact)
