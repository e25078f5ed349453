"""Permuted-block randomisation, with a list of its own for each randomisation in the tree."""

from dataclasses import replace

import numpy as np
from scipy import special

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.simulation import STRATUM
from smartsim.tree.trials import Draws, Trials


def draw_in_blocks(design: Design, n: int, draws: Draws) -> Trials:
    """Draw paths in blocks, in order of entry, and then all else that is recorded.

    Someone whose record ends before a randomisation takes no turn in its list. Who that is, and
    who is in which stratum, comes out only once the records are drawn. So they are drawn again
    from the same random numbers, which settles the strata, and then one more stage each time.
    """
    same = _Repeatable(draws)

    def drawn(stratum: Array, ended: Array | None) -> Trials:
        same.rewind()
        return design.kind.grouping.draw(design, _paths(design, n, same, stratum, ended), same)

    stratum = np.zeros((1, n), int)
    trials = drawn(stratum, None)
    if design.simulation.strata:
        stratum = _strata(trials, design.simulation.strata)
        trials = drawn(stratum, None)
    for _ in design.treatments[1:]:
        if (trials.place >= len(design.paths)).any():
            trials = drawn(stratum, trials.place)
    if not design.simulation.strata:
        return trials
    own = np.take_along_axis(stratum, trials.record, axis=1)
    names = np.array([f"S{k + 1}" for k in range(design.simulation.strata)], dtype=object)
    return replace(trials, covariates={**trials.covariates, STRATUM: names[own]})


def _strata(trials: Trials, strata: int) -> Array:
    """Cut X1 into equally likely ranges. A cluster has its members' sum, standardised."""
    each = zip(trials.record, trials.covariates["X1"], trials.headcount, strict=True)
    normal = [np.bincount(record, x * m) / np.sqrt(np.bincount(record, m)) for record, x, m in each]
    return np.searchsorted(special.ndtri(np.arange(1, strata) / strata), normal)


def _paths(design: Design, n: int, draws: Draws, stratum: Array, ended: Array | None) -> Array:
    """Send everyone down the tree, fork by fork. ``ended`` is where their records end, if known."""
    number, blocks = design.place_number, design.simulation.blocks(design)
    luck = [np.atleast_2d(draws.random(n)) for _ in range(1 + max(map(len, design.nodes)))]
    place = np.full(luck[0].shape, number[()])
    for history, node in design.nodes.items():
        here = place == number[history]
        branch = np.searchsorted(np.cumsum(node.probabilities)[:-1], luck[len(history)], "right")
        if history in blocks:
            present = here if ended is None else here & ~_ends_by(history, number, ended)
            for one in range(design.simulation.strata or 1):
                queued = present & (stratum == one)
                turn = (queued.cumsum(axis=1) - 1).clip(0)
                listed = np.take_along_axis(_listed(blocks[history], n, draws), turn, axis=1)
                branch = np.where(queued, listed, branch)
        onward = [number[child] for child in design.children(history)]
        place = np.where(here, np.take(onward, branch), place)
    return place


def _ends_by(history: History, number: dict[History, int], ended: Array) -> Array:
    return np.isin(ended, [number[history[:steps]] for steps in range(len(history) + 1)])


def _listed(block: list[int], n: int, draws: Draws) -> Array:
    """Return each trial's list (B, n or more) of options: shuffled blocks, end to end."""
    blocks = -(-n // len(block))
    order = draws.random(blocks * len(block)).reshape(-1, blocks, len(block)).argsort(axis=2)
    return np.take(block, order).reshape(len(order), -1)


class _Repeatable:
    """Draws that give the same numbers again after :meth:`rewind`, if asked in the same order."""

    def __init__(self, draws: Draws) -> None:
        self._draws, self._calls = draws, 0
        self._given: dict[tuple[int, str, int], Array] = {}

    def rewind(self) -> None:
        self._calls = 0

    def standard_normal(self, size: int, /) -> Array:
        return self._next("standard_normal", size)

    def random(self, size: int, /) -> Array:
        return self._next("random", size)

    def _next(self, method: str, size: int) -> Array:
        self._calls += 1
        if (call := (self._calls, method, size)) not in self._given:
            self._given[call] = getattr(self._draws, method)(size)
        return self._given[call].copy()
